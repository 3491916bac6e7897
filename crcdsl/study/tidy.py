"""A study's results as tidy tables: those of the report, the workbook and the warehouse."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import polars as pl

from crcdsl.analysis import plots
from crcdsl.analysis.dependence import Dependence
from crcdsl.analysis.estimate import Estimate
from crcdsl.analysis.fit import Fit, fit_formula
from crcdsl.analysis.missing import Preparation
from crcdsl.analysis.sample import Sample
from crcdsl.analysis.select import Candidates, select_among
from crcdsl.analysis.selection import Selection
from crcdsl.errors import InputError, NoEstimateError
from crcdsl.estimate.intervals import Uncertainty
from crcdsl.report.narrative import conditions
from crcdsl.report.tables import Row
from crcdsl.search.rule import Rule

_BOUNDS = "lower:f upper:f"
SCHEMAS = {
    "estimates": "model method formula where whole:b observed:i unobserved:f estimate:f se:f "
    f"{_BOUNDS} interval level:f",
    "completeness": f"model source observed:i completeness:f {_BOUNDS}",
    "totals": f"model covariate level ordered:b observed:f estimate:f {_BOUNDS}",
    "completeness_by": f"model covariate level source observed:f completeness:f {_BOUNDS}",
    "overlap": "sources history:i cases:i",
    "records": "source records:i excluded:i merged:i linked:i alone:i not_kept:i",
    "exclusions": "source reason records:i",
    "rules": "rule grade source_a source_b links:i possible:i ties:i conflicts:i chance_links:f",
    "agreement": "rule field agree:i disagree:i missing:i",
    "stages": f"model after observed:i estimate:f {_BOUNDS}",
    "checks": "source name columns rule severity status message",
    "dependence": f"model source_a source_b both:i estimate:f {_BOUNDS} odds_ratio:f odds_lower:f "
    "odds_upper:f p_value:f",
    "models": f"model searched:b formula estimate:f {_BOUNDS} df:i deviance:f p_value:f aic:f "
    "weight:f",
    "profile": "model formula size:f rise:f limit:f",
    "conditions": "condition finding",
    "warnings": "warning",
}
"""Each table's columns, which are text unless marked as float, integer or boolean."""
FURTHER = ("rates", "trend", "representativeness", "sensitivity", "estimators", "series")
"""Tables whose columns depend on the study."""
OF_SURVEYS = [
    f"{method}_{table}"
    for method, tables in {
        "prevalence": "estimates groups",
        "serostatus": "estimates models components",
        "regress": "coefficients models fitted",
        "incidence": "estimates groups by_age coefficients",
        "recent": "estimates groups sensitivity",
        "rds": "estimates groups recruitments",
    }.items()
    for table in tables.split()
]
_TYPES = {"": pl.String, "f": pl.Float64, "i": pl.Int64, "b": pl.Boolean}
_MOST_LEVELS, _MOST_SOURCES_TO_SEARCH, _MOST_CELLS_TO_PROFILE = 60, 5, 1_000


