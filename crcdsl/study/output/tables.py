"""A study's results as tidy tables: those of the report, the workbook and the warehouse."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.document import Row
from crcdsl.core.result import Result, Tables, exported, json_rows
from crcdsl.estimators.base import Estimate
from crcdsl.estimators.combining.consensus import Consensus
from crcdsl.estimators.context import (
    by_each_covariate,
    caveats_of,
    context_tables,
    covariates_of,
    formula_of,
)
from crcdsl.estimators.correction import Correction
from crcdsl.estimators.registry import ESTIMATORS
from crcdsl.report.conditions import conditions
from crcdsl.survey.registry import ANALYSES

_BOUNDS = "lower:f upper:f"
SCHEMAS = {
    "verdict": "topic status finding action",
    "estimates": "model method formula where whole:b observed:i unobserved:f estimate:f se:f "
    f"{_BOUNDS} interval level:f",
    "completeness": f"model source observed:i completeness:f {_BOUNDS}",
    "caveats": "model caveat",
    "totals": f"model covariate level ordered:b observed:f estimate:f {_BOUNDS}",
    "completeness_by": f"model covariate level source observed:f completeness:f {_BOUNDS}",
    "subgroup_warnings": "model covariate warning",
    "overlap": "sources history:i cases:i",
    "records": "source records:i excluded:i merged:i linked:i alone:i not_kept:i",
    "exclusions": "source reason records:i",
    "rules": "rule grade source_a source_b links:i possible:i ties:i conflicts:i chance_links:f",
    "link_errors": "source_a source_b basis links:i shared:f se:f missed:f false:f missed_rate:f "
    "false_rate:f too_weak:b applied:b",
    "link_corrections": "model uncorrected:f corrected:f applied:b at_most:b",
    "pair_weights": "source_a source_b field values true_share:f false_share:f weight:f",
    "pair_scores": f"source_a source_b {_BOUNDS} pairs:i threshold:f",
    "late_reports": "source year:i so_far:f eventual:f",
    "agreement": "rule field agree:i disagree:i missing:i",
    "late_links": "field early_agree:i early_disagree:i early_missing:i late_agree:i "
    "late_disagree:i late_missing:i chi2:f df:i p_value:f sparse:b known_p_value:f odds_ratio:f "
    "odds_lower:f odds_upper:f",
    "stages": f"model after observed:i estimate:f {_BOUNDS}",
    "checks": "source name columns rule severity status message",
    "dependence": f"model source_a source_b both:i estimate:f {_BOUNDS} odds_ratio:f odds_lower:f "
    "odds_upper:f p_value:f",
    "models": f"model searched:b formula estimate:f {_BOUNDS} df:i deviance:f p_value:f aic:f "
    "weight:f",
    "profile": "model formula size:f rise:f limit:f",
    "changes": "figure model source last:f now:f change:f baseline:f",
    "conditions": "condition finding",
    "warnings": "warning code topic severity",
}
"""Each table's columns, which are text unless marked as float, integer, boolean or time."""
_BY_STRATUM = {"totals": "strata", "completeness_by": "completeness_by_stratum"}
"""What a study calls a model's tables by all of its `by` together."""
_RECORDS = {
    "cases": "case_id:i source record_id",
    "not_kept": "case_id:i source record_id",
    "excluded": "source record_id reason",
    "duplicates": "source record_id merged_into rule",
    "links": "rule outcome source_a record_a source_b record_b probability:f",
    "case_covariates": "case_id:i sources",
    "case_history": "run_id event case_id:i previous_case_id:i",
    "absent": "case_id:i source record_hash",
}
_TYPES = {
    "": pl.String(),
    "f": pl.Float64(),
    "i": pl.Int64(),
    "b": pl.Boolean(),
    "t": pl.Datetime("us", "UTC"),
}


def schema_of(columns: str) -> pl.Schema:
    parts = (each.partition(":") for each in columns.split())
    return pl.Schema({name: _TYPES[kind] for name, _, kind in parts})


RECORD_SCHEMAS = {name: schema_of(columns) for name, columns in _RECORDS.items()}
"""The frames that have a row for each record, pair or case. No report shows them."""


@dataclass(frozen=True)
class Layout:
    """What a report needs beside the results."""

    sources: Sequence[str] = ()
    overlap: Sequence[Row] = ()
    """`history` and `cases`."""
    hide_below: int | None = None

    def is_whole(self, model: Estimate) -> bool:
        return sorted(model.sources) == sorted(self.sources) and not model.left_out

    def lead(self, results: Mapping[str, Result]) -> tuple[str, Estimate] | None:
        """The first estimate, which the report opens with."""
        return next(((n, each) for n, each in results.items() if isinstance(each, Estimate)), None)


def table_names() -> list[str]:
    """Every table that any study can write."""
    kinds = [method.result for method in ESTIMATORS.methods().values()] + [Correction]
    return [
        *SCHEMAS,
        "counts",
        "link_rates",
        *_BY_STRATUM.values(),
        *(name for kind in kinds for name in exported(kind)),
        *survey_table_names(),
    ]


def survey_table_names() -> list[str]:
    methods = ANALYSES.methods() | {"consensus": ESTIMATORS["consensus"]}
    return [f"{name}_{table}" for name in methods for table in exported(methods[name].result)]


