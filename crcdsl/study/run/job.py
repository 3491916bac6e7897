"""What the runner needs from a study, whether it is of lists, of a table or of surveys."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Generic, TypeVar

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.errors import StudyError
from crcdsl.core.result import Json, Result
from crcdsl.gate.checks import Check, gate_warnings
from crcdsl.gate.suites import Suite, parse_suite
from crcdsl.ingest.formats.decoding import read_text
from crcdsl.ingest.reader import Data
from crcdsl.study.config.loading import Study, StudyPath
from crcdsl.study.output.gate_page import conclude
from crcdsl.study.output.results import LinkResult, OfflineResult, StudyResult
from crcdsl.study.run.provenance import provenance_of

if TYPE_CHECKING:
    from crcdsl.study.config.surveys import SurveyStudy

S = TypeVar("S", bound="Study | SurveyStudy")


@dataclass
class Job(ABC, Generic[S]):
    """One run. The runner calls `check`, or `link`, or else `prepare`, `fit` and `finish`."""

    study: S
    sources: Mapping[str, Data] | None
    connection: object
    data_docs: StudyPath | None
    checks: list[Check] = field(default_factory=list)
    """Those of the gate, so far."""

    @abstractmethod
    def check(self) -> Json:
        """Reads the inputs and puts them through the gate. Returns their `outcome`."""

    def check_offline(self) -> OfflineResult:
        """All that can be checked with no data. The study file has been, as it was loaded."""
        _ = self.suites
        return OfflineResult(**self.outcome([], []))

    def link(self, last_sheets: Sequence[str]) -> LinkResult:
        """`last_sheets` are the review sheets whose decisions the last run had."""
        raise StudyError(f"{self.study.path.name} has no lists to link.", "Run it.")

    @abstractmethod
    def prepare(self, last_sheets: Sequence[str]) -> None:
        """Goes as far as each model's data."""

    @abstractmethod
    def fit(self, name: str) -> Result:
        """One model, which takes data."""

    @abstractmethod
    def finish(self, models: dict[str, Result]) -> StudyResult: ...

    @cached_property
    def suites(self) -> dict[str, Suite]:
        """The user's, by path."""
        study = self.study
        texts = {path: read_text(study.locate(path), study.warnings) for path in study.suites}
        given = study.values.get("parameters", {})
        return {path: parse_suite(text, path, given) for path, text in texts.items()}

    def conclude(self) -> None:
        """Stops the run if any check says so."""
        conclude(self.study.title, self.checks, self.data_docs)

    def outcome(self, inputs: Sequence[Json], warnings: Iterable[Diagnostic]) -> Json:
        """The fields of a `CheckResult`, from the provenance and the warnings of the inputs."""
        study = self.study
        return {
            "title": study.title,
            "gate": {"passed": True, "checks": [asdict(check) for check in self.checks]},
            "provenance": provenance_of(study, inputs, study.checked_files, study.file.seed),
            "_warnings": [*study.warnings, *warnings, *gate_warnings(self.checks)],
        }
