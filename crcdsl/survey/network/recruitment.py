"""Who recruited whom, from recruiters' ids or from coupons: read and gated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import numpy as np
import polars as pl
import scipy.sparse
from pydantic import Field, field_validator
from scipy.sparse.csgraph import connected_components

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import InputError
from crcdsl.core.options import Help, Names
from crcdsl.core.phrasing import counted
from crcdsl.core.settings import Settings
from crcdsl.core.table import Floats, Indices
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.values import clean_text
from crcdsl.ingest.values.missing_codes import refuse_missing_codes
from crcdsl.survey.network.degrees import FEW, ImputeDegrees, may_impute
from crcdsl.survey.sampling import checking
from crcdsl.survey.sampling.domain import SurveyData, column_of, numbers_of

if TYPE_CHECKING:
    from crcdsl.gate.checks import Check


@dataclass(frozen=True)
class Forest:
    """All arrays are by row."""

    table: RawTable
    ids: pl.Series
    recruiter: Indices
    """-1 for a seed."""
    degree: Floats
    """NaN where it is to be imputed."""
    ties: Indices
    """The recruiter and the recruits."""
    wave: Indices
    root: Indices
    checks: list["Check"]

    @property
    def order(self) -> Indices:
        """The rows by wave and then id, so that recruiters come before their recruits."""
        return np.lexsort([self.ids.rank("ordinal").to_numpy(), self.wave])

    @property
    def tree(self) -> Indices:
        """In that order, the number of each one's seed."""
        return np.argsort(self.order)[self.root][self.order] + 1

    @property
    def warnings(self) -> list[Diagnostic]:
        from crcdsl.gate.checks import gate_warnings

        found = [*self.table.warnings, *gate_warnings(self.checks)]
        if missing := int(np.isnan(self.degree).sum()):
            advice = (
                "If those who gave none know fewer or more people, the estimate is biased: "
                "try low and high degrees in their place."
                if missing > max(1, FEW * len(self.degree))
                else 'To refuse missing degrees, set `impute_degrees` to "never".'
            )
            found.append(
                DATA.warning(
                    "degrees_imputed",
                    "The degree was imputed for {respondents} ({share:.1%}), from others with the "
                    "same outcome. {advice}",
                    respondents=counted(missing, "respondent"),
                    share=missing / len(self.degree),
                    advice=advice,
                )
            )
        return found


class Recruitment(Settings):
    """The columns that say who recruited whom. Functions take them as a dictionary."""

    id: str
    degree: str
    recruiter: str | None = None
    coupon: str | None = None
    coupons: list[str] | None = None
    no_recruiter: list[object] = Field(["seed"])
    impute_degrees: ImputeDegrees = "few"

    @field_validator("coupons", "no_recruiter", mode="before")
    @classmethod
    def _one_or_several(cls, given: object) -> object:
        """The command line separates them by commas."""
        if isinstance(given, str):
            return given.split(",")
        return list(given) if isinstance(given, tuple) else given


class RecruitmentInput(SurveyData):
    id: Annotated[str, Help("The respondents' ids.", "COL")]
    degree: Annotated[str, Help("How many people of the population each knows.", "COL")]
    recruiter: Annotated[str | None, Help("Their recruiters' ids. Or else:", "COL")] = None
    coupon: Annotated[str | None, Help("The coupon that each came with, and", "COL")] = None
    coupons: Annotated[Names, Help("Those that each was handed.", "COLS", "names")] = None
    no_recruiter: Annotated[
        Sequence[object], Help("What marks a seed, beside a blank. Default: seed.", "VALUE")
    ] = ("seed",)
    impute_degrees: Annotated[
        ImputeDegrees, Help("When to fill in missing degrees. few is up to 5%.")
    ] = "few"

    def resolve(self, columns: Sequence[object] = ()) -> Forest:
        links = (self.id, self.degree, self.recruiter, self.coupon)
        rest = (self.coupons, self.no_recruiter, self.impute_degrees)
        return forest_of(self.table([*links, *columns]), *links, *rest)


def forest_of(
    table: RawTable,
    id: str,
    degree: str,
    recruiter: str | None,
    coupon: str | None,
    coupons: Sequence[str] | None,
    no_recruiter: Sequence[object],
    impute_degrees: ImputeDegrees,
) -> Forest:
    if (recruiter is None) == (coupon is None) or (coupon is None) != (not coupons):
        raise InputError(
            "Who recruited whom must be stated in one way.",
            "Name the column `recruiter`, or else `coupon`, which each person came with, and "
            "`coupons`, which they were handed.",
        )
    link = recruiter or coupon or ""
    ids, given = (clean_text(table, column_of(table, name)) for name in (id, link))
    handed = [clean_text(table, column_of(table, name)) for name in _listed(coupons)] or [ids]
    keys = pl.concat(pl.DataFrame({"key": each}).with_row_index("row") for each in handed)
    keys = keys.drop_nulls()
    keys, given = keys.with_columns(_key(keys["key"], bool(coupon))), _key(given, bool(coupon))
    owners = dict(keys.select("key", "row").iter_rows())
    parent = np.array([owners.get(each, -1) for each in given], np.intp)
    marks = [str(mark).casefold() for mark in _listed(no_recruiter)]
    marked = given.str.to_lowercase().is_in(marks).fill_null(True).to_numpy()
    twice = keys.filter(pl.col("key").is_duplicated())["row"].to_numpy()
    rows, degrees = np.arange(len(ids)), numbers_of(table, degree)
    refuse_missing_codes(table, degrees)
    ties = np.bincount(parent[parent >= 0], minlength=len(ids)) + (parent >= 0)
    frame = pl.DataFrame(
        {
            "_id": _key(ids, False),
            "_known": (parent >= 0) | marked,
            "_acyclic": ~_in_cycles(parent),
            "_degree": degrees,
            "_ties": ties,
            "_coupon": given.set(pl.Series(marked & (parent < 0)), None),
            "_issued_once": ~np.isin(rows, twice),
        }
    )
    names = {"_id": id, "_degree": degree} | dict.fromkeys(["_known", "_acyclic", "_coupon"], link)
    suites = ["respondents", "recruitment", *["coupons"] * bool(coupon)]
    waived = ["degree_present"] * may_impute(degrees.is_null().to_numpy(), impute_degrees)
    checks = checking.passed(table, frame, names, [(name, {}) for name in suites], waived)
    wave, root = (parent >= 0).astype(np.intp), np.where(parent < 0, rows, parent)
    while (root[root] != root).any():
        wave, root = wave + wave[root], root[root]
    return Forest(table, ids, parent, degrees.to_numpy(), ties, wave, root, checks)


def _key(text: pl.Series, any_case: bool) -> pl.Series:
    """A column of numbers with blanks is often saved as 12.0."""
    text = text.str.replace(r"^(-?\d+)[.,]0$", "$1")
    return text.str.to_lowercase() if any_case else text


def _listed(given: object) -> list[object]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _in_cycles(parent: Indices) -> np.ndarray:
    if not len(recruits := np.flatnonzero(parent >= 0)):
        return np.zeros(len(parent), bool)
    edges = (np.ones(len(recruits)), (recruits, parent[recruits]))
    graph = scipy.sparse.csr_array(edges, shape=(len(parent),) * 2)
    _, part = connected_components(graph, connection="strong")
    return np.asarray((np.bincount(part)[part] > 1) | (parent == np.arange(len(parent))))
