"""The estimators: each one's name, module and summary. `compare` lists them in this order."""

from crcdsl.core.method import Registry

CONSENSUS = (
    "consensus",
    "crcdsl.estimators.combining.consensus",
    "Combine several estimates that may disagree.",
)
ESTIMATORS = Registry(
    (
        "estimate",
        "crcdsl.estimators.estimate",
        "Give the recommended estimate, with no model to choose.",
    ),
    ("select", "crcdsl.estimators.models.select", "Compare log-linear models, and choose one."),
    ("fit", "crcdsl.estimators.models.fit", "Fit one log-linear model to linked cases or counts."),
    ("two_source", "crcdsl.estimators.two_source", "Estimate from two sources, by stratum."),
    ("dependence", "crcdsl.estimators.dependence", "Show each pair's estimate and odds ratio."),
    ("sample_coverage", "crcdsl.estimators.sample_coverage", "Estimate by Chao's sample coverage."),
    ("latent_class", "crcdsl.estimators.latent_class", "Estimate by Bayesian latent classes."),
    (
        "huggins",
        "crcdsl.estimators.individual.huggins",
        "Estimate with continuous covariates of each case.",
    ),
    (
        "one_list",
        "crcdsl.estimators.individual.one_list",
        "Estimate from one list that counts repeat contacts.",
    ),
    ("compare", "crcdsl.estimators.compare", "Put every estimator that applies side by side."),
    CONSENSUS,
)
