"""Settings that settle what a file leaves open."""

import codecs
from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, field_validator

from crcdsl.errors import InputError
from crcdsl.settings import Settings, validated

USUAL_NA = ("NA", "N/A", "#N/A", "NaN", "NULL", "None", "<NA>", "\\N", ".", "-", "?")


class ReadOptions(Settings):
    encoding: str | None = Field(None, description="Text encoding, such as cp1252.")
    separator: str | None = Field(None, description="The character between fields.")
    sheet: str | None = Field(None, description="The sheet of a workbook.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    date_format: str | None = Field(
        None, description="day-first, month-first, or a pattern such as %d/%m/%y."
    )
    na: list[str] | None = Field(None, description="What stands for a missing value, beside blank.")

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

    @field_validator("date_format")
    @classmethod
    def _known_format(cls, pattern: str | None) -> str | None:
        if pattern not in (None, "day-first", "month-first") and "%y" not in pattern.lower():
            raise ValueError('should be "day-first", "month-first" or a pattern like "%d/%m/%Y"')
        return pattern

    @classmethod
    def of(cls, settings: Mapping[str, object] | None) -> Self:
        return validated(cls, settings or {}, InputError, "read")
