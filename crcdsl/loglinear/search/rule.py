"""How a search goes, as the user asked for it."""

from typing import Annotated, Literal

from crcdsl.core.arguments import check_share
from crcdsl.core.errors import InputError
from crcdsl.core.options import Help, Options
from crcdsl.loglinear.criteria import Criterion

Direction = Literal["all", "forward", "backward", "both"]
StepTest = Literal["lr", "wald", "poisson"]
Choice = Literal["lowest", "parsimonious"]


class SearchRule(Options):
    criterion: Annotated[Criterion, Help("What ranks and weights the models.")] = "aic"
    search: Annotated[Direction | None, Help("Fit all models, or take steps.")] = None
    test: Annotated[StepTest | None, Help("Step by a test. poisson suits sparse tables.")] = None
    threshold: Annotated[float | None, Help("Default: 0.05, or 0.02 for poisson.", "P")] = None
    choose: Annotated[Choice, Help("The lowest criterion, or the simplest fit.")] = "lowest"

    @property
    def alpha(self) -> float:
        """Chan, Silverman and Vincent recommend 0.02 for their test."""
        return self.threshold or (0.02 if self.test == "poisson" else 0.05)

    @property
    def direction(self) -> Direction | None:
        """A test implies steps, and has a usual direction."""
        implied: Direction = "forward" if self.test == "poisson" else "backward"
        return self.search or (implied if self.test else None)

    @property
    def by_tests(self) -> bool:
        """Whether tests make the choice, and not the criterion."""
        return self.test is not None or self.choose != "lowest"

    def check(self) -> None:
        super().check()
        if self.test is not None:
            allowed = ("forward",) if self.test == "poisson" else ("forward", "backward")
            if self.direction not in allowed:
                raise InputError(
                    f'The test "{self.test}" does not go with the search "{self.search}".',
                    f"Its steps go {' or '.join(allowed)}.",
                )
        if self.choose != "lowest" and self.direction not in (None, "all"):
            hint = "Steps end at their own model. Leave out `choose`, or `search` and `test`."
            raise InputError(f'"{self.choose}" chooses among all models.', hint)
        if self.threshold is not None:
            check_share("The threshold", self.threshold, 0.05)
            if not self.by_tests:
                hint = 'Give a `test`, or choose "parsimonious".'
                raise InputError("A threshold has no effect on a criterion.", hint)
