"""A study of surveys, checked as far as it can be without the data."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from crcdsl.core.errors import StudyError, within
from crcdsl.core.phrasing import listed, quoted
from crcdsl.core.settings import validated
from crcdsl.study.config.loading import StudyText
from crcdsl.study.config.model_entries import Analysis, analysis_of, with_methods
from crcdsl.study.config.planning import check_combined, require
from crcdsl.study.config.survey_schema import SurveyFile
from crcdsl.survey.analyses.serostatus import Serostatus
from crcdsl.survey.network.recruitment import RecruitmentInput
from crcdsl.survey.registry import ANALYSES
from crcdsl.survey.sampling.sample import SurveyInput
from crcdsl.survey.weighing import AnySurveyInput


@dataclass(frozen=True)
class SurveyStudy(StudyText):
    file: SurveyFile
    analyses: dict[str, Analysis]

    @property
    def suites(self) -> list[str]:
        paths = (entry.expectations for entry in self.file.surveys.values())
        return list(dict.fromkeys(filter(None, paths)))

    @property
    def checked_files(self) -> list[Path]:
        """Those whose hashes stand under `suites` in its provenance."""
        named = dict.fromkeys(file for each in self.analyses.values() for file in each.files)
        return [*map(self.locate, self.suites), *named]


def load_surveys(text: StudyText) -> SurveyStudy:
    file = validated(with_methods(SurveyFile), text.values, StudyError, text.path.name)
    with within(text.path.name):
        for name, entry in file.surveys.items():
            if entry.design and entry.recruitment:
                problem = f"surveys.{name} has both a `design` and a `recruitment`."
                raise StudyError(problem, "Keep one.")
        return SurveyStudy(text.path, text.values, text.warnings, file, _planned(file, text.locate))


def _planned(file: SurveyFile, locate: Callable[[str], Path]) -> dict[str, Analysis]:
    analyses = {}
    check_combined(file.models)
    for name, entry in file.models.items():
        with within(f'model "{name}"'):
            analyses[name] = analysis_of(entry, file.seed, locate)
            method = analyses[name].method
            if entry.column is not None and method.result is not Serostatus:
                raise StudyError(f'the method "{entry.method}" takes no `column`.', "Remove it.")
            if analyses[name].combines_models:
                if entry.survey is not None:
                    raise StudyError("a consensus takes no `survey`.", "Name its `models` instead.")
                continue
            if entry.survey is None and len(file.surveys) > 1:
                raise StudyError(
                    "it names no `survey`.", f"Name {listed(file.surveys, last='or')}."
                )
            require([source := file.survey_of(entry)], file.surveys, "survey", "survey")
            suited = RecruitmentInput if file.surveys[source].recruitment else SurveyInput
            if method.input not in (suited, AnySurveyInput):
                raise StudyError(
                    f'the method "{entry.method}" does not suit the survey "{source}".',
                    f"That survey takes {listed(quoted(_methods_for(suited)), last='or')}.",
                )
    return analyses


def _methods_for(kind: type) -> list[str]:
    return [
        name for name, each in ANALYSES.methods().items() if each.input in (kind, AnySurveyInput)
    ]
