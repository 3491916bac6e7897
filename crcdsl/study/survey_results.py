"""What a study of surveys returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import polars as pl

from crcdsl.report.blocks import Block, Caution, Heading, Paragraph, Part
from crcdsl.report.page import page_of
from crcdsl.report.result import document
from crcdsl.report.sections import Sections
from crcdsl.report.studies import gate_blocks
from crcdsl.study.results import StudyResult
from crcdsl.study.tidy import tidy_tables
from crcdsl.survey.result import figures_of, labelled


@dataclass(repr=False, eq=False)
class SurveyStudyResult(StudyResult):
    """It has no linkage, and its frames of records are empty."""

    def plot(self) -> Any:
        """The first model's chart."""
        return next(iter(self.models.values())).plot()

    @cached_property
    def _tables(self) -> dict[str, pl.DataFrame]:
        parts: dict[str, list[pl.DataFrame]] = {}
        for name, model in self.models.items():
            for key, frame in model.tables().items():
                columns = labelled(frame.cast({pl.Enum: pl.String}).to_dict(), {"model": name})
                named = pl.DataFrame(columns).select("model", *frame.columns)
                parts.setdefault(f"{model.analysis}_{key}", []).append(named)
        found = {key: pl.concat(each, how="diagonal_relaxed") for key, each in parts.items()}
        common = {"gate": self.gate, "warnings": self.warnings}
        return found | tidy_tables(common, {}, [], pl.DataFrame())

    def _report(self) -> tuple[str, dict[str, pl.DataFrame]]:
        return page_of(self.title, self._parts(), self.provenance), self._tables

    def _parts(self) -> Iterator[Part]:
        bodies = {name: document(model, warnings=False) for name, model in self.models.items()}
        for name, (headline, *_) in bodies.items():
            assert isinstance(headline, Paragraph)
            yield Paragraph(f"Model {name}: {headline.text}")
        yield from map(Caution, self.warnings)
        for name, model in self.models.items():
            yield Heading(f"Model {name}")
            yield from bodies[name]
            yield from figures_of(model)
        yield from Sections(self._tables, [], None).gate()

    def _body(self) -> Iterator[Block]:
        yield from gate_blocks(self.gate, self.provenance["inputs"])
        yield from super()._body()
