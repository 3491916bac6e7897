"""The edges of a study's period and its late reports: their correction, and the signs of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import combinations

import numpy as np
import polars as pl
from scipy.stats import hypergeom

from crcdsl.core.diagnostics import DATA, UNCOVERED, Diagnostic
from crcdsl.core.errors import NoEstimateError, StudyError
from crcdsl.core.result import Json
from crcdsl.core.table import Flags, Floats, histories
from crcdsl.engines.protocol import Engine
from crcdsl.inference.truncation import DatedCases, Reports, Truncation
from crcdsl.linkage.cases import dated_cases
from crcdsl.study.config.loading import Study

_EPOCH = date(1970, 1, 1)
_MOST_CASES_CHECKED, _LONGEST_SPAN = 100_000, 10 * 365
_NOTABLE_BIAS, _SURE_Z, _FEW_DUE = 0.02, 2.5, 5
_LULL, _STRAYS, _WHOLE_LAG = 30, 20, 0.75
_LAST_SHARES, _FALLEN, _CHANCE = (0.02, 0.04, 0.07, 0.12, 0.2), 0.8, 1e-4
_SHARE_BEFORE = 0.6


@dataclass(frozen=True)
class Reweighting:
    """What the correction adds to one model's table."""

    levels: pl.DataFrame
    """The model's covariates, and `_kept`."""
    added: Floats
    """(1 + draws, levels, 2**sources)."""
    words: tuple[str, ...]

    @classmethod
    def of(
        cls, engine: Engine, study: Study, covariates: Sequence[str], where: str | None
    ) -> "Reweighting | None":
        if not study.plan.period and not study.reported:
            return None
        rows = dated_cases(engine, study.plan, covariates, where)
        levels = rows.select(*covariates, _kept=pl.col("_meets").fill_null(False))
        level = levels.to_struct().rank("dense").to_numpy().astype(np.intp) - 1
        first = np.unique(level, return_index=True)[1]
        truncation = replace(_truncation(engine, study, rows), breaks=_breaks(rows, levels))
        for day in (_EPOCH + timedelta(each) for each in truncation.thin_days()):
            if rows.filter(pl.col("_date") >= day).sort("_date")["_meets"].head(1).any():
                raise NoEstimateError(
                    f"The lists hold too few of the cases from {day} on to make up for the rest.",
                    "Make the levels of time longer, or leave that one out by `where`.",
                )
        added, data = truncation.tables(level, len(first)), truncation.data
        kept = data.cases * rows["_kept"].to_numpy()
        added -= np.bincount(level * added.shape[2] + data.history, kept, added[0].size).reshape(
            added[0].shape
        )
        words = ["the edges of the period"] * bool(study.plan.period)
        return cls(levels[first], added, (*words, *["late reports"] * bool(study.reported)))


def late_reports(engine: Engine, study: Study) -> list[Json]:
    """For each list that says when its records came, by year: its cases so far and eventually."""
    if not study.reported:
        return []
    rows = dated_cases(engine, study.plan, [], None)
    eventual = _truncation(engine, study, rows)
    years = rows["_date"].dt.year()
    eventual = replace(eventual, breaks=_breaks(rows, years.to_frame()))
    so_far = replace(eventual, reports={})
    level = years.rank("dense").fill_null(0).to_numpy().astype(np.intp)
    names, on = [None, *years.drop_nulls().unique().sort()], histories(len(study.sources))
    held = [each.tables(level, len(names))[0] @ on for each in (so_far, eventual)]
    return [
        {"source": source, "year": year, "so_far": before[bit], "eventual": after[bit]}
        for bit, source in enumerate(study.sources)
        for year, before, after in zip(names, *(each.tolist() for each in held), strict=True)
        if source in study.reported and after[bit]
    ]


