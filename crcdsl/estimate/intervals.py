"""Confidence intervals for the size of a population or of a subgroup."""

import math
from dataclasses import dataclass

from scipy.special import ndtri

from crcdsl.errors import InputError
from crcdsl.estimate.loglinear import Size, Solution
from crcdsl.estimate.profile import profile_bounds
from crcdsl.phrasing import suggestion
from crcdsl.table import Flags

METHODS = ("wald", "lognormal", "profile")


@dataclass(frozen=True)
class Interval:
    method: str
    lower: float | None
    upper: float | None


def check_interval(method: str | None, level: float) -> None:
    if method is not None and method not in METHODS:
        hint = suggestion(str(method), METHODS, "intervals")
        raise InputError(f'There is no interval "{method}".', hint)
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise InputError(f"The level is {level!r}.", "Give a share between 0 and 1, such as 0.95.")


def normal_quantile(level: float) -> float:
    return float(ndtri((1 + level) / 2))


def wald(size: Size, level: float) -> Interval:
    reach = normal_quantile(level) * size.se
    return Interval("wald", max(size.observed, size.estimate - reach), size.estimate + reach)


def lognormal(size: Size, level: float) -> Interval:
    """Chao (1987): the unobserved count is log-normal, with its own mean and variance."""
    spread = math.sqrt(math.log1p(size.variance / size.unobserved**2))
    factor = math.exp(normal_quantile(level) * spread)
    lower, upper = size.unobserved / factor, size.unobserved * factor
    return Interval("lognormal", size.observed + lower, size.observed + upper)


def interval(solution: Solution, strata: Flags, method: str, level: float) -> Interval:
    """The interval for some strata. It names its method, which may not be the one asked for."""
    if solution.problem.vacant[strata].all():
        return Interval(method, None, None)
    size = solution.size(strata)
    # With no unobserved case the variance is 0 too, and only the profile still has a width.
    if method == "profile" or not size.unobserved:
        lower, upper = profile_bounds(solution, strata, level)
        return Interval("profile", size.observed + lower, size.observed + upper)
    return wald(size, level) if method == "wald" else lognormal(size, level)
