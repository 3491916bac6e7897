"""Makes the synthetic lists of an inventory study of tuberculosis, from April to June 2024.

The register runs from January to September, and enters a case some days after its diagnosis. The
laboratory serves six of eight districts, and has several specimens of a patient, and negative ones.
A fifth of the private list are no cases. Some people fall ill again after 200 days or more.
"""

import random
import sys
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl

SEED = 2024
FIRST, LAST = date(2024, 4, 1), date(2024, 6, 30)
_DISTRICTS = ("Ash", "Birch", "Cedar", "Elm", "Fir", "Oak", "Pine", "Yew")
_A_DAY, _MEAN_DELAY = 9, 11


@dataclass(frozen=True)
class _Case:
    name: str
    born: date
    sex: str
    district: str
    diagnosed: date


def inventory(seed: int) -> tuple[dict[str, pl.DataFrame], int]:
    """The lists, and the true number of cases in the quarter."""
    draw = random.Random(seed).random

    def below(count: int) -> int:
        return int(draw() * count)

    def word() -> str:
        return "".join("bdfklmnrstvz"[below(12)] + "aeiou"[below(5)] for _ in range(3)).title()

    def person(day: date) -> _Case:
        born = date(1950, 1, 2) + timedelta(below(22_000))
        return _Case(f"{word()} {word()}", born, "FM"[below(2)], _DISTRICTS[below(8)], day)

    def written(case: _Case, delay: int = 0) -> dict[str, object]:
        at = 1 + below(len(case.name) - 1)
        name = case.name[:at] + case.name[at + 1 :] if draw() < 0.06 else case.name
        return vars(replace(case, name=name, diagnosed=case.diagnosed + timedelta(delay)))

    cases = [person(date(2023, 11, 1) + timedelta(below(335))) for _ in range(335 * _A_DAY)]
    again = (case for case in cases if draw() < 0.05)
    cases += [replace(c, diagnosed=c.diagnosed + timedelta(200 + below(60))) for c in list(again)]
    rows: dict[str, list[dict[str, object]]] = {"register": [], "lab": [], "private": []}
    for case in cases:
        delay = 0
        while draw() > 1 / (1 + _MEAN_DELAY):
            delay += 1
        if draw() < 0.6:
            rows["register"].append(written(case, delay))
        if draw() < 0.55 and case.district in _DISTRICTS[:6]:
            rows["lab"] += [written(case, n) | {"result": "positive"} for n in range(1 + below(3))]
        if draw() < 0.35:
            rows["private"].append(written(case))
        if draw() < 0.35 / 4:
            rows["private"].append(written(person(case.diagnosed)))
        if draw() < 0.3 and (other := person(case.diagnosed)).district in _DISTRICTS[:6]:
            rows["lab"].append(written(other) | {"result": "negative"})
    windows = {"register": (date(2024, 1, 1), date(2024, 9, 30))}
    lists = {
        name: pl.DataFrame(own)
        .filter(pl.col("diagnosed").is_between(*windows.get(name, (FIRST, LAST))))
        .sort("diagnosed", "name")
        .with_row_index("id", 1)
        for name, own in rows.items()
    }
    return lists, sum(FIRST <= case.diagnosed <= LAST for case in cases)


if __name__ == "__main__":
    for source, frame in inventory(SEED)[0].items():
        frame.write_csv(Path(sys.argv[1]) / f"{source}.csv")