def check_dates(engine: Engine, study: Study, cases: int) -> tuple[Study, list[Diagnostic]]:
    """The study, with a period if its lists are cut unevenly, and what their dates warn of."""
    if not (field := study.plan.dated):
        return study, []
    rows = dated_cases(engine, study.plan, [], None, 1 + cases // _MOST_CASES_CHECKED)
    data, day = _dated(study, rows), rows["_date"].cast(pl.Float64).to_numpy()
    # A `keep` that is no condition is refused later.
    is_kept = (rows["_kept"].cast(pl.String) == "true").to_numpy()
    if len(kept := np.unique(day[is_kept & np.isfinite(day)])) < 2:
        return study, []
    start, end = int(kept[0]), int(kept[-1])
    truncation, inside = Truncation(data, start, end), ~((day < start) | (day > end))
    if not study.plan.period and (
        study.reported or end - start > _LONGEST_SPAN or not _is_biased(truncation, inside)
    ):
        return study, [*_trailing(study, data, is_kept, (start, end))]
    # What a delay takes past the end is corrected for.
    last = max(end - truncation.long_delay, (start + end) // 2)
    warnings = [*_trailing(study, data, is_kept, (start, last))]
    delays = tuple(truncation.delays.items()) if any(truncation.delays.values()) else ()
    if study.plan.period:
        return replace(study, plan=replace(study.plan, delays=delays)), warnings
    period = _EPOCH + timedelta(start), _EPOCH + timedelta(end)
    taken = DATA.warning(
        "period_assumed",
        "The lists give a case different dates, so some of its records fall outside their list's "
        "window. The estimate is corrected for that. To confirm the period, write under [cases]: "
        'period = {{ field = "{field}", from = {start}, to = {end} }}',
        field=field,
        start=str(period[0]),
        end=str(period[1]),
    )
    return replace(study, plan=replace(study.plan, period=period, delays=delays)), [
        taken,
        *warnings,
    ]


def _is_biased(truncation: Truncation, inside: Flags) -> bool:
    """Whether Petersen's estimate, pooled over the pairs, is out by more than chance explains."""
    data, on = truncation.data, histories(truncation.data.days.shape[1])
    edges = np.array(truncation.windows) == [truncation.start, truncation.end]
    if (
        not edges.any()
        or not np.nanmax(np.fmax.reduce(data.days, 1) - np.fmin.reduce(data.days, 1))
        or _holds_late_records(truncation)
    ):
        return False
    plain = np.bincount(data.history[inside], data.cases[inside], len(on))
    counts = np.vstack([plain, truncation.tables(np.zeros_like(data.history), 1)[:, 0]])
    pairs = [(on[:, a], on[:, b]) for a, b in combinations(range(on.shape[1]), 2)]
    products = sum((counts @ a) * (counts @ b) for a, b in pairs)
    sizes = products / np.maximum(sum(counts @ (a & b) for a, b in pairs), 1e-9)
    return bool(abs(sizes[0] - sizes[1]) > max(_NOTABLE_BIAS * sizes[1], _SURE_Z * sizes[2:].std()))


def _holds_late_records(truncation: Truncation) -> bool:
    """Whether the latest list was not cut after all: its dates then lag as its linked ones do."""
    first, *_, last = truncation.delays
    data, means, variance = truncation.data, [], 0.0
    for days in data.days.T[[first, last]]:
        if not (
            cases := data.cases * ((days >= truncation.start) & (days <= truncation.end))
        ).any():
            return False
        means.append(np.average(np.nan_to_num(days), weights=cases))
        variance += (truncation.end - truncation.start) ** 2 / 12 / cases.sum()
    both = np.isfinite(gaps := data.days[:, last] - data.days[:, first])
    lag = gaps[both] @ data.cases[both] / max(data.cases[both].sum(), 1)
    return bool(means[1] - means[0] > max(_WHOLE_LAG * lag, 3 * math.sqrt(variance)))


def _trailing(
    study: Study, data: DatedCases, kept: Flags, span: tuple[int, int]
) -> Iterator[Diagnostic]:
    """A list that holds far fewer of the other lists' cases in the last days than before."""
    for bit, (name, entry) in enumerate(study.file.sources.items()):
        # Its own dates would move just the cases that it holds.
        day = np.fmin.reduce(np.delete(data.days, bit, axis=1), axis=1)
        if not (is_judged := kept & (day >= span[0]) & (day <= span[1])).any():
            continue
        # Mistyped years lie far out.
        start, end = np.quantile(day[is_judged], [0.01, 0.99])
        elsewhere, on = data.cases * is_judged, data.history >> bit & 1
        for share in () if entry.reported or entry.covers else _LAST_SHARES:
            cut = end - math.ceil(share * (end - start))
            last, before = day > cut, (day <= cut) & (day > cut - _SHARE_BEFORE * (end - start))
            (n, held), (m, earlier) = (
                (elsewhere @ x, elsewhere @ (x * on)) for x in (last, before)
            )
            if (
                held * m < _FALLEN * earlier * n
                and hypergeom.cdf(held, n + m, held + earlier, n) < _CHANCE
            ):
                yield UNCOVERED.warning(
                    "trails_off",
                    "{source} trails off: in the last {days:,.0f} days it holds {now:.0%} of the "
                    "other lists' cases, after {earlier:.0%} before. If its records come late, "
                    "state `reported` and `as_of`. If it ends sooner, state a `period` or what it "
                    "`covers`.",
                    source=name,
                    days=end - cut,
                    now=held / n,
                    earlier=earlier / m,
                )
                break


def _breaks(rows: pl.DataFrame, covariates: pl.DataFrame) -> list[int]:
    """The days on which a covariate that follows from the date, such as the month, changes."""
    found, cases = set[int](), pl.col("_cases")
    for values in covariates:
        dated = rows.select("_cases", day=pl.col("_date").cast(pl.Int32), value=values)
        each = dated.drop_nulls().group_by("day", "value").sum()
        usual = each.sort("day", -cases, "value").unique("day", keep="first", maintain_order=True)
        starts = usual.filter(pl.col("value") != pl.col("value").shift())["day"]
        total, expected = (int(x["_cases"].sum()) for x in (each, usual))
        commonest = int(each.group_by("value").agg(cases.sum())["_cases"].top_k(1).sum())
        # Of any other covariate, each case of a rarer level is an exception or makes a break.
        if total - expected + len(starts) <= (total - commonest) / 4:
            found |= {*starts}
    return sorted(found)


def _latest(tallies: Sequence[pl.DataFrame]) -> int:
    """The last day on which a record came. One mistyped date must not stand for it."""
    days, records = np.vstack([tally.to_numpy()[:, 1:] for tally in tallies]).T
    known = np.unique(days)
    for last in known[:-1][np.diff(known) > _LULL]:
        after = records[days > last].sum()
        if records[(days <= last) & (days > last - _LULL)].sum() >= _STRAYS * after:
            raise StudyError(
                f"Records were `reported` until {_EPOCH + timedelta(int(last))}, and {after:,} "
                "much later, so it is not clear when the lists were drawn.",
                "State `as_of` under [cases].",
            )
    return int(known[-1])


def _dated(study: Study, rows: pl.DataFrame) -> DatedCases:
    history = rows[study.sources].to_numpy().astype(np.intp) @ (1 << np.arange(len(study.sources)))
    days = rows.select(pl.col(r"^_date_\d+$").cast(pl.Float64)).to_numpy()
    return DatedCases(history, days, rows["_cases"].to_numpy() * 1.0)


def _truncation(engine: Engine, study: Study, rows: pl.DataFrame) -> Truncation:
    data, plan = _dated(study, rows), study.plan
    tallies: Mapping[int, pl.DataFrame] = {
        source.number: engine.fetch(
            "report_delays",
            table="all_cases",
            fields=[f"_{key}_{source.number}" for key in ("date", "reported")],
        )
        .drop_nulls()
        .cast(pl.Int64)
        for source in plan.sources
        if source.reported
    }
    for number in (n for n, tally in tallies.items() if tally.is_empty()):
        problem = f"No record of {study.sources[number]} has both `reported` and {plan.dated}."
        raise StudyError(problem, "Check those fields.")
    stated = study.file.cases.as_of
    as_of = (stated - _EPOCH).days if stated else _latest([*tallies.values()]) if tallies else 0
    reports = {
        number: Reports(as_of - own[:, 0], own[:, 1] - own[:, 0], own[:, 2] * 1.0)
        for number, own in ((number, tally.to_numpy()) for number, tally in tallies.items())
    }
    if plan.period:
        start, end = ((day - _EPOCH).days for day in plan.period)
        return Truncation(data, start, min(end, as_of) if reports else end, True, reports, as_of)
    days = data.days[data.days <= as_of]
    start, end = max(int(days.min()), as_of - _LONGEST_SPAN), int(days.max())
    # The last days may be empty only because nothing of them has arrived yet.
    due = sum(np.maximum(as_of - end - x.delay, 0) @ x.records for x in reports.values())
    end = as_of if due < _FEW_DUE * (end - start + 1) else end
    return Truncation(data, min(start, end), end, False, reports, as_of)
