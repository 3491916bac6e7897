"""The sections of a study's report, drawn from its tidy tables alone.

So what is hidden in the tables is hidden on the page.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from crcdsl.core.document import (
    Cell,
    Chart,
    Figure,
    Folded,
    Heading,
    Paragraph,
    Part,
    Row,
    Show,
    Table,
    WarningBlock,
    bounds,
    cases_of,
    estimated_bounds,
    table,
)
from crcdsl.core.formatting import decimals, p_text, percent, tenths, whole
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Json
from crcdsl.report.answer.opening import first_screen
from crcdsl.report.answer.summary_text import method_text
from crcdsl.report.change_text import change_blocks
from crcdsl.report.hiding.survey_tables import figure_columns
from crcdsl.report.study_text import late_link_blocks, link_error_blocks
from crcdsl.survey.result import significant

_MODELS_SHOWN, _SETTLED = 12, 0.02
_UNSHOWN = ("_se", "design_effect", "total_lower", "total_upper", "n_lower", "n_upper")


def _as_figure(name: str, values: pl.Series) -> Show:
    return whole if values.dtype.is_integer() or name == "count" else significant


def _interval(row: Row) -> str:
    return "hidden" if row["estimate"] is None else estimated_bounds(row)


def _last_step(stages: pl.DataFrame) -> str:
    totals = stages.filter("main")["value"].to_list()[-2:]
    if len(totals) < 2 or None in totals:
        return ""
    if (change := abs(totals[1] / totals[0] - 1)) < _SETTLED:
        return "The last rule hardly moved it."
    advice = ", so looser ones might find more links" * (totals[1] < totals[0])
    return f"The last rule still moved it by {change:.0%}{advice}."


@dataclass(frozen=True)
class Sections:
    tables: Mapping[str, pl.DataFrame]
    sources: Sequence[str]
    hide_below: int | None
    compared: Json | None = None
    """What is known of the last run. Its figures are taken from the tables."""

    def opening(self, answer: Iterator[str], left_out: Sequence[str] = ()) -> str:
        """The first screen, as HTML. `left_out` are the models that hiding has taken out."""
        note = ""
        if self.hide_below:
            note = (
                f"Counts below {self.hide_below} are hidden, and so are those that would give them "
                "away. Every figure is computed from what is shown, so it may differ from the "
                "study's own, and its interval may be wider."
            )
        if left_out:
            note += (
                f" Models that would give a count away are left out: {listed(left_out, most=20)}. "
                "They are in the study's own results. To show one, fit it to every case and to "
                "each source as it is, with few strata."
            )
        return first_screen(self.tables, answer, note)

    def warnings(self) -> Iterator[Part]:
        if rows := [row for row in self._rows("warnings") if row["severity"] != "serious"]:
            yield Heading("Warnings")
            yield from (WarningBlock(row["warning"]) for row in rows)

    def changes(self) -> Iterator[Part]:
        if self.compared:
            yield from change_blocks(self.compared, self._rows("changes"), bool(self.hide_below))

    def records(self) -> Iterator[Part]:
        if rows := self._rows("records"):
            fates = ["linked", "alone", "not_kept", "merged", "excluded"]
            fates = [f for f in fates if any(row[f] != 0 for row in rows)]
            yield Heading("From records to cases")
            yield Paragraph(
                "A record is linked if another list has the same case, and alone if none has. "
                "Cases outside the study's definition are not kept."
            )
            yield Figure(
                Chart("flow", self.tables["records"], fates=fates),
                "What became of each list's records.",
            )
            yield table(
                rows,
                ["source"],
                {k.replace("_", " "): self._cell(k, whole) for k in ("records", *fates)},
            )
            if rows := self._rows("exclusions"):
                yield table(rows, ["source", "reason"], {"excluded": self._cell("records", whole)})
        if len(self.sources) > 1 and (rows := self._rows("overlap")):
            from crcdsl.report.overlaps import MOST_BARS  # It loads Altair.

            yield Heading("Overlap")
            caption = "Cases by the lists that hold them." + " Areas are not to scale." * (
                len(self.sources) < 4
            )
            caption += f" The largest {MOST_BARS} are drawn." * (len(rows) > MOST_BARS)
            yield Figure(Chart("overlap", self.tables["overlap"], sources=self.sources), caption)
            counts: Cell = lambda row: row.get("range") or self._cell("cases", whole)(row)  # noqa: E731
            yield Folded("As a table", [table(rows, ["sources"], {"cases": counts})])
        if "counts" in self.tables:
            yield Paragraph("The cases of each stratum are in the table counts, beside this page.")

    def gate(self) -> Iterator[Part]:
        if rows := self._rows("checks"):
            failed = [row for row in rows if row["status"] != "passed"]
            yield Heading("Checks of the data")
            yield Paragraph(
                f"{len(rows) - len(failed)} of {counted(len(rows), 'check')} passed."
                + " The others are among the warnings." * bool(failed)
            )
            yield Folded(
                "Every check",
                [table(rows, ["source", "columns", "rule", "severity", "status"], {})],
            )

    def linkage(self) -> Iterator[Part]:
        if not (rows := self._rows("rules")):
            return
        yield Heading("Linkage")
        keys = [
            k
            for k in ("links", "possible", "ties", "conflicts")
            if any(r.get(k, 0) != 0 for r in rows)
        ]
        figures = {key: self._cell(key, whole) for key in keys}
        figures |= (
            {"expected by chance": self._cell("chance_links", tenths)}
            if "chance_links" in rows[0]
            else {}
        )
        named = [r | {"between": f"{r['source_a']}, {r['source_b']}"} for r in rows]
        yield Folded("The links of each rule", [table(named, ["rule", "between"], figures)])
        yield from link_error_blocks(self._rows("link_errors"))
        if self._rows("stages"):
            stages = self.tables["stages"].select(
                "lower",
                "upper",
                label=pl.col("after").fill_null("with possible links"),
                value="estimate",
                main=pl.col("after").is_not_null(),
            )
            yield Figure(
                Chart("forest", stages, title="Estimated cases"),
                f"The estimate after each rule. {_last_step(stages)}".strip(),
            )
        yield from self._pair_model()
        if rows := self._rows("agreement"):
            figures = {key: self._cell(key, whole) for key in ("agree", "disagree", "missing")}
            yield Folded(
                "How linked records agree on each field", [table(rows, ["rule", "field"], figures)]
            )
        if late := list(late_link_blocks(self._rows("late_links"))):
            yield Folded("Later rules against the first", late)

    def _pair_model(self) -> Iterator[Part]:
        if not (rows := self._rows("pair_weights")):
            return
        weights = self.tables["pair_weights"]
        yield Figure(
            Chart("pair_weights", weights),
            "What the model of pairs learnt. A weight of +3 makes it 8 times as likely that two "
            "records are one case, and -3 an eighth as likely. Each mark is one pair of lists.",
        )
        figures = {
            "of true pairs": self._cell("true_share", percent),
            "of false pairs": lambda row: f"{100 * row['false_share']:.2g}%",
            "weight": lambda row: f"{row['weight']:+.1f}",
        }
        named = [r | {"between": f"{r['source_a']}, {r['source_b']}"} for r in rows]
        yield Folded(
            "Each field's weights", [table(named, ["between", "field", "values"], figures)]
        )
        if "pair_scores" in self.tables:
            yield Figure(
                Chart("pair_scores", self.tables["pair_scores"]),
                "The pairs that were scored, by their probability. Those beyond the dashed "
                "threshold are linked. The fewer lie near it, the less its choice matters.",
            )

    def dependence(self) -> Iterator[Part]:
        if len(self.sources) > 2 and (rows := self._rows("dependence")):
            yield Heading("Dependence between lists")
            yield Paragraph(
                "An odds ratio above 1 means that a case on one list is likelier to be on the "
                "other. That pair alone then gives too low an estimate."
            )
            figures = {
                "shared": self._cell("both", whole),
                "pair's estimate": self._estimate,
                "odds ratio": self._cell("odds_ratio", decimals),
                "interval": bounds(decimals, "odds_"),
                "p": self._cell("p_value", p_text),
            }
            yield table(
                [r | {"pair": f"{r['source_a']}, {r['source_b']}"} for r in rows], ["pair"], figures
            )

    def models(self) -> Iterator[Part]:
        if not (estimates := self._rows("estimates")):
            return
        yield Heading("Models")
        figures = {"estimate": self._estimate, "interval": estimated_bounds}
        yield table(
            [row | {"method": method_text(row)} for row in estimates],
            ["model", "method"],
            figures,
        )
        drawn = self.tables["estimates"].select(
            "lower", "upper", label="model", value="estimate", main=True
        )
        if rivals := self._rows("models")[:_MODELS_SHOWN]:
            best = (
                f"the best {len(rivals)} of {self.tables['models'].height:,}"
                if self.tables["models"].height > len(rivals)
                else "all"
            )
            among = (
                "models of the search"
                if rivals[0]["searched"]
                else "models of pairs of lists, without covariates, for comparison"
            )
            said = Paragraph(f"These are {best} {among}. Each interval takes its model as given.")
            more = {
                "df": self._cell("df", whole),
                "p": self._cell("p_value", p_text),
                "AIC": self._cell("aic", decimals),
                "weight": self._cell("weight", percent),
            }
            yield Folded("Rival models", [said, table(rivals, ["formula"], figures | more)])
            others = (
                self.tables["models"]
                .head(_MODELS_SHOWN)
                .select("lower", "upper", label="formula", value="estimate", main=False)
            )
            drawn = pl.concat([drawn, others])
        if drawn["value"].count() > 1:
            seen = estimates[0]["observed"]
            yield Figure(
                Chart("forest", drawn, title="Estimated cases", line=seen),
                "The study's estimates are dark, and come first."
                + " Rival models are pale." * bool(rivals)
                + " The dashed line is the cases observed." * bool(seen),
            )
        if rows := self._rows("profile"):
            caption = (
                f"How well each total fits under {rows[0]['formula']}, taking that model and the "
                "table as given. Totals below the dashed line are plausible."
            )
            yield Figure(Chart("profile", self.tables["profile"]), caption)

    def strata(self) -> Iterator[Part]:
        for part in self.tables["totals"].partition_by("covariate") if self._rows("totals") else ():
            model, name = part["model"][0], part["covariate"][0]
            part, ordered = part.filter(model=model), part["ordered"][0]
            shares = self.tables["completeness_by"].filter(model=model, covariate=name)
            yield Heading(f"Completeness by {name}")
            for row in self._rows("subgroup_warnings"):
                if (row["model"], row["covariate"]) == (model, name):
                    yield WarningBlock(row["warning"])
            yield Figure(
                Chart("completeness_by", shares, covariate=name, ordered=ordered),
                f"Each list's cases, over the level's estimate by the model {model}.",
            )
            figures = {
                "observed": self._cell("observed", whole),
                "estimate": self._estimate,
                "interval": _interval,
            }
            totals = table(part.to_dicts(), ["level"], figures)
            yield Folded(
                "Totals and completeness as tables",
                [totals, table(shares.to_dicts(), ["level", "source"], self._shares())],
            )

    def conditions(self) -> Iterator[Part]:
        if rows := self._rows("conditions"):
            yield Heading("The method's conditions")
            body = [list(row.values()) for row in rows]
            yield Folded(
                "Each one, with its evidence", [Table(["condition", "what the data say"], body, 2)]
            )

    def survey_model(self, name: str, tables: Mapping[str, pl.DataFrame]) -> Iterator[Part]:
        """What is left of an analysis of a survey, once small counts are hidden."""
        yield Heading(f"Model {name}")
        for key, frame in tables.items():
            figures = frame.columns[1:] if key == "combined" else figure_columns(frame)
            cells = {
                column.replace("_", " "): self._cell(column, _as_figure(column, frame[column]))
                for column in figures
                if frame[column].dtype.is_numeric()
                and not column.endswith(_UNSHOWN)
                and (column == figures[0] or frame[column].count())
            }
            yield table(frame.to_dicts(), frame.columns[: -len(figures)], cells)

    def _rows(self, name: str) -> list[Json]:
        return self.tables[name].to_dicts() if name in self.tables else []

    def _cell(self, key: str, show: Show) -> Cell:
        hides = self.hide_below and key not in ("odds_ratio", "p_value", "chance_links")
        return lambda row: "hidden" if hides and row[key] is None else show(row[key])

    def _estimate(self, row: Row) -> str:
        return self._cell("estimate", cases_of(row))(row)

    def _shares(self) -> dict[str, Cell]:
        def share(value: float | None) -> str:
            return "n/a" if value is None else f"{value:.0%}"

        return {
            "cases": self._cell("observed", whole),
            "completeness": self._cell("completeness", share),
            "interval": lambda row: "" if row["completeness"] is None else bounds(share)(row),
        }
