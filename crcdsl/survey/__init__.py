"""Hard-to-reach populations: venue surveys, respondent-driven samples and incidence."""

from crcdsl.survey.assay import Serostatus, serostatus
from crcdsl.survey.incidences import Incidence, incidence
from crcdsl.survey.recency import Recent, recent
from crcdsl.survey.regression import Regression, regress
from crcdsl.survey.respondents import Rds, rds
from crcdsl.survey.venues import Prevalence, prevalence

__all__ = [
    "Incidence",
    "Prevalence",
    "Rds",
    "Recent",
    "Regression",
    "Serostatus",
    "incidence",
    "prevalence",
    "rds",
    "recent",
    "regress",
    "serostatus",
]
