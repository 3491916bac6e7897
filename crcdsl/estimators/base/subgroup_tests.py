"""Tests on the completeness of subgroups, as tidy tables."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import MODEL, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.table import Cells, Flags, Floats
from crcdsl.estimators.base.captures import Captures
from crcdsl.formula.strata import complete_table
from crcdsl.formula.terms import Variable
from crcdsl.inference import contrasts
from crcdsl.inference.crosstabs import notified_against_not
from crcdsl.inference.tidy import labelled
from crcdsl.loglinear.sizes import Estimator

_USUAL_LEVEL = 0.05
_MOST_ENTRIES = 500_000_000


def trend(estimator: Estimator, by: Mapping[str, Variable], of: Mapping[str, int]) -> pl.DataFrame:
    if len(by) != 1:
        raise InputError("A trend runs along one covariate.", 'For example: trend("year")')
    levels, groups = _groups(estimator, by)
    scores = _scores(levels.to_series())
    rows = []
    for name, source_mask in of.items():
        parts = [strata & estimator.table.reached(source_mask) for strata in groups]
        held = [row for row, part in enumerate(parts) if estimator.size(part).estimate]
        gaps = contrasts.gaps(estimator, [parts[row] for row in held], source_mask)
        rows.append((name, *(contrasts.trend(gaps, scores[held]) if held[1:] else [None] * 4)))
    figures = dict.fromkeys(["slope", "z", "p_value", "adjusted_p_value"], pl.Float64)
    return pl.DataFrame(rows, schema=pl.Schema({"source": pl.String, **figures}), orient="row")


def evenness(
    estimator: Estimator, by: Mapping[str, Variable], of: Mapping[str, int]
) -> pl.DataFrame:
    levels, groups = _groups(estimator, by)
    rows = []
    for name, source_mask in of.items():
        gaps = contrasts.gaps(estimator, groups, source_mask)
        test = contrasts.evenness(gaps)
        for cases, estimated in zip(gaps.cases, gaps.sizes / gaps.sizes.sum(), strict=True):
            share = cases / gaps.cases.sum() if gaps.cases.any() else np.nan
            rows.append((name, round(cases), share, estimated, share / estimated, *test))
    schema = pl.Schema(
        {
            "source": pl.String,
            "observed": pl.Int64,
            **dict.fromkeys(["share", "estimated_share", "ratio", "chi2"], pl.Float64),
            "df": pl.Int64,
            **dict.fromkeys(["p_value", "adjusted_p_value"], pl.Float64),
        }
    )
    figures = pl.DataFrame(rows, schema=schema, orient="row").fill_nan(None)
    return labelled(pl.concat([levels] * len(of)), figures)


def notified(
    captures: Captures, by: Mapping[str, Variable], of: Mapping[str, int], level: float
) -> tuple[pl.DataFrame, list[Diagnostic]]:
    """With its warnings."""
    if len(captures.sources) < 2:
        raise InputError("One list cannot show which cases it lacks.", "That takes a second list.")
    captures.require_whole_population("`notified`")
    cells = captures.cells(list(by.values()), incomplete=True)
    known = np.ones(len(cells.counts), dtype=bool)
    for column in cells.covariates:
        known &= column.is_not_null().to_numpy()
    parts = cells.history[known], cells.counts[known], cells.covariates.filter(known)
    table = complete_table(Cells(cells.sources, *parts), list(by.values()))
    levels, groups = table.only(table.occupied).groups([each.key for each in by.values()])
    if len(groups) < 2:
        raise InputError("There is only one subgroup.", "Name a covariate with several levels.")
    levels.columns = list(by)
    counts = groups.sums(table.counts[table.occupied])
    figures, warnings = notified_against_not(counts, of, level), []
    if unknown := round(cells.counts[~known].sum()):
        warnings.append(
            MODEL.warning(
                "notified_unknown",
                "The comparison of notified cases leaves out {cases} whose {by} is missing. To "
                'keep them, give them a level such as "unknown".',
                cases=counted(unknown, "case"),
                by=listed(by, last="or"),
            )
        )
    if len(sparse := figures.filter("sparse")["source"].unique(maintain_order=True)):
        warnings.append(
            MODEL.warning(
                "notified_sparse",
                "For {sparse}, the counts are too small for the chi-squared test of notified "
                "cases. Group some levels.",
                sparse=listed(sparse),
            )
        )
    return labelled(pl.concat([levels] * len(of)), figures), warnings


def disagreements(table: pl.DataFrame, what: str) -> list[Diagnostic]:
    differ = (pl.col("p_value") < _USUAL_LEVEL) != (pl.col("adjusted_p_value") < _USUAL_LEVEL)
    sources = table.filter(differ)["source"].unique(maintain_order=True)
    if sources.is_empty():
        return []
    return [
        MODEL.warning(
            "tests_disagree",
            "For {sources}, the textbook test of {what} and the adjusted one disagree at 5%. Trust "
            "the adjusted one: the other takes the estimated totals as known.",
            sources=listed(sources),
            what=what,
        )
    ]


def _groups(estimator: Estimator, by: Mapping[str, Variable]) -> tuple[pl.DataFrame, list[Flags]]:
    """The subgroups that have cases."""
    levels, groups = estimator.table.groups([variable.key for variable in by.values()])
    if len(groups) * estimator.table.counts.size > _MOST_ENTRIES:
        raise InputError(
            f"The test would compare {len(groups):,} subgroups on {estimator.table.counts.size:,} "
            f"cells. Their product may be {_MOST_ENTRIES:,} at most.",
            "Group the levels, for instance with cut().",
        )
    held = [row for row, strata in enumerate(groups) if estimator.size(strata).estimate]
    if len(held) < 2:
        raise InputError("There is only one subgroup.", "Name a covariate with several levels.")
    named = [column.alias(name) for column, name in zip(levels[held], by, strict=True)]
    return pl.DataFrame(named), [groups[row] for row in held]


def _scores(levels: pl.Series) -> Floats:
    """Numbers as they are, dates in years, and bands by their rank."""
    if levels.dtype in (pl.Date, pl.Datetime):
        levels = levels.dt.epoch("d") / 365.25
    if levels.dtype == pl.Enum:
        levels = levels.to_physical()
    scores = levels.cast(pl.Float64, strict=False)
    if scores.has_nulls() or scores.n_unique() < 2:
        raise InputError(
            f'The levels of "{levels.name}" have no order to follow.',
            "A trend needs numbers, dates or cut(). For other levels, see representativeness.",
        )
    return scores.to_numpy()