def tidy_tables(
    results: Row, models: Mapping[str, Any], sources: Sequence[str], overlap: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    """`results` is results.json, and `overlap` has `history` and `cases`. None is empty."""
    linkage = results.get("linkage", {})
    rows: dict[str, Iterable[Row]] = {
        "overlap": [r | {"sources": _named(r["history"], sources)} for r in overlap.to_dicts()],
        "records": linkage.get("sources", ()),
        "stages": linkage.get("estimates", ()),
        **{name: linkage.get(name, ()) for name in ("exclusions", "rules", "agreement")},
        "checks": [c | {"columns": ", ".join(c["columns"])} for c in results["gate"]["checks"]],
        "warnings": [{"warning": warning} for warning in results["warnings"]],
    }
    estimates = {name: each for name, each in models.items() if isinstance(each, Estimate)}
    if estimates:
        rows |= _of_models(results, estimates, sources) | _of_first(
            results, *next(iter(estimates.items()))
        )
    tables = {name: _frame(name, rows.get(name, ())) for name in SCHEMAS}
    parts = {**results.get("corrections", {}), **results.get("models", {})}
    for name in FURTHER:
        frames = [
            pl.DataFrame(part[name], infer_schema_length=None).select(
                pl.lit(key).alias("analysis"), pl.exclude("analysis")
            )
            for key, part in parts.items()
            if part.get(name)
        ]
        tables[name] = pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame()
    return {name: table for name, table in tables.items() if table.height}


def empty(name: str) -> pl.DataFrame:
    return _frame(name, ())


def _frame(name: str, rows: Iterable[Row]) -> pl.DataFrame:
    schema = {
        key: _TYPES[kind] for key, _, kind in (c.partition(":") for c in SCHEMAS[name].split())
    }
    return pl.DataFrame([[row.get(key) for key in schema] for row in rows], schema, orient="row")


def _named(history: int, sources: Sequence[str]) -> str:
    return " + ".join(source for bit, source in enumerate(sources) if history >> bit & 1)


def _of_models(
    results: Row, models: Mapping[str, Estimate], sources: Sequence[str]
) -> dict[str, Iterable[Row]]:
    found: dict[str, list[Row]] = {
        "estimates": [],
        "completeness": [],
        "totals": [],
        "completeness_by": [],
    }
    for name, model in models.items():
        own = results["models"][name]
        whole = sorted(own["sources"]) == sorted(sources) and not own["left_out"]
        found["estimates"].append(own | {"model": name, "whole": whole})
        found["completeness"] += [
            row | {"model": name, "observed": round(row["observed"])}
            for row in model.completeness().to_dicts()
        ]
        for covariate in _covariates(model):
            split, subgroups = model._split(covariate)
            if subgroups.estimator.table.strata[split[covariate].key].n_unique() > _MOST_LEVELS:
                continue
            for key, table in (
                ("totals", model.totals(covariate)),
                ("completeness_by", model.completeness(covariate)),
            ):
                table, ordered = plots.as_levels(table)
                found[key] += [
                    row | {"model": name, "covariate": covariate, "ordered": ordered}
                    for row in table.to_dicts()
                ]
    return dict(found)


def _covariates(model: Estimate) -> list[str]:
    return list(dict.fromkeys(str(v) if v.form == "cut" else v.column for v in model._covariates))


def _of_first(results: Row, name: str, model: Estimate) -> dict[str, Iterable[Row]]:
    """The evidence around the estimate that the report leads with."""
    sample: Sample = model._sample
    plain, found = Uncertainty(None, model.level, None, results["provenance"]["seed"]), {}
    fit = model.best if isinstance(model, Selection) else model
    with suppress(NoEstimateError, InputError):
        found["dependence"] = Dependence(sample, None, "chapman", plain).pairs
    with suppress(NoEstimateError, InputError):
        if isinstance(model, Selection):
            found["models"] = model.models.with_columns(searched=True)
        elif 2 < len(model.sources) <= _MOST_SOURCES_TO_SEARCH:
            search = select_among(sample, None, Candidates(), Rule(), plain, Preparation())
            found["models"] = search.models.with_columns(searched=False)
    with suppress(NoEstimateError, InputError):
        if not isinstance(fit, Fit) and len(model.sources) == 2 and not model._covariates:
            fit = fit_formula(sample, ".", None, plain, Preparation())
        if isinstance(fit, Fit) and fit._solution.table.counts.size <= _MOST_CELLS_TO_PROFILE:
            curve = plots.profile_curve(fit._solution, model.level)
            found["profile"] = curve.with_columns(formula=pl.lit(str(fit._solution.problem.model)))
    rows: dict[str, Any] = {
        key: table.with_columns(model=pl.lit(name)).to_dicts() for key, table in found.items()
    }
    said = conditions(
        results, results["models"][name], rows.get("dependence", ()), _covariates(model)
    )
    return rows | {"conditions": [{"condition": a, "finding": b} for a, b in said]}