def tidy_tables(
    checks: Sequence[Row],
    linkage: Row,
    warnings: Sequence[Diagnostic],
    layout: Layout,
    models: Mapping[str, Result],
    changes: Row | None = None,
    verdict: Sequence[Row] = (),
) -> Tables:
    """The tables of `SCHEMAS` that have rows."""
    rows: dict[str, list[Row]] = {name: [] for name in SCHEMAS} | {
        "overlap": [
            {**r, "sources": history_name(r["history"], layout.sources)} for r in layout.overlap
        ],
        "records": linkage.get("sources", ()),
        "stages": linkage.get("estimates", ()),
        **{
            name: linkage.get(name, ())
            for name in ("exclusions", "rules", "agreement", "late_links", "link_errors")
        },
        **{name: linkage.get(name, ()) for name in ("pair_weights", "pair_scores")},
        "checks": [{**check, "columns": ", ".join(check["columns"])} for check in checks],
        "changes": changes["figures"] if changes else (),
        "verdict": verdict,
        **_answer_rows(linkage, layout, models),
        "warnings": warning_rows(warnings),
    }

    def add(model: str, tables: Iterable[tuple[str, pl.DataFrame]]) -> None:
        for name, table in tables:
            rows[name] += table.with_columns(model=pl.lit(model)).to_dicts()

    for name, model in models.items():
        if isinstance(model, Estimate):
            add(name, by_each_covariate(model))
    if lead := layout.lead(models):
        add(lead[0], context_tables(lead[1]).items())
        said = conditions(checks, linkage, lead[1], rows["dependence"], covariates_of(lead[1]))
        rows["conditions"] = [{"condition": a, "finding": b} for a, b in said]
    return {name: frame(name, rows[name]) for name in SCHEMAS if rows[name]}


def warning_rows(warnings: Iterable[Diagnostic]) -> list[Row]:
    return [
        {"warning": str(each), "code": each.code, "topic": each.topic, "severity": each.severity}
        for each in warnings
    ]


def answer_tables(linkage: Row, layout: Layout, models: Mapping[str, Result]) -> Tables:
    """The few tables that a terminal opens with. No model is fitted for them."""
    return {name: frame(name, rows) for name, rows in _answer_rows(linkage, layout, models).items()}


def _answer_rows(
    linkage: Row, layout: Layout, models: Mapping[str, Result]
) -> dict[str, list[Row]]:
    rows: dict[str, list[Row]] = {"estimates": [], "completeness": [], "link_corrections": []}
    lead = layout.lead(models)
    rows["caveats"] = [{"model": lead[0], "caveat": x} for x in caveats_of(lead[1])] if lead else []
    rows["late_reports"] = linkage.get("late_reports", [])
    for name, model in models.items():
        if isinstance(model, Estimate):
            what = {"model": name, "formula": formula_of(model), "whole": layout.is_whole(model)}
            figures = (key for key in frame("estimates").columns if key not in what)
            rows["estimates"].append(what | {key: getattr(model, key) for key in figures})
            rows["link_corrections"] += _link_correction(name, model, linkage)
            rows["completeness"] += model.completeness().with_columns(model=pl.lit(name)).to_dicts()
        elif isinstance(model, Consensus) and rows["estimates"]:
            own = ("method", "estimate", "lower", "upper", "interval", "level")
            what = {"model": name, "whole": False}
            rows["estimates"].append(what | {key: getattr(model, key) for key in own})
    return rows


def _link_correction(name: str, model: Estimate, linkage: Row) -> list[Row]:
    """The estimate with and without the errors of linkage, whichever of the two is reported."""
    other = linkage.get("with_missed_links", {})
    figures: tuple[object, ...] = (model.uncorrected, model.estimate, True)
    if model.uncorrected is None and other.get("model") == name and other["estimate"]:
        figures = (model.estimate, other["estimate"], False)
    at_most = bool(linkage.get("at_most"))
    if at_most and model.uncorrected is None:
        figures = (None, None, False)
    row = dict(zip(frame("link_corrections").columns, (name, *figures, at_most), strict=True))
    return [row] if row["uncorrected"] or at_most else []


def exported_tables(results: Iterable[tuple[str, Result]]) -> Tables:
    """Those whose columns depend on the study, with the `analysis` that each row is from."""
    parts: dict[str, list[pl.DataFrame]] = {}
    for key, result in results:
        for name, table in result.tables().items():
            if is_by_stratum := isinstance(result, Estimate) and name in _BY_STRATUM:
                name = _BY_STRATUM[name]
            if (is_by_stratum or name in exported(type(result))) and table.height:
                # As text, dates and levels of different types stack.
                plain = pl.DataFrame(json_rows(table), infer_schema_length=None)
                named = plain.select(pl.lit(key).alias("analysis"), pl.exclude("analysis"))
                parts.setdefault(name, []).append(named)
    return {name: pl.concat(each, how="diagonal_relaxed") for name, each in parts.items()}


def frame(name: str, rows: Iterable[Row] = ()) -> pl.DataFrame:
    schema = schema_of(SCHEMAS[name])
    return pl.DataFrame([[row.get(key) for key in schema] for row in rows], schema, orient="row")


def history_name(history: int, sources: Sequence[str]) -> str:
    return " + ".join(source for bit, source in enumerate(sources) if history >> bit & 1)
