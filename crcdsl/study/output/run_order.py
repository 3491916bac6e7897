"""Which of a study's runs follow one another, and in what order, by their parameters."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass

from crcdsl.core.result import Json

_DIGITS, _FIRST_YEAR = 10, 1000


@dataclass(frozen=True)
class RunOrder:
    """Runs of one `series` study the same thing, and `position` sorts them in time."""

    across: Sequence[str] = ()
    """The study's `drift_across`."""

    def position(self, provenance: Json) -> str:
        """Digits alone, which every collation sorts alike."""
        times = sorted(self._times(provenance).values(), key=lambda each: each[0] < _FIRST_YEAR)
        return "1" + "".join(str(n).zfill(_DIGITS) for numbers in times for n in numbers)

    def series(self, provenance: Json) -> str:
        varying = {*self.across, *self._times(provenance)}
        fixed = {n: v for n, v in provenance.get("parameters", {}).items() if n not in varying}
        return json.dumps(fixed, sort_keys=True, ensure_ascii=False)

    def differing(self, last: Json, now: Json) -> Json:
        """From two provenances, the last values by which the runs are not comparable."""
        before, after = last.get("parameters", {}), now.get("parameters", {})
        free = self.across if self.position(last) <= self.position(now) else ()
        return {n: was for n, was in before.items() if n not in free and after.get(n, was) != was}

    def _times(self, provenance: Json) -> dict[str, list[int]]:
        """The numbers in each parameter that is a whole number, or that starts with a year."""
        return {
            name: list(map(int, re.findall(r"\d+", str(value))))
            for name, value in provenance.get("parameters", {}).items()
            if (name in self.across or not self.across)
            and (type(value) is int or (isinstance(value, str) and re.match(r"\d{4}", value)))
        }
