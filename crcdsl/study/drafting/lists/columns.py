"""One column of a list: what it seems to mean, and its values as a rule would compare them."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import numpy.typing as npt
import polars as pl
from anyascii import anyascii

from crcdsl.core.errors import InputError
from crcdsl.core.folding import fold
from crcdsl.core.table import Floats
from crcdsl.ingest.keys.placeholders import STOCK_DATES, UNKNOWN_WORDS
from crcdsl.ingest.raw import RawTable
from crcdsl.ingest.records import without_zero_decimals
from crcdsl.ingest.values import clean_text, parse_numbers
from crcdsl.ingest.values.words import mended
from crcdsl.linkage.key_forms import compact
from crcdsl.study.drafting import vocabulary
from crcdsl.study.drafting.lists.date_readings import DatesAsRead, date_readings
from crcdsl.study.drafting.remarks import Remark, guess
from crcdsl.study.drafting.vocabulary import Concept, Family

Codes = npt.NDArray[np.uint64]
"""A hash of each record's value, and 0 where it is missing."""

FEW_LEVELS = 25
_SPARSE = 1000
_LIFETIMES = 20 * 365
_PLACEHOLDER = rf"^({UNKNOWN_WORDS}|x{{3,}}|\?+|0{{5,}}|9{{6,}})$"
_SEXES = r"^(fe)?male$|^(homme|femme|masculin|feminin|m|f)$"


@dataclass(frozen=True, eq=False)
class Column:
    source: int
    header: str
    concept: Concept | None
    written: pl.Series
    values: pl.Series
    """Folded text, or dates."""
    readings: Sequence[DatesAsRead] = ()
    """For dates, those that fit. The first is taken."""
    is_settled: bool = True
    """Whether the other dates show that the first of several readings is right."""
    recode: Mapping[str, str] = field(default_factory=dict)
    remarks: Sequence[Remark] = ()
    """On `recode` and `sql`."""
    sql: str = ""
    """If it is derived, its expression, with `{}` for each of `needs`."""
    needs: Sequence[str] = ()

    @property
    def key(self) -> tuple[int, str]:
        return self.source, self.header

    @property
    def is_date(self) -> bool:
        return self.values.dtype == pl.Date

    @property
    def is_monthly(self) -> bool:
        return bool(self.readings) and self.readings[0].monthly

    @cached_property
    def topic(self) -> str:
        """The same for headers that say the same."""
        return self.concept.name if self.concept else "".join(vocabulary.words_of(self.header))

    @cached_property
    def family(self) -> Family:
        if self.concept:
            return self.concept.family
        if not self.is_date:
            return "other"
        early, late = np.nanquantile(self.days, [0.05, 0.95])
        return "birth" if late - early > _LIFETIMES else "event"

    @cached_property
    def codes(self) -> Codes:
        return codes_of(self.values)

    @cached_property
    def days(self) -> Floats:
        return np.asarray(self.values.cast(pl.Int32).cast(pl.Float64).to_numpy(), dtype=float)

    @cached_property
    def levels(self) -> int:
        return self.values.drop_nulls().n_unique()

    @property
    def is_coded(self) -> bool:
        """Whether its values are categories that many share, and so nobody's own."""
        personal = self.family in ("identifier", "surname", "birth")
        personal = personal or self.concept is vocabulary.GIVEN_NAME
        few = self.levels <= min(FEW_LEVELS, self.values.count() / 4)
        return self.concept is vocabulary.SEX or (few and not personal and not self.is_date)

    @property
    def is_varied(self) -> bool:
        """Whether it has enough values to number records or people."""
        return self.levels > self.values.count() / 5

    @cached_property
    def is_sparse(self) -> bool:
        """Whether so few of the possible codes are used that two are never the same by a slip."""
        codes = self.values.drop_nulls().cast(pl.String)
        signs = (codes.str.reverse().str.slice(place, 1).n_unique() for place in range(9))
        return math.prod(signs) > _SPARSE * len(codes) and self.levels > 0.98 * len(codes)

    @property
    def may_number_people(self) -> bool:
        """By its header, or in any language by being a long code."""
        if self.concept or not self.is_varied:
            return False
        return bool(vocabulary.numbering_of(self.header)) or self._is_long_code

    @cached_property
    def _is_long_code(self) -> bool:
        is_rare = not self.is_date and self.levels > self.values.count() / 5
        return is_rare and self.share_like(r"^[\w/-]*\d{6}[\w/-]*$") > 0.9

    def share_like(self, pattern: str) -> float:
        return float(self.written.str.contains(pattern).sum()) / max(self.written.count(), 1)

    def recoded(self, new: Mapping[str, str], remark: Remark) -> Self:
        """`new` gives the replacement of some of `values`, where "" is missing."""
        text = self.values.cast(pl.String)
        changed = text.is_in(list(new)).fill_null(False)
        spellings = zip(self.written.filter(changed), text.filter(changed), strict=True)
        recode = {old.lower(): new[value] for old, value in sorted(set(spellings))}
        if not recode:
            return self
        values = text.replace({old: fold(value) or None for old, value in new.items()})
        return replace(
            self,
            values=values.str.to_date("%Y-%m-%d") if self.is_date else values,
            recode={**self.recode, **recode},
            remarks=(*self.remarks, remark),
        )


