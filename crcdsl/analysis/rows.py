"""Tidy frames as JSON-ready rows."""

from typing import Any

import polars as pl
import polars.selectors as cs


def json_rows(frame: pl.DataFrame) -> list[dict[str, Any]]:
    """Dates become ISO text, and a number that is not finite becomes null."""
    return frame.with_columns(
        (cs.temporal() | cs.decimal()).cast(pl.String),
        pl.when(cs.float().is_finite()).then(cs.float()),
    ).to_dicts()
