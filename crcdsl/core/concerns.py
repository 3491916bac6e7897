"""All that a warning can mean for the verdict, by topic."""

from crcdsl.core.diagnostics import Concern

_FURTHER = "The data or the model raised a further warning."

DATA = Concern("data", "caution", _FURTHER)
MODEL = Concern("model", "caution", _FURTHER)
UNSUPPORTED = Concern(
    "model", "serious", "A warning says that the data cannot support a figure.", "Settle it first."
)

TOO_HIGH = Concern(
    "linkage",
    "serious",
    "Links were probably missed, so the estimate may be far too high.",
    "Mend the linkage first.",
)
UNCORRECTED = Concern("linkage", "serious", "It ignores known errors of linkage.")
MISSED_LINKS = Concern(
    "linkage", "caution", "Some true links may be missing, which raises the estimate."
)
FALSE_LINKS = Concern(
    "linkage", "caution", "Some records may be wrongly joined, which lowers the estimate."
)
OPEN_PAIRS = Concern("linkage", "caution", "Some pairs of records are still in doubt.")

NO_OVERLAP = Concern("overlaps", "serious", "Some lists share no case.")
FEW_CASES = Concern("overlaps", "caution", "A few cases decide much of the estimate.")
EMPTY_OVERLAP = Concern(
    "overlaps", "caution", "Some overlaps are empty, so a list may look more complete than it is."
)

MISFIT = Concern("dependence", "caution", "The model does not describe the data well.")
ASSUMED = Concern("dependence", "caution", "The answer depends much on what is assumed.")
NOT_RECOVERED = Concern("dependence", "caution", "The method missed a list of known size.")
FAVOURED_LIST = Concern("dependence", "caution", "The sample favours some list.")
UNTESTED = Concern("dependence", "note", "Two lists cannot show it.")

MODELS_DIFFER = Concern(
    "agreement", "caution", "Models that fit equally well give different totals."
)
ESTIMATES_DIFFER = Concern("agreement", "caution", "The estimates disagree beyond their intervals.")
SHARED_SURVEY = Concern("agreement", "caution", "Some estimates share a survey, and so its bias.")

UNBOUNDED = Concern("precision", "serious", "The data set no upper bound.")

FEW_RESPONDENTS = Concern(
    "sample size", "caution", "A figure rests on few respondents or clusters."
)
CHAINS = Concern(
    "coverage", "caution", "The chains of recruitment may not represent the population."
)
