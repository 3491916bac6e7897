"""Hard-to-reach populations: venue surveys, respondent-driven samples, incidence and size."""

from typing import TYPE_CHECKING

from crcdsl.survey.registry import ANALYSES

if TYPE_CHECKING:
    from crcdsl.survey.analyses.categories import Shares, shares
    from crcdsl.survey.analyses.incidence import Incidence, incidence
    from crcdsl.survey.analyses.mean import Mean, mean
    from crcdsl.survey.analyses.multiplier import Multiplier, multiplier
    from crcdsl.survey.analyses.prevalence import Prevalence, prevalence
    from crcdsl.survey.analyses.rds import Rds, rds
    from crcdsl.survey.analyses.recapture import Recapture, recapture
    from crcdsl.survey.analyses.recent import Recent, recent
    from crcdsl.survey.analyses.regress import Regression, regress
    from crcdsl.survey.analyses.serostatus import Serostatus, serostatus

__all__ = [
    "Incidence",
    "Mean",
    "Multiplier",
    "Prevalence",
    "Rds",
    "Recapture",
    "Recent",
    "Regression",
    "Serostatus",
    "Shares",
    "incidence",
    "mean",
    "multiplier",
    "prevalence",
    "rds",
    "recapture",
    "recent",
    "regress",
    "serostatus",
    "shares",
]


def __getattr__(name: str) -> object:
    return ANALYSES.attribute(__name__, name, __all__)


def __dir__() -> list[str]:
    return __all__
