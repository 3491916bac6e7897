"""Where each list operates: as `covers` says, as empty cells say, or as its absence shows.

Its cells elsewhere are structural zeros (Zwane, van der Pal-de Bruin and van der Heijden 2004).
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import ASSUMED, COVERAGE, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import counted, listed, suggestion
from crcdsl.core.table import CaptureTable, Cells, Flags, Partition
from crcdsl.formula.strata import levels_by_row
from crcdsl.formula.terms import Variable
from crcdsl.ingest.cells import cases_in
from crcdsl.ingest.raw import RawTable, distinct_names
from crcdsl.ingest.values import NO, clean_text, parse_presence

_MOST_STRAYS, _LEVEL = 0.1, "_level of coverage"
_SURPRISE = 14
"""Minus the log of the probability below which a list's absence is no chance."""
_UNLIKELY, _FEWEST_GAPS, _SHARE_OF_GAPS = 7, 5, 0.15
Lists = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Coverage:
    variable: Variable
    """The column that was added to say which lists a case could be on."""
    absent: Mapping[str, Collection[str]]
    """By its level, the lists that do not operate."""
    stated: Collection[str]

    def follows_from(self, cells: Cells, covariates: Sequence[Variable]) -> bool:
        """Whether each of their strata has one coverage."""
        own = cells.covariates[self.variable.column].alias(_LEVEL)
        if not covariates:
            return own.n_unique() == 1
        levels = levels_by_row(cells, covariates)
        rows = levels.with_columns(own).drop_nulls(levels.columns)
        return rows.n_unique() == rows.n_unique(levels.columns)

    def of_strata(
        self, table: CaptureTable, cells: Cells, covariates: Sequence[Variable], lists: Lists
    ) -> Flags:
        """(strata, sources). `cells` have the covariates, and this one."""
        level = cells.covariates[self.variable.column].alias(_LEVEL)
        rows = pl.DataFrame([level, *(levels_by_row(cells, covariates) if covariates else ())])
        levels = rows.drop_nulls().unique()
        if covariates:
            keys = levels.columns[1:]
            known = levels.with_columns(pl.col(key).cast(table.strata[key].dtype) for key in keys)
            levels = table.strata.join(known, on=keys, how="left", maintain_order="left")
        operate = {
            name: [not {*own} <= {*absent} for own in lists.values()]
            for name, absent in self.absent.items()
        }
        covered = np.array([operate.get(name, [True] * len(lists)) for name in levels[_LEVEL]])
        seen = levels[_LEVEL].is_not_null().to_numpy()
        if self.variable in covariates:
            # The part of a stratum that has no case is taken not to exist.
            return np.asarray(covered & seen[:, None])
        for groups in _each_covariate(table):
            nowhere = groups.sums(covered & seen[:, None]) == 0
            covered &= ~nowhere[groups.labels] | seen[:, None]
        return covered


def read_coverage(
    raw: RawTable, lists: Lists, count: str | None, covers: object
) -> tuple[RawTable, Coverage | None]:
    """The table with a column for the coverage, and no case on a list that does not operate."""
    columns = [name for own in lists.values() for name in own]
    raw, operates = _empty_cells(raw, columns, count) if count else (raw, {})
    if not isinstance(covers, Mapping | None):
        raise InputError(
            f"`covers` is {covers!r}.", "Give a condition for each source that needs one."
        )
    for source, condition in (covers or {}).items():
        from crcdsl.ingest.where import rows_where

        if source not in (*lists, *columns):
            hint = suggestion(str(source), columns, "sources")
            raise InputError(f'`covers` names "{source}", which is no source.', hint)
        inside = rows_where(raw, condition, (), f"`covers` of {source}")
        for name in lists.get(source, [source]):
            on = parse_presence(raw, raw.column(name))
            operates[name] = inside.zip_with(inside.is_not_null(), on.set(~on, None))
    if not operates:
        return raw, None
    raw = _without_strays(raw, columns, count, operates)
    patterns = pl.DataFrame(operates)
    absent = {
        row: [name for name, inside in zip(operates, row, strict=True) if not inside]
        for row in patterns.drop_nulls().unique().rows()
    }
    names = [
        f"without {listed(each, most=12)}" if each else "all lists" for each in absent.values()
    ]
    name = distinct_names([*raw.frame.columns, "coverage"])[0][-1]
    known = pl.DataFrame(list(absent), patterns.schema, orient="row").with_columns(
        pl.Series(name, names, pl.String)
    )
    levels = patterns.join(known, on=patterns.columns, how="left", maintain_order="left")[name]
    coverage = Coverage(
        Variable(name, "category"), dict(zip(names, absent.values(), strict=True)), [*operates]
    )
    return replace(raw, frame=raw.frame.with_columns(levels)), coverage


