"""The results of a study of lists, for a paper. They come from its tidy tables alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from crcdsl.core.document import (
    Cell,
    Chart,
    Figure,
    Paragraph,
    Row,
    Show,
    Table,
    estimated,
    estimated_bounds,
    table,
    unseen,
)
from crcdsl.core.formatting import confidence, decimals, p_text, span, tenths, whole
from crcdsl.core.phrasing import counted, listed
from crcdsl.report.answer.summary_text import (
    Named,
    caveat_sentences,
    correction_sentences,
    method_text,
    rows_of,
    upper_limit,
)
from crcdsl.report.paper.document import Captioned, Exhibit
from crcdsl.report.paper.flow import flow_diagram
from crcdsl.report.study_text import agreement_sentence

_MOST_RIVALS, _MOST_COLUMNS = 12, 4


def share(row: Row, key: str) -> str:
    """`28% (20 to 36)`, with a decimal only where the interval is narrow."""
    if row[key] is None:
        return "hidden"
    lower, upper = row["lower"], row["upper"]
    if upper == 0:
        return "0%"
    places = int(None not in (lower, upper) and upper - lower < 0.05)

    def show(value: float | None) -> str:
        return decimals(value and 100 * value, places)

    return f"{show(row[key])}% ({span(lower, upper, show)})"


def total(row: Row) -> str:
    """`366 (290 to 518)`."""
    return "hidden" if row["estimate"] is None else f"{estimated(row)} ({estimated_bounds(row)})"


def shown(key: str, show: Show = whole) -> Cell:
    return lambda row: "hidden" if row[key] is None else show(row[key])


@dataclass(frozen=True)
class ListResults:
    tables: Named
    sources: Sequence[str]
    review: Row
    """Its counts, unless they could give a hidden one away."""

    def paragraphs(self) -> list[Paragraph]:
        parts = (self._flow(), self._estimate(), self._others())
        return [Paragraph(text) for text in map(" ".join, parts) if text]

    def exhibits(self) -> Iterator[Exhibit]:
        if rows := rows_of(self.tables, "records"):
            yield flow_diagram(rows, self._counted("not_kept"), self._observed)
        if len(self.sources) > 1 and "overlap" in self.tables:
            caption = "Observed cases, by the sources that held them."
            caption += " Areas are not to scale." * (len(self.sources) < 4)
            yield Figure(Chart("overlap", self.tables["overlap"], sources=self.sources), caption)
        if not (estimates := rows_of(self.tables, "estimates")):
            return
        main = estimates[0]
        intervals = {row["model"]: f"({confidence(row['level'])} interval)" for row in estimates}
        interval = intervals[main["model"]]
        yield Captioned(self._of_sources(main, interval), "The sources and their completeness.")
        rows = [{**r, "Model": r["model"], "Method": method_text(r)} for r in estimates]
        figures = {"Observed": shown("observed"), f"Total {interval}": self._total}
        if rows[1:]:
            yield Captioned(table(rows, ["Model", "Method"], figures), "The study's estimates.")
        if rivals := rows_of(self.tables, "models"):
            yield self._of_rivals(rivals, interval)
        totals = rows_of(self.tables, "totals")
        for name in dict.fromkeys(row["covariate"] for row in totals):
            model = next(row["model"] for row in totals if row["covariate"] == name)
            yield from self._of_strata(name, model, intervals[model])
        rates = rows_of(self.tables, "rates")
        for name in dict.fromkeys(row["analysis"] for row in rates):
            own = [row for row in rates if row["analysis"] == name]
            yield self._of_rates(own, intervals.get(name, interval))

    def _total(self, row: Row) -> str:
        """With its level, where that is not the first estimate's."""
        is_other = bool(row["level"] != self.tables["estimates"]["level"][0])
        return total(row) + f", at {confidence(row['level'])}" * is_other

    @property
    def _observed(self) -> int | None:
        counts = [row["cases"] for row in rows_of(self.tables, "overlap")]
        return None if None in counts or not counts else sum(counts)

    def _counted(self, key: str, name: str = "records") -> int | None:
        counts = [row[key] for row in rows_of(self.tables, name)]
        return None if None in counts else sum(counts)

    def _flow(self) -> Iterator[str]:
        if "records" in self.tables and (records := self._counted("records")):
            yield f"The sources held {counted(records, 'record')} (Figure 1)."
            fates = {
                "excluded": "were excluded",
                "merged": "were merged as duplicates",
                "not_kept": "were of cases outside the study's definition",
            }
            if said := [
                f"{n:,} {words}" for key, words in fates.items() if (n := self._counted(key))
            ]:
                yield f"Of these, {listed(said)}."
        if "rules" in self.tables and (links := self._counted("links", "rules")):
            yield f"Linkage made {counted(links, 'link')}."
        if (review := self.review).get("accepted") or review.get("rejected"):
            yield (
                f"Reviewers accepted {counted(review['accepted'], 'pair')} and rejected "
                f"{review['rejected']:,}, which left {review['open']:,} in doubt."
            )
        yield from filter(None, [agreement_sentence(review)])
        if "link_errors" in self.tables:
            missed, false = (
                whole(self._counted(key, "link_errors")) for key in ("missed", "false")
            )
            yield f"We estimate that it missed {missed} true links and made {false} false ones."
        if self._observed and len(self.sources) > 1:
            rows = rows_of(self.tables, "overlap")
            several = sum(row["cases"] for row in rows if row["history"].bit_count() > 1)
            figure = 1 + ("records" in self.tables)
            yield (
                f"There were {counted(self._observed, 'distinct case')}, of which {several:,} were "
                f"in more than one source (Figure {figure})."
            )

    def _estimate(self) -> Iterator[str]:
        if not (estimates := rows_of(self.tables, "estimates")):
            return
        main, tables = estimates[0], self.tables
        reach = f"{confidence(main['level'])} interval {estimated_bounds(main)}"
        reach = "no interval" if main["interval"] == "none" else reach
        if limit := upper_limit(tables, main):
            yield f"The total was {limit[0].lower()}{limit[1:]}."
        else:
            yield f"We estimated a total of {estimated(main)} cases ({reach})."
        for text in caveat_sentences(tables, main):
            yield text.replace("`estimate`", "a Bayesian model of every pair of sources")
        if main["observed"] is not None and not limit:
            seen = whole(main["observed"])
            if main["observed"] != self._observed:
                yield f"After the model's restrictions and corrections, {seen} cases were observed."
            yield f"About {unseen(main)} cases were in no source."
        yield from correction_sentences(tables, main["model"])
        shares = [f"{share(r, 'completeness')} for {r['source']}" for r in self._completeness(main)]
        yield f"Completeness was {listed(shares, most=30)} (Table 1)."

    def _others(self) -> Iterator[str]:
        _, *others = rows_of(self.tables, "estimates") or [{}]
        if said := [
            f"{self._total(row)} by the model “{row['model']}”"
            for row in others
            if not row["where"]
        ]:
            yield f"The study's other estimates were {listed(said)} (Table 2)."
        yield from limitations(self.tables)
        if "estimates" in self.tables:
            yield (
                "The total rests on an assumption that the data cannot test, about how the cases "
                "that every source missed compare with the others."
            )

    def _completeness(self, main: Row) -> list[Row]:
        return [r for r in rows_of(self.tables, "completeness") if r["model"] == main["model"]]

    def _of_sources(self, main: Row, interval: str) -> Table:
        records = {row["source"]: row["records"] for row in rows_of(self.tables, "records")}
        figures: dict[str, Cell] = {
            "Cases": shown("observed"),
            f"Completeness {interval}": lambda row: share(row, "completeness"),
        }
        if records:
            figures = {
                "Records": lambda row: (
                    shown(row["source"])(records) if row["source"] in records else ""
                ),
                **figures,
            }
        rows = [{**row, "Source": row["source"]} for row in self._completeness(main)]
        return table(rows, ["Source"], figures)

    def _of_rivals(self, rivals: Sequence[Row], interval: str) -> Captioned:
        figures: dict[str, Cell] = {
            f"Total {interval}": total,
            "df": lambda row: whole(row["df"]),
            "Deviance": lambda row: tenths(row["deviance"]),
            "p": lambda row: p_text(row["p_value"]),
            "AIC": lambda row: tenths(row["aic"]),
        }
        rows = [{**row, "Model": row["formula"]} for row in rivals[:_MOST_RIVALS]]
        which = f"The best {len(rows)} of {len(rivals):,}" if rivals[len(rows) :] else "The"
        among = "that were compared" if rivals[0]["searched"] else "of pairs of sources"
        caption = f"{which} log-linear models {among}. Each interval takes its model as true."
        return Captioned(table(rows, ["Model"], figures), caption)

    def _of_strata(self, name: str, model: str, interval: str) -> Iterator[Captioned]:
        """One row a stratum. Many sources take several tables."""
        totals, shares = (
            self.tables[key].filter(covariate=name, model=model).to_dicts()
            for key in ("totals", "completeness_by")
        )
        cells = {(row["level"], row["source"]): share(row, "completeness") for row in shares}
        sources = list(dict.fromkeys(row["source"] for row in shares))
        for start in range(0, len(sources), _MOST_COLUMNS):
            some = sources[start : start + _MOST_COLUMNS]
            body = [
                [r["level"] or "missing", shown("observed")(r), total(r)]
                + [cells[r["level"], source] for source in some]
                for r in totals
            ]
            caption = f"Cases, and the completeness of each source, by {name} {interval}."
            header = [name, "Observed", "Total", *some]
            yield Captioned(Table(header, body), f"{caption} From the model “{model}”.")

    def _of_rates(self, rows: Sequence[Row], interval: str) -> Captioned:
        def rate(row: Row) -> str:
            return f"{decimals(row['rate'])} ({span(row['lower'], row['upper'], decimals)})"

        keys = [key for key in rows[0] if key not in _OF_RATES]
        rows = [{**row, **{key: "all" for key in keys if row[key] is None}} for row in rows]
        figures = {"Population": shown("population"), f"Rate {interval}": rate}
        return Captioned(table(rows, keys, figures), "Estimated rates.")


_OF_RATES = [
    "population",
    "observed",
    "estimate",
    "rate",
    "lower",
    "upper",
    "ratio",
    "ratio_lower",
    "ratio_upper",
]


def limitations(tables: Named) -> Iterator[str]:
    """What the verdict holds against the figures."""
    for row in rows_of(tables, "verdict")[1:]:
        if row["status"] in ("caution", "serious") and row["topic"] != "other warnings":
            yield row["finding"]
