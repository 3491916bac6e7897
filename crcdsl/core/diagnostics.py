"""A warning as a value: a code, its figures, and a concern, which the verdict reads."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from string import Formatter
from typing import Literal, Self

from crcdsl.core.phrasing import listed

Severity = Literal["note", "caution", "serious"]
"""A serious warning says that the figures are wrong, and is shown before them."""


@dataclass(frozen=True)
class Concern:
    """What some warnings mean for the verdict."""

    topic: str
    severity: Severity
    finding: str
    action: str = "Follow the warnings."

    def warning(self, code: str, template: str, /, **figures: object) -> "Diagnostic":
        """`template` has a field for each figure, as for `str.format`."""
        return Diagnostic(code, self, template, figures)


class Diagnostic(str):
    """It is its own text, so that a result's `warnings` print and compare as strings."""

    code: str
    concern: Concern
    template: str
    figures: Mapping[str, object]
    subjects: tuple[str, ...]
    """What it is about, such as a model and then a file."""
    of_analysis: bool
    """Whether a study has it from one of its analyses, and not from its data."""

    def __new__(
        cls,
        code: str,
        concern: Concern,
        template: str,
        figures: Mapping[str, object],
        subjects: tuple[str, ...] = (),
        of_analysis: bool = False,
    ) -> Self:
        self = super().__new__(cls, ": ".join([*subjects, template.format(**figures)]))
        self.code, self.concern, self.template = code, concern, template
        self.figures, self.subjects, self.of_analysis = figures, subjects, of_analysis
        return self

    def __reduce__(self) -> tuple[object, ...]:
        fields = (self.code, self.concern, self.template, self.figures)
        return type(self), (*fields, self.subjects, self.of_analysis)

    @property
    def topic(self) -> str:
        return self.concern.topic

    @property
    def severity(self) -> Severity:
        return self.concern.severity

    def about(self, *subjects: str, of_analysis: bool = False) -> "Diagnostic":
        """The same under other subjects."""
        fields = (self.code, self.concern, self.template, self.figures)
        return Diagnostic(*fields, subjects, of_analysis)

    def masked(self, mask: Callable[[str], str]) -> "Diagnostic":
        """With `mask` applied to the text of each figure."""
        parts, figures = [], {}
        for words, name, spec, _ in Formatter().parse(self.template):
            parts.append(words.replace("{", "{{").replace("}", "}}"))
            if name:
                figures[name] = mask(format(self.figures[name], spec or ""))
                parts.append(f"{{{name}}}")
        template = "".join(parts)
        return Diagnostic(
            self.code, self.concern, template, figures, self.subjects, self.of_analysis
        )


def serious(warnings: Iterable[Diagnostic]) -> list[Diagnostic]:
    return [each for each in warnings if each.severity == "serious"]


def in_order(warnings: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Each once, with the serious ones first."""
    return sorted(dict.fromkeys(warnings), key=lambda each: each.severity != "serious")


def attributed(kind: str, by_name: Mapping[str, Iterable[Diagnostic]]) -> list[Diagnostic]:
    """Each warning once, after the names of the analyses that have it: `Models a and b: ...`."""
    owners: dict[Diagnostic, list[str]] = {}
    for name, warnings in by_name.items():
        for warning in dict.fromkeys(warnings):
            owners.setdefault(warning, []).append(name)
    return [
        warning.about(
            f"{kind}{'s' * (len(names) > 1)} {listed(names, most=len(names))}",
            *warning.subjects,
            of_analysis=True,
        )
        for warning, names in owners.items()
    ]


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

COVERAGE = Concern("coverage", "note", "Some list operates only in part, which is allowed for.")
UNCOVERED = Concern(
    "coverage",
    "serious",
    "Some list misses part of the period or area, so the figures are biased.",
    "Say where and when each list operates.",
)

NO_OVERLAP = Concern("overlaps", "serious", "Some lists share no case.")
FEW_CASES = Concern("overlaps", "caution", "A few cases decide much of the estimate.")
EMPTY_OVERLAP = Concern(
    "overlaps", "caution", "Some overlaps are empty, so a list may look more complete than it is."
)

MISFIT = Concern("dependence", "caution", "The model does not describe the data well.")
ASSUMED = Concern("dependence", "caution", "The answer depends much on what is assumed.")
FAVOURED_LIST = Concern("dependence", "caution", "The sample favours some list.")
UNTESTED = Concern("dependence", "note", "Two lists cannot show it.")

MODELS_DIFFER = Concern(
    "agreement", "caution", "Models that fit equally well give different totals."
)
ESTIMATES_DIFFER = Concern("agreement", "caution", "The estimates disagree beyond their intervals.")
SHARED_SURVEY = Concern("agreement", "caution", "Some estimates share a survey, and so its bias.")

IMPRECISE = Concern("precision", "note", "The answer rests much on the prior.")
UNBOUNDED = Concern("precision", "serious", "The data set no upper bound.")

FEW_RESPONDENTS = Concern(
    "sample size", "caution", "A figure rests on few respondents or clusters."
)
CHAINS = Concern(
    "coverage", "caution", "The chains of recruitment may not represent the population."
)
