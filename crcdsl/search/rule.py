"""How a search goes, as the user asked for it."""

from dataclasses import dataclass

from crcdsl.arguments import check_share, one_of
from crcdsl.errors import InputError
from crcdsl.estimate.criteria import CRITERIA

SEARCHES = ("all", "forward", "backward", "both")
TESTS = ("lr", "wald", "poisson")
CHOICES = ("lowest", "parsimonious")


@dataclass(frozen=True)
class Rule:
    criterion: str = "aic"
    search: str | None = None
    test: str | None = None
    threshold: float | None = None
    choose: str = "lowest"

    @property
    def alpha(self) -> float:
        """Chan, Silverman and Vincent recommend 0.02 for their test."""
        return self.threshold or (0.02 if self.test == "poisson" else 0.05)

    @property
    def direction(self) -> str | None:
        """A test implies steps, and has a usual direction."""
        implied = "forward" if self.test == "poisson" else "backward"
        return self.search or (implied if self.test else None)

    def check(self) -> None:
        one_of("criterion", self.criterion, CRITERIA)
        one_of("choose", self.choose, CHOICES)
        if self.search is not None:
            one_of("search", self.search, SEARCHES)
        if self.test is not None:
            one_of("test", self.test, TESTS)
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
            if self.test is None and self.choose == "lowest":
                hint = 'Give a `test`, or choose "parsimonious".'
                raise InputError("A threshold has no effect on a criterion.", hint)
