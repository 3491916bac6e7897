"""Settings that settle what a file leaves open."""

import codecs
import re
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import AfterValidator, Field, field_validator

from crcdsl.core.errors import InputError
from crcdsl.core.settings import Settings, validated
from crcdsl.ingest.hidden.range_notation import parse_range

_DATE_FORMATS = ("day-first", "month-first", "excel", "excel-1904", "sas")
USUAL_NA = ("NA", "N/A", "#N/A", "NaN", "NULL", "None", "<NA>", "\\N", ".", "-", "?")
EVERY_CASE = "all"
"""In `totals`, the key of all observed cases."""


def _known_zone(name: str) -> str:
    try:
        # Polars knows only the zones of the standard, whatever else the machine holds.
        pl.Series(dtype=pl.Datetime).dt.replace_time_zone(ZoneInfo(name).key)
    except (LookupError, ValueError, OSError, pl.exceptions.PolarsError):
        raise ValueError('should name a time zone, such as "Europe/Paris" or "UTC"') from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


class ReadOptions(Settings):
    holds_records: ClassVar[bool] = False
    """Whether its rows are a study's records."""

    encoding: str | None = Field(None, description="Text encoding, such as cp1252.")
    separator: str | None = Field(None, description="The character between fields.")
    sheet: str | None = Field(None, description="The sheet of a workbook.")
    header: int | None = Field(None, ge=1, description="The line of the column names.")
    footer: int | None = Field(None, ge=0, description="How many last rows to leave out.")
    all_rows: bool = Field(False, description="Whether rows that look like no data are data too.")
    decimal: object = Field(None, description="The decimal mark, for all columns or by column.")
    date_format: object = Field(
        None, description="The form of dates, for all columns or by column."
    )
    date_cells: object = Field(
        None, description="Whether a spreadsheet exchanged day and month in its real dates."
    )
    timezone: TimeZone | None = Field(None, description="The zone in which instants become dates.")
    na: list[str] | None = Field(None, description="What stands for a missing value, beside blank.")
    real: list[str] = Field(
        default_factory=list, description="The fields whose placeholders and codes are true values."
    )
    labels: bool | None = Field(None, description="Whether to read value labels, or the codes.")
    levels: Literal["folded", "exact"] = Field("folded", description="How spellings compare.")
    mask: bool | None = Field(
        None, description="False lets messages quote a cell. True hides common values too."
    )
    hidden: object = Field(
        None,
        description="In a table of counts, the range of a hidden one: for all marks or by mark.",
    )
    totals: dict[str, int] | None = Field(
        None, description='Beside hidden counts, the cases on each source, and on "all" together.'
    )

    @field_validator("hidden")
    @classmethod
    def _known_range(cls, ranges: object) -> object:
        if not all(isinstance(each, str) and parse_range(each) for each in _each(ranges)):
            raise ValueError('should be a range of counts, such as "1-4", "<5" or "5+"')
        return ranges

    @field_validator("totals", mode="before")
    @classmethod
    def _from_words(cls, totals: object) -> object:
        """The command line gives text."""
        if not isinstance(totals, dict):
            return {} if totals == "none" else totals
        return {k: int(n) if isinstance(n, str) and n.isdecimal() else n for k, n in totals.items()}

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            codecs.decode(b"", name or "utf-8")
            "".encode(name or "utf-8")
        except (LookupError, ValueError, TypeError):
            raise ValueError("should name an encoding, such as utf-8 or cp1252") from None
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        separator = "\t" if separator in ("tab", "\\t") else separator
        if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n'):
            raise ValueError('should be one character, such as ";", or "tab"')
        return separator

    @field_validator("decimal")
    @classmethod
    def _known_mark(cls, marks: object) -> object:
        if any(mark not in (".", ",") for mark in _each(marks)):
            raise ValueError('should be "." or ","')
        return marks

    @field_validator("date_format")
    @classmethod
    def _known_format(cls, formats: object) -> object:
        for form in _each(formats):
            if form not in _DATE_FORMATS and not (isinstance(form, str) and "%y" in form.lower()):
                names = ", ".join(f'"{name}"' for name in _DATE_FORMATS)
                raise ValueError(f'should be {names} or a pattern like "%d/%m/%Y"')
            if re.search("%[UW]", str(form)) and not re.search("%-?[aAuwdej]", str(form)):
                raise ValueError("should give the day too, since a week is not a date")
        return formats

    @field_validator("date_cells")
    @classmethod
    def _known_state(cls, states: object) -> object:
        if any(state not in ("stored", "exchanged") for state in _each(states)):
            raise ValueError('should be "stored" or "exchanged"')
        return states

    @property
    def shows_values(self) -> bool:
        return self.mask is False

    @property
    def keeps_every_row(self) -> bool:
        return self.all_rows or self.footer == 0

    @classmethod
    def of(cls, settings: Mapping[str, object] | None) -> Self:
        return validated(cls, settings or {}, InputError, "read")


def _each(setting: object) -> list[object]:
    """The values of a setting that is given once, or by column."""
    if isinstance(setting, dict):
        return list(setting.values())
    return [] if setting is None else [setting]
