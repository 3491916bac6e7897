"""Hides small counts in the tables of a study of surveys."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
import polars as pl

from crcdsl.core.result import Result, Tables
from crcdsl.core.table import Flags, Floats
from crcdsl.estimators.combining.consensus import Consensus
from crcdsl.report.hiding.suppression import hidden_parts, is_small, nulled

_VARIANTS = ("estimator", "method", "category")
"""Rows that differ only in these are of the same respondents."""
_FIRST_FIGURES = ("threshold", "respondents", "count")
_PARTS = ("positives", "recent", "in_category", "in_both")
_COUNTS = ("respondents", "count", *_PARTS)


@dataclass(frozen=True)
class ModelRole:
    """What a model's figures depend on, beside the counts in their own row."""

    subject: tuple[object, ...] = ()
    """Its survey and its outcome."""
    is_restricted: bool = False
    """Whether it lacks respondents that another model has, who could be counted by difference."""
    is_simple: bool = False
    """Whether its survey has no weights, strata, clusters or chains of recruitment."""
    tabulates: bool = False
    """Whether each row is from its own respondents alone, and not from a model of them all."""


def hide_in_surveys(
    models: Mapping[str, Result], roles: Mapping[str, ModelRole], below: int
) -> dict[str, Tables]:
    """By model, its `estimates` and `groups`. No other table is known to be safe."""
    tables = {n: model.tables() for n, model in models.items() if not roles[n].is_restricted}
    splits = {tuple(_labels(each["groups"])) for each in tables.values() if "groups" in each}
    kept = {
        name: _hidden(each, below, crossed=len(splits) > 1)
        for name, each in tables.items()
        if "estimates" in each
    }
    for name, rows in _hidden_by_any(kept, roles).items():
        kept[name]["groups"] = _without_figures(kept[name]["groups"], rows)
    partial = {
        roles[name].subject for name in kept if hides_any(models[name], kept[name], "groups")
    }
    for name, shown in kept.items():
        role = roles[name]
        if not role.tabulates and hides_any(models[name], shown):
            kept[name] = {key: _counts_alone(table) for key, table in shown.items()}
        elif role.subject in partial and not (role.tabulates and role.is_simple):
            # Its weights or its design effect would tell how the hidden groups differ.
            shown["estimates"] = _counts_alone(shown["estimates"])
    for name, model in models.items():
        parts = (
            [n for n in model.table["name"] if n in models]
            if isinstance(model, Consensus)
            else None
        )
        if parts is not None and all(
            n in kept and not hides_any(models[n], kept[n], "estimates") for n in parts
        ):
            kept[name] = tables[name]
    return {name: kept[name] for name in models if name in kept}


def hides_any(model: Result, shown: Tables, *names: str) -> bool:
    """Whether some tables of a model, or else any, lack a figure."""
    own = model.tables()
    return any(not shown[name].equals(own[name]) for name in names or shown if name in shown)


def _hidden_by_any(kept: Mapping[str, Tables], roles: Mapping[str, ModelRole]) -> dict[str, Flags]:
    """The groups that any model of a survey hides. Another would show how many they hold."""
    groups, hidden = {}, set[tuple[object, ...]]()
    for name, tables in kept.items():
        if (frame := tables.get("groups")) is not None:
            labels, counts = _labels(frame), frame.select(figure_columns(frame))
            groups[name] = [
                (roles[name].subject[:1], *labels, *row) for row in frame[labels].rows()
            ]
            is_blank = counts.select(pl.all_horizontal(pl.all().is_null())).to_series()
            hidden.update(compress(groups[name], is_blank))
    return {name: np.array([each in hidden for each in own]) for name, own in groups.items()}


def _counts_alone(frame: pl.DataFrame) -> pl.DataFrame:
    others = [name for name in figure_columns(frame) if name not in _COUNTS]
    return nulled(frame, np.ones(frame.height, bool), others)


def _hidden(tables: Tables, below: int, crossed: bool) -> Tables:
    estimates = tables["estimates"]
    times, counts = _labels(estimates), _counts(estimates)
    hidden, closed = np.zeros(estimates.height, bool), set()
    for time, rows in _rows_by(estimates, times).items():
        if is_small(counts[rows], below).any():
            closed.add(time)
            hidden[rows] = True
            if "category" in estimates and counts[rows[0], 0] >= below:
                hidden[rows] = hidden_parts(counts[rows, 1:2], below)
    found = {"estimates": _without_figures(estimates, hidden)}
    if (groups := tables.get("groups")) is None:
        return found
    labels, counts, hidden = _labels(groups), _counts(groups), np.zeros(groups.height, bool)
    levels = _rows_by(groups, labels)
    for time, rows in _rows_by(groups, times).items():
        parts = [each for each in levels.values() if each[0] in rows]
        own = [counts[each].ravel() for each in parts]
        if time in closed or crossed or len(labels) > len(times) + 1:
            # The margins of a table of several covariates would give a hidden part away.
            hidden[rows] = time in closed or is_small(counts[rows], below).any()
        else:
            width = max(map(len, own))
            flags = hidden_parts(np.array([np.pad(c, (0, width - len(c))) for c in own]), below)
            for each, flag in zip(parts, flags, strict=True):
                hidden[each] = flag
    return found | {"groups": _without_figures(groups, hidden)}


def figure_columns(frame: pl.DataFrame) -> list[str]:
    """The columns that follow those which name a row."""
    last = max(index for index, name in enumerate(frame.columns) if name in _FIRST_FIGURES)
    return frame.columns[last - (frame.columns[last - 1 : last] == ["threshold"]) :]


def _labels(frame: pl.DataFrame) -> list[str]:
    """Only the last label can be a variant. An earlier one of that name is the user's."""
    names = frame.columns[: -len(figure_columns(frame))]
    has_variants = "in_category" in frame or "prevalence" in frame
    return names[:-1] if names and names[-1] in _VARIANTS and has_variants else names


def _rows_by(frame: pl.DataFrame, labels: list[str]) -> dict[tuple[object, ...], list[int]]:
    found: dict[tuple[object, ...], list[int]] = {}
    for index, row in enumerate(frame.iter_rows(named=True)):
        found.setdefault(tuple(row[name] for name in labels), []).append(index)
    return found


def _counts(frame: pl.DataFrame) -> Floats:
    """(rows, counts): the people in all, then each part of them and the rest."""
    figures = frame.select(figure_columns(frame))
    total = figures["respondents" if "respondents" in figures else "count"]
    columns = [total, *(c for part in _parts(figures) for c in (part, total - part))]
    if "in_both" in figures:
        columns.append((figures["in_both"] / figures["share"] - figures["in_both"]).round())
    return np.column_stack([c.cast(pl.Float64).fill_nan(0).fill_null(0) for c in columns])


def _parts(figures: pl.DataFrame) -> Iterator[pl.Series]:
    stated = [name for name in _PARTS if name in figures]
    yield from (figures[name] for name in stated)
    # A share of a known number is a count. A mean may be one, of an outcome of 0 and 1.
    for name in ("prevalence", "discordant", "mean"):
        if name in figures and not stated and figures[name].is_between(0, 1).all():
            yield (figures[name] * figures["respondents"]).round()


def _without_figures(frame: pl.DataFrame, rows: Flags) -> pl.DataFrame:
    return nulled(frame, rows, figure_columns(frame))
