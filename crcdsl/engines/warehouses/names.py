"""The names of tables, as users write them."""

import re
from collections.abc import Callable

from crcdsl.core.errors import StudyError
from crcdsl.engines.steps import identifier

NAME_PART = r'"(?:[^"]|"")+"|`(?:[^`]|``)+`|[^."`]+'


def name_parts(name: str, fold: Callable[[str], str] = str.lower) -> list[str]:
    """`raw.do`. `fold` gives a part outside quotes the case in which SQL would read it."""
    if not re.fullmatch(rf"({NAME_PART})(\.({NAME_PART})){{0,2}}", name):
        raise StudyError(
            f"{name!r} is not the name of a table.", 'Write "table" or "schema.table".'
        )
    parts = re.findall(NAME_PART, name)
    return [p[1:-1].replace(p[0] * 2, p[0]) if p[0] in '"`' else fold(p.strip()) for p in parts]


def source_query(table: str | None, query: str | None) -> str:
    if table is not None:
        return f"select * from {'.'.join(map(identifier, name_parts(table)))}"
    return str(query).strip().rstrip(";")