def _empty_cells(
    raw: RawTable, columns: Sequence[str], count: str
) -> tuple[RawTable, dict[str, pl.Series]]:
    """In a stratum where a list does not operate, its column is blank, or its counts are."""
    own = [str(raw.find(name)) for name in (*columns, count)]
    gaps = [clean_text(raw, raw.frame[name]).is_null() for name in own]
    strata = raw.frame.drop(own)
    if raw.options.hidden is not None or not strata.width or not any(gap.any() for gap in gaps):
        return raw, {}
    stratum, blank, operates = strata.to_struct().rank("dense"), gaps[-1], {}

    def per_stratum(flags: pl.Series) -> pl.Series:
        rows = pl.DataFrame({"flag": flags, "stratum": stratum})
        return rows.select(pl.col("flag").sum().over("stratum")).to_series()

    for name, gap in zip(columns, gaps, strict=False):
        values = raw.column(name)
        noes = values.filter(clean_text(raw, values).str.to_lowercase().is_in([*NO, "0.0"]))
        if gap.any() and len(noes) and not per_stratum(~gap).filter(gap).sum():
            operates[name] = ~gap
            raw = _with(raw, name, noes.head(1), gap)
    explained = ~_on_any(raw, columns)
    found = {}
    for name in columns:
        on = parse_presence(raw, raw.column(name))
        absent = (per_stratum(on & blank) > 1) & (per_stratum(on & ~blank) == 0)
        if (absent := absent & (per_stratum(~blank) > 0)).any():
            found[name], explained = ~absent & operates.get(name, True), explained | (absent & on)
    if not found or (blank & ~explained).any():
        return raw, operates
    return _with(raw, count, _zero(raw.column(count)), blank), operates | found


def _without_strays(
    raw: RawTable, columns: Sequence[str], count: str | None, operates: Mapping[str, pl.Series]
) -> RawTable:
    """Outside its area a list counts for nothing. A case on it alone is then unobserved."""
    for name, inside in operates.items():
        on = parse_presence(raw, raw.column(name))
        if not (stray := on & ~inside.fill_null(True)).any():
            continue
        cases = cases_in(raw.only(on), count)
        if not (outside := int(cases.filter(stray.filter(on)).sum())):
            continue
        if outside > _MOST_STRAYS * int(cases.sum()):
            raise InputError(
                f"{name} holds {counted(outside, 'case')} where `covers` says that it does not "
                "operate.",
                "Correct the condition, or leave those records out.",
            )
        flags = (on & ~stray).cast(pl.Int8).cast(pl.String if raw.is_text else pl.Int8)
        warning = COVERAGE.warning(
            "outside_coverage",
            "{source} holds {cases} where it does not operate. The estimate does without those "
            "records.",
            source=name,
            cases=counted(outside, "case"),
        )
        frame = raw.frame.with_columns(flags.alias(str(raw.find(name))))
        raw = replace(raw, frame=frame, warnings=[*raw.warnings, warning], distinct=True)
    return raw


def _with(raw: RawTable, name: str, value: pl.Series, rows: pl.Series) -> RawTable:
    filled = value.new_from_index(0, len(rows)).zip_with(rows, raw.column(name))
    return replace(raw, frame=raw.frame.with_columns(filled.alias(str(raw.find(name)))))


def _zero(like: pl.Series) -> pl.Series:
    return pl.Series([0]).cast(like.dtype)


def _on_any(raw: RawTable, columns: Sequence[str]) -> pl.Series:
    on = pl.DataFrame([parse_presence(raw, raw.column(name)) for name in columns])
    return on.select(pl.any_horizontal(pl.all())).to_series()


def gaps_of(table: CaptureTable, stated: Collection[str]) -> Flags:
    """(strata, sources): where a list has no case in a stratum or a level, beyond all chance."""
    held, cases = table.by_source(), table.counts.sum(axis=1)
    alone, gaps = table.counts[:, 1 << np.arange(len(table.sources))], np.zeros(held.shape, bool)
    for bit in (n for n, source in enumerate(table.sources) if source not in stated):
        there = held[:, bit] > 0
        elsewhere = (cases - alone[:, bit])[there].sum()
        share = (held - alone)[there, bit].sum() / (elsewhere + 1)
        surprise = -cases * math.log1p(-share) / (table.dispersion or 1)
        for groups in (Partition(np.arange(len(cases)), len(cases)), *_each_covariate(table)):
            each, is_empty = groups.sums(surprise), groups.sums(there) == 0
            # Small areas prove nothing singly, but may do so by their number.
            telling = is_empty[each > _UNLIKELY]
            are_many = telling.sum() >= max(_FEWEST_GAPS, _SHARE_OF_GAPS * len(telling))
            least = _UNLIKELY / 2 if are_many else _SURPRISE + math.log(len(groups))
            gaps[:, bit] |= (is_empty & (each > least))[groups.labels]
    return gaps


def with_gaps(
    table: CaptureTable, stated: Collection[str]
) -> tuple[CaptureTable, list[Diagnostic]]:
    """The table in which a list does not operate in its gaps."""
    if not table.strata.width:
        return table, []
    gaps, warnings = gaps_of(table, stated), []
    covered = ~gaps if table.covered is None else ~gaps & table.covered
    for source, gap in zip(table.sources, gaps.T, strict=True):
        if gap.any():
            warnings.append(
                COVERAGE.warning(
                    "undeclared_gap",
                    "{source} has no case{where}, so it is taken not to operate there. To confirm "
                    "that, or to say otherwise, state what it `covers`.",
                    source=source,
                    where=table.where(gap & table.occupied),
                )
            )
    table = table if covered.all() else replace(table, covered=covered)
    if (lone := table.lone & table.occupied).any():
        warnings.append(
            ASSUMED.warning(
                "one_list_alone",
                "Only one list operates{where}. Its completeness there is borrowed from the other "
                "strata, and no data can test that.",
                where=table.where(lone),
            )
        )
    return table, warnings


def _each_covariate(table: CaptureTable) -> Iterator[Partition]:
    return (table.groups([name])[1] for name in table.strata.columns)
