"""What a study of surveys returns."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import polars as pl
import polars.selectors as cs

from crcdsl.core.diagnostics import FEW_RESPONDENTS
from crcdsl.core.document import AltairChart, Block, Folded, Heading, Paragraph, Part, Row
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Tables, body, own_figures
from crcdsl.report.answer.opening import survey_answer
from crcdsl.report.answer.verdict import survey_verdict
from crcdsl.report.hiding.list_tables import hide_small
from crcdsl.report.hiding.survey_tables import ModelRole, hide_in_surveys, hides_any
from crcdsl.report.page import page_of, provenance_parts
from crcdsl.report.paper.document import paper_of
from crcdsl.report.paper.lists import limitations
from crcdsl.report.paper.methods import SOFTWARE
from crcdsl.report.paper.surveys import survey_methods, survey_tables
from crcdsl.report.study_text import gate_blocks
from crcdsl.study.output.results import StudyResult, study_warnings
from crcdsl.study.output.tables import Layout, tidy_tables
from crcdsl.survey.result import labelled

_UNREACHED = "A survey cannot show whom it failed to reach, or whether the answers were true."


class SurveyStudyResult(StudyResult):
    """It has no linkage, and its frames of records are empty."""

    _roles: Mapping[str, ModelRole]
    _protocol: Row

    def plot(self) -> AltairChart:
        """The first model's chart."""
        return next(iter(self.models.values())).plot()

    @cached_property
    def _verdict(self) -> list[Row]:
        return survey_verdict(self.models.values(), self.warnings)

    @cached_property
    def _tables(self) -> Tables:
        own = {name: model.tables() for name, model in self.models.items()}
        return self._stacked(own) | self._study_tables()

    def _study_tables(self) -> Tables:
        checks = self.gate["checks"]
        return tidy_tables(checks, {}, self.warnings, Layout(), {}, self.changes, self._verdict)

    def _stacked(self, by_model: Mapping[str, Tables]) -> Tables:
        parts: dict[str, list[pl.DataFrame]] = {}
        for name, tables in by_model.items():
            for key, frame in tables.items():
                columns = labelled(frame.cast({pl.Enum: pl.String}).to_dict(), {"model": name})
                named = pl.DataFrame(columns).select("model", *frame.columns)
                parts.setdefault(f"{self.models[name].analysis}_{key}", []).append(named)
        return {key: pl.concat(each, how="diagonal_relaxed") for key, each in parts.items()}

    def _headlines(self) -> dict[str, str]:
        """A consensus comes first, since it stands for the others."""
        found = {}
        for name, model in sorted(self.models.items(), key=lambda m: m[1].analysis != "consensus"):
            headline = body(model)[0]
            assert isinstance(headline, Paragraph)
            found[name] = headline.text
        return found

    def _as_shared(self) -> Self:
        """A model's warnings name its groups, and say which of them have few respondents."""
        if not (below := self._layout.hide_below):
            return self
        shown = hide_in_surveys(self.models, self._roles, below)
        whole = {n: m for n, m in self.models.items() if n in shown and not hides_any(m, shown[n])}
        others = self._of_data
        if partial := [name for name in shown if name not in whole]:
            others.append(
                FEW_RESPONDENTS.warning(
                    "figures_hidden",
                    "Too few respondents to show some figures of {partial}, whose warnings are "
                    "hidden too. Read them in the study's own results, or merge groups.",
                    partial=listed(partial, most=20),
                )
            )
        return replace(self, _warnings=study_warnings(others, {"Model": whole}))

    def _report(self) -> tuple[str, Tables]:
        headlines, below, own = self._headlines(), self._layout.hide_below, list[Part]()
        if below:
            shown = hide_in_surveys(self.models, self._roles, below)
            # The last bits of a sum depend on the order of the respondents, and so on their groups.
            stacked = self._stacked(shown).items()
            tables = {k: t.with_columns(cs.float().round_sig_figs(8)) for k, t in stacked}
            tables |= hide_small(self._study_tables() | self._masked_warnings(), below)
            sections = self._sections(tables)
            for name, model in self.models.items():
                if name not in shown:
                    headlines[name] = "Left out, since it could give a small count away."
                    continue
                if hides_any(model, shown[name], "estimates"):
                    headlines[name] = "Some figures are hidden. Its table below has the rest."
                own += sections.survey_model(name, shown[name])
        else:
            sections = self._sections(tables := self._tables)
            for name, model in self.models.items():
                headline, *rest = body(model)
                own += [Heading(f"Model {name}"), headline, *own_figures(model)]
                own.append(Folded("Its tables, and how it was estimated", rest))
        parts = [*sections.warnings(), *own, *sections.changes(), *sections.gate()]
        parts += provenance_parts(self.provenance, bool(below))
        opening = sections.opening(survey_answer(tables, headlines))
        return page_of(self.title, opening, parts), tables

    def _paper(self, tables: Tables) -> bytes:
        below, headlines = self._layout.hide_below, self._headlines()
        shown = {name: model.tables() for name, model in self.models.items()}
        shown = hide_in_surveys(self.models, self._roles, below) if below else shown
        said = [
            f"{text} (analysis “{name}”).".replace(") (", "; ")
            for name, text in headlines.items()
            if name in shown
            and not (below and hides_any(self.models[name], shown[name], "estimates"))
        ]
        surveys, models = survey_methods(self._protocol)
        how = [Paragraph(surveys), Paragraph(f"{models} {SOFTWARE}")]
        results = [Paragraph(" ".join(part)) for part in (said, [*limitations(tables), _UNREACHED])]
        exhibits = survey_tables(shown, {name: model.level for name, model in self.models.items()})
        return paper_of(self.title, tables, how, results, exhibits, below)

    def _answer(self) -> Iterator[Block]:
        return (Paragraph(f"Model {name}: {text}") for name, text in self._headlines().items())

    def _body(self) -> Iterator[Block]:
        yield from gate_blocks(self.gate, self.provenance["inputs"])
        yield from super()._body()
