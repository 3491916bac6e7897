"""Makes the demo's synthetic lists from the table hiv_children_2010_strata.

Each case of the table becomes an invented child, whose records then get the faults of real lists.
Children who could be taken for each other are drawn again, so the true links can all be found.
"""

import csv
import random
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from typing import TypeVar

from crcdsl.examples.catalogue import example

SEED = 2010
_SOURCES = ("DO", "EPF", "LABO")
_DEPARTMENTS = {
    "Paris": ("75", "92", "93", "94"),
    "other": ("06", "13", "2A", "31", "33", "44", "59", "67", "69"),
}
_WINGS = ("Nord", "Sud", "Général")
_APART = timedelta(days=130)
# Cases diagnosed just outside 2003-2006, which the lists hold and the study must leave out.
_OUTSIDE = (
    (date(2002, 12, 30), ("DO", "LABO")),
    (date(2002, 11, 12), ("EPF",)),
    (date(2007, 1, 9), ("DO", "EPF")),
    (date(2007, 2, 20), ("LABO",)),
)

T = TypeVar("T")


@dataclass(frozen=True)
class Record:
    child: int
    sex: str
    birth_year: int
    diagnosed: date
    hospital: str
    department: str
    region: str
    place: str


class _Draws:
    """Built on `random()` alone, whose sequence Python keeps from one version to the next."""

    def __init__(self, seed: int) -> None:
        self.share = random.Random(seed).random

    def between(self, low: int, high: int) -> int:
        return low + int(self.share() * (high - low + 1))

    def one_of(self, items: Sequence[T]) -> T:
        return items[self.between(0, len(items) - 1)]


def make_lists(seed: int = SEED) -> dict[str, list[Record]]:
    """Each source's records, in the order of their dates. `child` is the truth."""
    draws = _Draws(seed)
    children: list[Record] = []
    lists: dict[str, list[Record]] = {source: [] for source in _SOURCES}

    def add(on: Sequence[str], first: date, last: date, region: str, place: str) -> None:
        while True:
            day = first + timedelta(days=draws.between(0, (last - first).days))
            child = _child(draws, len(children), day, region, place)
            if not any(_confusable(child, other) for other in children):
                break
        children.append(child)
        # The first list has the true date, since the study takes a case's date from it.
        lists[on[0]].append(child)
        for source in on[1:]:
            lists[source].append(_with_faults(draws, child))

    for day, on in _OUTSIDE:
        add(on, day, day, "Paris", "France")
    for cell in example("hiv_children_2010_strata").iter_rows(named=True):
        year, listed_on = cell["year"], [source for source in _SOURCES if cell[source]]
        for _ in range(cell["n"]):
            add(listed_on, date(year, 1, 1), date(year, 12, 31), cell["region"], cell["place"])
    return {
        name: sorted(rows, key=lambda r: (r.diagnosed, r.child)) for name, rows in lists.items()
    }


def _child(draws: _Draws, number: int, day: date, region: str, place: str) -> Record:
    infant = draws.share() < (0.55 if place == "France" else 0.05)
    age = draws.between(0, 1) if infant else draws.between(2, 12)
    department = draws.one_of(_DEPARTMENTS[region])
    hospital = f"Hôpital {draws.one_of(_WINGS)} {department}"
    sex = draws.one_of(("female", "male"))
    return Record(number, sex, day.year - age, day, hospital, department, region, place)


def _confusable(one: Record, other: Record) -> bool:
    return (
        one.birth_year == other.birth_year
        and one.department == other.department
        and abs(one.diagnosed - other.diagnosed) < _APART
    )


def _with_faults(draws: _Draws, child: Record) -> Record:
    fault = draws.share()
    if fault < 0.45:
        return child
    late = replace(child, diagnosed=child.diagnosed + timedelta(days=draws.between(1, 25)))
    if fault < 0.75:
        return late
    if fault < 0.85:
        wing = draws.one_of([wing for wing in _WINGS if wing not in child.hospital])
        return replace(late, hospital=f"Hôpital {wing} {child.department}")
    return replace(late, hospital="") if fault < 0.93 else replace(late, sex="")


def write_lists(folder: Path, seed: int = SEED) -> None:
    """Write the three files, each in its own house style."""
    folder.mkdir(parents=True, exist_ok=True)
    for source, records in make_lists(seed).items():
        rows = [_row(source, number, record) for number, record in enumerate(records, 1)]
        with (folder / f"{source.lower()}.csv").open("w", encoding="utf-8", newline="") as file:
            separator = ";" if source == "DO" else ","
            writer = csv.DictWriter(file, rows[0], delimiter=separator, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def record_id(source: str, number: int) -> str:
    return f"synthetic-{source.lower()}-{number:03d}"


def _row(source: str, number: int, record: Record) -> dict[str, object]:
    row: dict[str, object] = {"record_id": record_id(source, number), **vars(record)}
    del row["child"]
    if source == "DO":
        row |= {"sex": record.sex[:1].upper(), "diagnosed": f"{record.diagnosed:%d/%m/%Y}"}
        return {"sexe" if key == "sex" else key: value for key, value in row.items()}
    if source == "LABO":
        del row["place"]
        row["hospital"] = record.hospital.upper().replace("Ô", "O").replace("É", "E")
    return row


if __name__ == "__main__":
    write_lists(Path(sys.argv[1]))
