"""Shares a limit on the whole process between DuckDB and the frames that are held beside it."""

import os
import re
from dataclasses import dataclass

_LIBRARIES = 700e6
"""Python and its libraries, once all are loaded."""
_UNCOUNTED = 0.15
"""The share by which DuckDB can pass its own limit."""
_LEAST, _LEAST_A_THREAD = 1e9, 150e6


@dataclass
class Budget:
    total: float
    least: float
    """What DuckDB gets in any case, since it fails where frames only overrun."""
    needed: float = 0
    """The most that the process was expected to take."""

    @classmethod
    def of(cls, amount: str, threads: int | None) -> "Budget":
        found = re.fullmatch(r"([\d.]+) ?([MGT])(I?)B", amount.upper())
        assert found is not None
        total = float(found[1]) * (1024 if found[3] else 1000) ** (2 + "MGT".index(found[2]))
        least = max(_LEAST, _LEAST_A_THREAD * (threads or os.cpu_count() or 1))
        return cls(total, min(total, least))

    def left_by(self, frames: float | None) -> int:
        """DuckDB's limit while frames take so many bytes. If that is None, they get half."""
        if frames is None:
            frames = (self.total - _LIBRARIES) / 2
        else:
            self.needed = max(self.needed, _LIBRARIES + frames + self.least * (1 + _UNCOUNTED))
        return round(max((self.total - _LIBRARIES - frames) / (1 + _UNCOUNTED), self.least))
