"""Confidence intervals for the size of a population or of a subgroup."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from crcdsl.core.arguments import check_share, is_whole
from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.table import Flags, Floats
from crcdsl.loglinear.profile import multinomial_bounds, profile_bounds
from crcdsl.loglinear.sizes import Size
from crcdsl.loglinear.solution import Solution

FitInterval = Literal[
    "wald", "lognormal", "profile", "multinomial", "simulation", "bootstrap", "bca"
]
SearchInterval = Literal[FitInterval, "averaged"]
DRAWS = {"simulation": 10_000, "bootstrap": 1_000, "bca": 1_000}
_MIN_DRAWS, _MAX_DRAWS = 100, 1_000_000
_DELTA_UP_TO = 2


@dataclass(frozen=True)
class Interval:
    method: str
    lower: float | None
    upper: float | None
    warnings: tuple[Diagnostic, ...] = ()
    """Those that came up in working it out."""


@dataclass(frozen=True)
class Uncertainty:
    """The user's choice of interval. `method` and `draws` are None for the default."""

    method: str | None = None
    level: float = 0.95
    draws: int | None = None
    seed: int = 0

    @property
    def enough_draws(self) -> int:
        """By default, at least 10 lie beyond each bound."""
        return self.draws or max(
            DRAWS[str(self.method)], min(round(20 / (1 - self.level)), _MAX_DRAWS)
        )

    def __post_init__(self) -> None:
        check_share("The level", self.level, 0.95)
        if self.draws is not None and not is_whole(self.draws, _MIN_DRAWS, _MAX_DRAWS):
            hint = f"Give a whole number from {_MIN_DRAWS} to {_MAX_DRAWS:,}."
            raise InputError(f"`draws` is {self.draws!r}.", hint)
        if self.draws is not None and self.draws * (1 - self.level) < 4:
            hint = f"Give at least {math.ceil(4 / (1 - self.level)):,}."
            raise InputError(f"{self.draws:,} draws are too few for the level {self.level}.", hint)
        if not is_whole(self.seed, 0):
            raise InputError(f"`seed` is {self.seed!r}.", "Give a whole number, 0 or more.")


@cache
def normal_quantile(level: float) -> float:
    return float(ndtri((1 + level) / 2))


def quantile(level: float, df: float) -> float:
    return normal_quantile(level) if df > 1e7 else float(stdtrit(df, (1 + level) / 2))


def wald(size: Size, level: float) -> Interval:
    reach = quantile(level, size.df) * size.se
    return Interval("wald", max(size.floor, size.estimate - reach), size.estimate + reach)


def log_se(size: Size) -> float:
    """The standard error of the log of the unobserved, by the delta method.

    Chao's (1987) form, log(1 + x), is too narrow on small overlaps. It takes over only where the
    delta method would explode, as it does for a fraction of a case.
    """
    relative = size.variance / (size.estimate - size.floor) ** 2
    return math.sqrt(min(relative, _DELTA_UP_TO) + math.log1p(max(relative - _DELTA_UP_TO, 0)))


def lognormal(size: Size, level: float) -> Interval:
    factor, rest = math.exp(quantile(level, size.df) * log_se(size)), size.estimate - size.floor
    return Interval("lognormal", size.floor + rest / factor, size.floor + rest * factor)


def lognormal_factors(unobserved: Floats, variances: Floats, level: float) -> Floats:
    """As `lognormal` for many fits of a known table: what divides and multiplies the unobserved."""
    relative = variances / unobserved**2
    squares = np.minimum(relative, _DELTA_UP_TO) + np.log1p(np.maximum(relative - _DELTA_UP_TO, 0))
    return np.asarray(np.exp(normal_quantile(level) * np.sqrt(squares)))


def from_variance(size: Size, method: str, level: float) -> Interval:
    return wald(size, level) if method == "wald" else lognormal(size, level)


def from_likelihood(solution: Solution, strata: Flags, method: str, level: float) -> Interval:
    if method == "multinomial":
        lower, _, upper = multinomial_bounds(solution, strata, level)
    else:
        method, (lower, upper) = "profile", profile_bounds(solution, strata, level)
    observed = solution.size(strata).observed
    return Interval(method, observed + lower, observed + upper)
