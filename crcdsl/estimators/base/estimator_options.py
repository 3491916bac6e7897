"""What the options of all estimators share, and what `compare` and a study ask of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import get_args

from crcdsl.core.errors import InputError
from crcdsl.core.method import MethodOptions
from crcdsl.core.options import Level, declared
from crcdsl.core.phrasing import suggestion
from crcdsl.core.result import Result
from crcdsl.estimators.base.captures import Captures
from crcdsl.formula.terms import Model
from crcdsl.inference.intervals import SearchInterval, Uncertainty


class EstimatorOptions(MethodOptions):
    """An estimator adds `by`, `interval` and the options of `Random` if it takes them."""

    level: Level = 0.95

    @classmethod
    def compared(cls, captures: Captures) -> Mapping[str, Mapping[str, object]]:
        """Its rows in `compare`, if it suits these sources: each one's name and options."""
        return {}

    @property
    def formula_texts(self) -> list[str]:
        """Those that may name covariates."""
        return ["."]

    def check(self) -> None:
        super().check()
        self.uncertainty()

    def check_size(self, models: Sequence[Model]) -> None:
        """Refuses work past a limit, if the models of `formula_texts` show it without data."""

    def uncertainty(self, usual: str | None = None) -> Uncertainty:
        """`usual` is the interval if none was named."""
        own = vars(self).get
        return Uncertainty(own("interval") or usual, self.level, own("draws"), own("seed", 0))

    @classmethod
    def is_quick(cls) -> bool:
        """Whether it has an interval that takes no draws, so that a study can repeat it."""
        return "interval" in declared(cls) and "lognormal" in declared(cls)["interval"].choices

    def repeated(self, result: Result) -> "EstimatorOptions":
        """The options that give `result` again on other links, with that interval."""
        return replace(self, interval="lognormal")  # type: ignore[call-arg]

    def _check_choice(self, name: str, choices: Sequence[str]) -> None:
        if name == "interval" and (value := getattr(self, name)) not in choices:
            here = " for this method" * (value in get_args(SearchInterval))
            hint = suggestion(str(value), choices, "intervals")
            raise InputError(f'There is no interval "{value}"{here}.', hint)
        super()._check_choice(name, choices)
