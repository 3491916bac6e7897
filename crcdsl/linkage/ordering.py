"""Puts ids in the order of their bytes, several times as quickly as a sort of text.

As with PostgreSQL's abbreviated keys, a number stands for the start of each id. Only the ids that
tie on it are compared whole.
"""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crcdsl.core.table import Indices

_WORD, _MOST_BYTES = 8, 48


def order_of_ids(ids: pl.Series) -> tuple[Indices, bool]:
    """The places of the ids in the order of their bytes, with nulls first.

    The flag says whether each record has an id of its own.
    """
    # Each id's place goes in the last bits, since NumPy sorts values far faster than indices.
    place_bits = len(ids).bit_length()
    keys = _abbreviated(ids.fill_null(""), 64 - place_bits)
    keys <<= place_bits
    keys |= np.arange(len(ids), dtype=np.uint64)
    keys.sort()
    order: Indices = (keys & (2**place_bits - 1)).view(np.int64)
    keys >>= place_bits
    same = keys[1:] == keys[:-1]
    tied, ties = np.flatnonzero(np.append(same, False) | np.append(False, same)), ids.clear()
    if len(tied):
        is_tied = np.zeros(len(ids), bool)
        is_tied[order[tied]] = True
        ties = ids.filter(is_tied)
        places = pl.DataFrame({"id": ties, "place": np.flatnonzero(is_tied)})
        order[tied] = places.sort("id", maintain_order=True)["place"].to_numpy()
    return order, not ids.has_nulls() and ties.n_unique() == len(ties)


def _abbreviated(texts: pl.Series, bits: int) -> NDArray[np.uint64]:
    """The first so many bits in which the texts differ. A digit takes four."""
    keys = np.zeros(len(texts), np.uint64)
    part = np.empty_like(keys)
    for word in _words(texts):
        varying = int(np.bitwise_or.reduce(word) ^ np.bitwise_and.reduce(word))
        for run in re.finditer("1+", f"{varying:064b}"):
            width = min(len(run[0]), bits)
            np.right_shift(word, 64 - run.start() - width, out=part)
            part &= 2**width - 1
            keys <<= width
            keys |= part
            if not (bits := bits - width):
                return keys
    return keys


def _words(texts: pl.Series) -> Iterator[NDArray[np.uint64]]:
    """Eight bytes of each text at a time, with zeros past its end."""
    lengths = texts.str.len_bytes().to_numpy()
    for start in range(0, min(lengths.max(initial=0), _MOST_BYTES), _WORD):
        text = pl.first()
        text = text.str.pad_end(start + _WORD, "\0") if lengths.min() < start + _WORD else text
        word = text.cast(pl.Binary).bin.slice(start, _WORD)
        number = word.bin.reinterpret(dtype=pl.UInt64, endianness="big")
        yield texts.to_frame().lazy().select(number).collect().to_series().to_numpy()