def codes_of(values: pl.Series) -> Codes:
    return np.asarray(values.hash().set(values.is_null(), 0).to_numpy(), dtype=np.uint64)


def read_column(table: RawTable, source: int, header: str) -> Column:
    written = mended(replace(table, warnings=[]), clean_text(table, table.column(header)))
    if written.null_count() == len(written):
        raise InputError("it is empty.")
    readings = date_readings(table, written)
    column = Column(source, header, None, written, _folded(written))
    if readings:
        column = replace(column, values=readings[0].dates, readings=readings)
    column = _without_placeholders(replace(column, concept=_concept(table, column)))
    if not column.levels:
        raise InputError("it holds only placeholders.")
    if not column.is_date and column.share_like(r"^\D{0,4}(\d[ ./()-]{0,2}){7,}\w{0,2}$") > 0.7:
        # Its last digits are the same however a long number is written.
        column = replace(column, values=_each(column.values, lambda code: compact(code)[-9:]))
    if column.family in ("surname", "given") and not column.is_coded:
        column = replace(column, values=_each(column.values, lambda name: anyascii(name).lower()))
    if column.concept is vocabulary.FULL_NAME:
        return replace(column, values=name_words(column.values))
    return column


def name_words(names: pl.Series) -> pl.Series:
    """The same for "Dupont, Jean" and "Jean Dupont"."""
    return _each(names, lambda name: " ".join(sorted(re.split(r"[ ,-]+", name))))


def whole_numbers(table: RawTable, column: Column) -> pl.Series:
    try:
        return parse_numbers(replace(table, guesses=[]), column.written, whole=True)
    except InputError:
        return column.written.cast(pl.Int64, strict=False)


def _each(text: pl.Series, change: Callable[[str], str]) -> pl.Series:
    distinct = text.drop_nulls().unique()
    changed = pl.Series([change(value) or None for value in distinct], dtype=pl.String)
    return text.replace_strict(distinct, changed, default=None, return_dtype=pl.String)


def _folded(written: pl.Series) -> pl.Series:
    return _each(without_zero_decimals(written), fold)


def _concept(table: RawTable, column: Column) -> Concept | None:
    """The header's, if the values bear it out."""
    found = (each for each in vocabulary.concepts_of(column.header) if _fits(each, column))
    concept = next(found, None)
    if concept is vocabulary.FULL_NAME:
        others = {each for name in table.frame.columns for each in vocabulary.concepts_of(name)}
        if vocabulary.SURNAME in others:
            return concept if vocabulary.GIVEN_NAME in others else vocabulary.GIVEN_NAME
        if vocabulary.GIVEN_NAME in others or column.share_like(r"\pL[ ,]+\pL") < 0.5:
            return vocabulary.SURNAME
    if concept is None and not column.is_date and 2 <= column.levels <= 3:
        sexes = column.values.drop_nulls().str.contains(_SEXES).all()
        return vocabulary.SEX if sexes else None
    return concept


def _fits(concept: Concept, column: Column) -> bool:
    if concept is vocabulary.NATIONAL_ID:
        return not column.is_date and column.levels > column.values.count() / 10
    if column.is_date or concept.type == "date":
        return column.is_date and concept.type == "date"
    if concept.type == "integer":
        digits = r"\d{1,3}" if concept is vocabulary.AGE else r"[12]\d{3}"
        return column.share_like(rf"^{digits}([.,]0+)?$") >= 0.8
    if concept is vocabulary.SEX:
        return column.levels <= 8
    return concept.family not in ("surname", "given") or column.share_like(r"\pL") >= 0.8


def _without_placeholders(column: Column) -> Column:
    distinct = column.values.drop_nulls().unique().cast(pl.String)
    stock = distinct.is_in(STOCK_DATES) if column.is_date else distinct.str.contains(_PLACEHOLDER)
    reason = f'in "{column.header}", these stand for an unknown value, and must link nobody.'
    return column.recoded(dict.fromkeys(distinct.filter(stock), ""), guess(reason))
