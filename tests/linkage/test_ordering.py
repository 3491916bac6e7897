"""Records are numbered in the order of their ids."""

import random

import polars as pl
import pytest

from crcdsl.linkage.ordering import order_of_ids


@pytest.mark.parametrize("start", ["", "HOSP-2020-", "é", "long" * 20])
@pytest.mark.parametrize("longest", [3, 30])
def test_ids_are_ranked_by_their_bytes(start, longest):
    draw = random.Random(longest)
    pieces = ["0", "00000000", "9", "A", "a", "\0", " ", "é", "è", "不", "😀"]
    ids = [start + "".join(draw.choices(pieces, k=draw.randrange(longest))) for _ in range(3000)]
    digits = [f"{start}{draw.randrange(10**longest)}" for _ in range(3000)]
    for some in (ids, digits, [*ids[:50], None, "", None], ids[:1], [start] * 3, [None], []):
        expected = sorted(
            range(len(some)), key=lambda i: (some[i] is not None, (some[i] or "").encode())
        )
        order, are_sound = order_of_ids(pl.Series(some, dtype=pl.String))
        assert order.tolist() == expected
        assert are_sound == (None not in some and len(set(some)) == len(some))
