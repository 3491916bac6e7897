"""`crcdsl.review`: the pairs in doubt go out as a web page, and decisions come back as a file."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.document import Block, Paragraph
from crcdsl.core.errors import InputError, NoEstimateError, StudyError
from crcdsl.core.files import OWNER_ONLY
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Json, Result, Tables, announce
from crcdsl.engines.choice import warehouse_connection
from crcdsl.engines.protocol import Engine
from crcdsl.estimators.base import Estimate
from crcdsl.ingest.reader import Data
from crcdsl.linkage.probabilistic.weights import MatchWeights
from crcdsl.report.review_page import review_page
from crcdsl.report.study_text import agreement_sentence
from crcdsl.study.config.loading import Study, StudyPath, load_study, read_study
from crcdsl.study.config.parameters import Parameters
from crcdsl.study.config.protocol import rule_facts
from crcdsl.study.output.folder import write_page
from crcdsl.study.run.links.linking import Linked
from crcdsl.study.run.lists import ListsJob
from crcdsl.study.run.review.decisions import PAIR
from crcdsl.study.run.review.identity import check_of, values_of
from crcdsl.study.run.review.queue import for_review, store_of
from crcdsl.study.run.review.reviewers import DIFFER, agreement, latest, reconciled
from crcdsl.study.run.review.sheet import SHEET_VERSION, read_sheet

_NAMES = ["record_a", "record_b"]
_NO_REVIEW = "Add the line [review] to it, so that its runs read the decisions."


class ReviewResult(Result):
    """What went out for review, or came back.

    Attributes:
        pairs: How many the page holds, or how many decisions were added.
        written_to: The page, or else the sheets or the table that took the decisions.
        agreement: If two reviewers have decided the same pairs, how many were `reviewed_twice` and
            `agreed` on, Cohen's `kappa`, and how many are still `disputed`.
    """

    pairs: int
    written_to: list[str]
    agreement: Json
    _said: Sequence[str]

    def tables(self) -> Tables:
        return {}

    def _blocks(self) -> Iterable[Block]:
        return map(Paragraph, filter(None, [*self._said, agreement_sentence(self.agreement)]))


def review(
    study: StudyPath,
    *,
    out: StudyPath | None = None,
    add: StudyPath | Sequence[StudyPath] = (),
    sources: dict[str, Data] | None = None,
    connection: object = None,
    parameters: Parameters | None = None,
) -> ReviewResult:
    """Write a study's pairs in doubt as a web page, or take in the decisions that were saved there.

    Takes its other arguments as `run` does.

    Args:
        study: The path of a study file, or of a folder that holds `study.toml`.
        out: The HTML file to write. It holds personal data.
        add: Files of decisions, which go into the study's sheets or its table.

    Returns:
        How many pairs went out or came back, and where they were written.

    Examples:
        >>> from importlib.resources import files
        >>> demo = files("crcdsl.examples") / "hiv_children"  # synthetic records
        >>> crcdsl.review(demo, out="review.html").written_to
        ['review.html']
    """
    files = [Path(add)] if isinstance(add, str | PathLike) else list(map(Path, add))
    if bool(files) == (out is not None):
        hint = "First write the page with --out, and later take its decisions in with --add."
        raise InputError("A review takes either `out` or `add`.", hint)
    loaded = load_study(read_study(study, parameters))
    if loaded.file.table:
        raise StudyError(f"{loaded.path.name} has a [table], and no pairs to review.", "Run it.")
    if out is None:
        result = _added(loaded, files, warehouse_connection(loaded.file.engine, connection))
    else:
        result = _PageJob(loaded, sources, connection, None).write(Path(out))
    announce(result)
    return result


def _added(study: Study, files: Sequence[Path], connection: object) -> ReviewResult:
    if not (store := store_of(study, connection)):
        raise StudyError(f"{study.path.name} has no review to add to.", _NO_REVIEW)
    sheets, prefixes = list(map(read_sheet, files)), tuple(f"{name}:" for name in study.sources)
    for sheet in sheets:
        names = sheet.rows[_NAMES].rows()
        known = [all((name or "").startswith(prefixes) for name in pair) for pair in names]
        if not all(known):
            raise InputError(
                f"{sheet.table.where(~pl.Series(known))}: a record is of no source of this study.",
                "Check that the file is from this study's review.",
            )
    held = [sheet.rows for sheet in store.held()]
    count, places, same = (
        0,
        list[str](),
        [*_NAMES, "check", "reviewer", "accepted", "settles", "note"],
    )
    for sheet in sheets:
        rows = sheet.rows.with_row_index().filter(~sheet.as_written)
        new = rows.join(
            latest(pl.concat([sheet.rows.clear(), *held])), same, "anti", nulls_equal=True
        )
        if new.height:
            places.append(store.add(sheet.table.frame[new["index"].sort()]))
            held.append(new.drop("index"))
            count += new.height
    decided = latest(pl.concat([sheets[0].rows.clear(), *held])).drop_nulls("accepted")
    agreed = agreement(decided, _NAMES) | {"disputed": reconciled(decided, _NAMES)[1].height}
    places = list(dict.fromkeys(places))
    said = f"Added {counted(count, 'decision')} to {listed(places)}. Run the study again."
    return ReviewResult(
        pairs=count,
        written_to=places,
        agreement=agreed if "agreed" in agreed else {},
        _said=[said if count else "The review has those decisions already."],
        _warnings=[warning for sheet in sheets for warning in sheet.table.warnings],
    )


class _PageJob(ListsJob):
    content: Json
    """What the page is made from."""

    def write(self, path: Path) -> ReviewResult:
        self.prepare(())
        content: Json = self.content | {"estimate": self._estimate()}
        write_page(review_page(content), path, OWNER_ONLY)
        count, counts = len(content["pairs"]), self.linked.linkage.get("review", {})
        said = [
            f"{path} has {counted(count, 'pair')} to review. It holds personal data.",
            "Open it in a browser. Then take in what it saves with --add.",
            *[f"{self.study.path.name} has no review yet. {_NO_REVIEW}"] * (not counts),
        ]
        agreed = {
            k: counts[k] for k in ("reviewed_twice", "agreed", "kappa", "disputed") if k in counts
        }
        warnings: list[Diagnostic] = self.linked.warnings
        return ReviewResult(
            pairs=count, written_to=[str(path)], agreement=agreed, _said=said, _warnings=warnings
        )

    def _estimate(self) -> Json | None:
        """With about how far one link moves it, which is the total over the links for two lists."""
        with suppress(NoEstimateError, InputError):
            name = self.study.first_estimate
            model = name and self.study.analyses[name].options.run(self.data[name].captures)
            if isinstance(model, Estimate):
                links = sum(model.completeness()["observed"][: len(model.sources)]) - model.observed
                figures = {key: getattr(model, key) for key in ("estimate", "lower", "upper")}
                return figures | {"link": model.estimate / max(links, 1)}
        return None

    def _look_at(self, engine: Engine, found: Linked) -> None:
        study, linkage = found.study, found.linkage
        if linkage is None:
            raise StudyError(f"{study.path.name} has too many records for this.", _NO_REVIEW)
        pairs = found.in_doubt if found.in_doubt is not None else for_review(linkage, {}, None)
        pairs = _ranked(_explained(pairs, found), found)
        plan, records = linkage.register.plan, sorted({*pairs["a_record"], *pairs["b_record"]})
        own, shown = (values_of(engine, plan, records, merged=merged) for merged in (False, True))
        entry, numbers = study.file.review, pl.Series(records, dtype=pl.Int64)
        fields = list(plan.fields) if not entry or entry.fields is None else entry.fields
        names = linkage.register.sources(numbers) + ":" + linkage.register.ids(numbers)
        index = {record: number for number, record in enumerate(records)}
        rules = [None, *map(rule_facts, plan.rules)]

        def item(row: Json) -> Json:
            a, b = (row[side] for side in PAIR)
            check, is_dispute = check_of(own[a], own[b]), row["outcome"] == DIFFER
            key = hashlib.sha256(
                f"{names[index[a]]} {names[index[b]]} {check} {is_dispute}".encode()
            )
            plain = {"a": index[a], "b": index[b], "check": check, "key": key.hexdigest()[:16]}
            if row["outcome"].startswith("sampled"):
                return plain | {"reason": "sampled"}
            why = ("rule_number", "probability", "variance", "weights")
            return plain | {"reason": row["outcome"], **{name: row[name] for name in why}}

        self.content = {
            "title": study.title,
            "version": SHEET_VERSION,
            "fields": fields,
            "rules": rules,
            "sources": study.sources,
            "records": [
                [
                    name,
                    linkage.register.records["source"][record - 1],
                    *map(shown[record].get, fields),
                ]
                for name, record in zip(names, records, strict=True)
            ],
            "pairs": list(map(item, pairs.to_dicts())),
        }


def _explained(pairs: pl.DataFrame, found: Linked) -> pl.DataFrame:
    """With the `probability` and the `weights` that a model of pairs gives them, if one does."""
    wanted, weights, likely = pairs.select(pl.col(PAIR).cast(pl.Int64)), {}, {}
    for fit in found.uncertainty.fits.values():
        scored = fit.scored().pairs.join(wanted, PAIR, "semi")
        if scored.height and (learnt := MatchWeights.of(fit)):
            names, prior = ["before comparing", *learnt.fields], learnt.prior
            bits = learnt.of_pairs(scored["row"].to_numpy()).round(1).tolist()
            for (*pair, probability), own in zip(
                scored[*PAIR, "probability"].rows(), bits, strict=True
            ):
                likely[tuple(pair)] = probability
                weights[tuple(pair)] = list(zip(names, [round(prior, 1), *own], strict=True))
    return pairs.with_columns(
        pl.col("probability").fill_null(
            pl.Series(list(map(likely.get, wanted.rows())), dtype=pl.Float64)
        ),
        scored="probability",
        weights=pl.Series(list(map(weights.get, wanted.rows())), dtype=pl.Object),
    )


def _ranked(pairs: pl.DataFrame, found: Linked) -> pl.DataFrame:
    """Disputes, then the sample in an order that hides its scores, then by `variance` in links.

    A pair of which the study keeps neither record cannot move the estimate.
    """
    assert found.linkage is not None
    kept = found.linkage.members.filter("kept")["record"].implode()
    counts = pl.any_horizontal(pl.col(PAIR).cast(pl.Int32).is_in(kept))
    likely = pl.col("probability").fill_null(0.5)
    # Scored rivals exclude each other, so choosing among them leaves the number of links alone.
    sides = [found.linkage.register.sources(pairs[side]) for side in PAIR]
    rivals = (
        pl.col("scored").sum().over(own, pl.lit(other))
        for own, other in zip(PAIR, sides[::-1], strict=True)
    )
    taken = pl.max_horizontal(likely, *rivals).clip(upper_bound=1)
    ranked = pairs.with_columns(variance=(likely * (1 - taken) * counts).round(5))
    is_sampled = pl.col("outcome").str.starts_with("sampled")
    shuffled = pl.Series(np.random.default_rng(0).random(pairs.height))
    order = pl.when(is_sampled).then(1 + shuffled).otherwise("variance")
    order = pl.when(pl.col("outcome") == DIFFER).then(math.inf).otherwise(order)
    return ranked.sort(PAIR).sort(order, descending=True, maintain_order=True)
