"""Which columns of a source a study can look at. It errs toward too many."""

import json
import re
from collections.abc import Iterable, Iterator

from crcdsl.engines.warehouses.python_rows import Wanted, every_column
from crcdsl.ingest.formats.decoding import read_text
from crcdsl.ingest.raw import header_key
from crcdsl.study.config.loading import Study
from crcdsl.study.config.schema import SourceEntry

_UNNAMED = re.compile(r"\bcolumns\s*\(|#\d|\{batch\}")
"""SQL that can reach a column without its name."""


def used_columns(
    study: Study, entry: SourceEntry, declared: Iterable[str], checks: Iterable[str]
) -> Wanted:
    """`declared` are the columns of the id and the fields, and `checks` the SQL of its checks."""
    words = [*entry.derive.values(), *entry.exclude.values(), *checks]
    if entry.expectations:
        words += _texts(json.loads(read_text(study.locate(entry.expectations), [])))
    text = " ".join(words).lower()
    if _UNNAMED.search(text):
        return every_column
    options = (entry.rename, entry.decimal, entry.date_format, entry.date_cells)
    named = [*declared, *(name for each in options if isinstance(each, dict) for name in each)]
    keys = set(map(header_key, named))
    return lambda name: header_key(name) in keys or name.lower() in text or '"' in name


def _texts(node: object) -> Iterator[str]:
    """Those of a suite that could name a column. A check of the header needs no values."""
    if isinstance(node, str):
        yield node
    elif isinstance(node, list):
        for each in node:
            yield from _texts(each)
    elif isinstance(node, dict):
        kind = str(node.get("type", node.get("expectation_type")))
        if not kind.startswith("expect_table_columns"):
            yield from _texts([v for k, v in node.items() if not k.endswith("type")])
