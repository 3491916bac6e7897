"""What every estimator gives: the size of any group of strata, and how it depends on the counts."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

from crcdsl.core.table import CaptureTable, Flags, Floats


@dataclass(frozen=True)
class Size:
    """The estimated size of a population or of a subgroup."""

    observed: float
    unobserved: float
    variance: float
    df: float = math.inf
    """Of the t distribution that its error follows."""
    certain: float | None = None
    """The observed cases that are surely in it, where some were filled in."""
    missing_information: float | None = None

    @property
    def floor(self) -> float:
        return self.observed if self.certain is None else self.certain

    @property
    def estimate(self) -> float:
        return self.observed + self.unobserved

    @property
    def se(self) -> float:
        return math.sqrt(self.variance)


class Estimator(Protocol):
    """A method, applied to a table."""

    @property
    def table(self) -> CaptureTable: ...

    @property
    def unobserved(self) -> Floats:
        """(strata,)."""

    @property
    def fitted(self) -> Floats:
        """The expected count of each observable cell, which is also its variance."""

    def size(self, strata: Flags) -> Size: ...

    def gradient(self, strata: Flags) -> Floats:
        """What one more case in each observable cell adds to these strata's unobserved cases."""

    def repeat(self, counts: Floats) -> Floats:
        """The unobserved of other tables, (tables, strata). Not finite without an estimate."""


class FilledIn(ABC):
    """An estimator on a table whose observed counts are themselves partly estimated."""

    @abstractmethod
    def size_for(self, strata: Flags, source_mask: int) -> Size:
        """The size that gives some sources' completeness, with the uncertainty of their cases."""
