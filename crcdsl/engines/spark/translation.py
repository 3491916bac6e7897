"""From DuckDB's SQL to Spark's, by sqlglot.

Only the functions in `TRANSLATED` are translated, and only in our own steps. Any other, and all
that a study writes, is delegated: the workers compute it in DuckDB.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import sqlglot
from sqlglot import exp
from sqlglot.tokenizer_core import TokenType

from crcdsl.core.warnings import silenced
from crcdsl.engines.steps import AS_DUCKDB, QueryError

_SPACES = " \u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
"""What DuckDB trims. Spark trims the first alone."""
_REGEXES = (exp.RegexpLike, exp.RegexpExtract, exp.RegexpReplace, exp.RegexpSplit)
_REGEX_PARTS = re.compile(r"\\.|\[(?:\\.|[^]])*]|\$|\(\?i\)")
_IN_JAVA = {"$": r"\z", "(?i)": "(?iu)"}


def function_name(node: exp.Func) -> str:
    return (node.name if isinstance(node, exp.Anonymous) else node.sql_name()).lower()


def call(name: str, *arguments: exp.Expr) -> exp.Anonymous:
    return exp.Anonymous(this=name, expressions=list(arguments))


def rewritten(node: exp.Func) -> exp.Expr | None:
    name, text = function_name(node), exp.Literal.string
    arguments = (
        node.expressions if isinstance(node, exp.Anonymous) else [node.this, node.expression]
    )
    if isinstance(node, _REGEXES):
        node.set("expression", text(_for_java(node.expression.name)))
    if name == "month_number":
        year, month = (call(part, arguments[0].copy()) for part in ("year", "month"))
        return exp.paren(12 * year + month)
    if name == "bit_count":
        return call(name, *filter(None, arguments))
    if isinstance(node, exp.Trim) and not node.expression:
        return call("btrim", node.this, text(_SPACES))
    if isinstance(node, exp.Lower):
        # Spark makes two characters of the first, and a final form of the second.
        return call("lower", call("translate", node.this, text("İΣ"), text("i\u03c3")))
    if isinstance(node, exp.PercentileCont):
        return call("percentile", *arguments)
    if isinstance(node, exp.ArrayOverlaps):
        return call("arrays_overlap", *(call("array_compact", each) for each in arguments))
    if isinstance(node, exp.ArrayDistinct):
        return call("array_distinct", call("array_compact", node.this))
    if isinstance(node, exp.DateDiff):
        return call("datediff", *arguments)
    if isinstance(node, exp.AnyValue | exp.First) and isinstance(node.this, exp.Order):
        return _first(node.this, skip_nulls=isinstance(node, exp.AnyValue))
    return None


def _for_java(pattern: str) -> str:
    """There, `$` also matches before a last line break, and `.` matches no kind of line break."""
    return "(?d)" + _REGEX_PARTS.sub(lambda part: _IN_JAVA.get(part[0], part[0]), pattern)


def _first(order: exp.Order, *, skip_nulls: bool) -> exp.Expr:
    """Spark's aggregates take no order, and it sorts nulls first."""
    keys = [each.this for each in order.expressions]
    keys = [order.this.is_(exp.null()) for _ in range(skip_nulls)] + [
        part for key in keys for part in (exp.paren(key).is_(exp.null()), key)
    ]
    return call("min_by", order.this, call("struct", *keys))


TRANSLATED = frozenset(
    """
    abs any_value array array_agg array_contains array_distinct array_overlaps array_size array_sort
    avg bit_count bitwise_or_agg case cast coalesce contains count datediff day explode filter first
    flatten floor greatest if lag last_day least length ln lower max min month month_number
    nullif percentile_cont regexp_extract regexp_like regexp_replace regexp_split replace round
    row_number sum time_to_unix transform trim try_cast unix_to_time year
    """.split()  # noqa: SIM905
)
"""Tests compare each on both engines, in the forms that our steps use."""
_OVER_ROWS = (exp.Count, exp.Min, exp.Max, exp.Sum, exp.RowNumber, exp.Rank, exp.DenseRank)
_IN_A_WINDOW = (
    *(*_OVER_ROWS, exp.Lag, exp.Lead, exp.Window, exp.WindowSpec, exp.Order, exp.Ordered),
    *(exp.Column, exp.Identifier, exp.Literal, exp.Star),
)
_MARK = "crcdsl_as_duckdb"


@dataclass(frozen=True)
class Delegation:
    """An expression for the workers."""

    sql: str
    columns: tuple[tuple[str, str], ...]
    """As in `Delegated`."""
    sample: str
    """A query in DuckDB's SQL whose one column has its type."""


@lru_cache(maxsize=512)
def parsed(statement: str) -> exp.Expr:
    """It must not be changed. What is marked `AS_DUCKDB` keeps its text beside its tree."""
    try:
        with silenced("sqlglot"):
            pieces, written, done = [], list[str](), 0
            for start, end in _marked(statement):
                pieces += [statement[done:start], f" {_MARK}({len(written)}, "]
                pieces += [statement[start:end], ")"]
                written.append(statement[start:end])
                done = end
            tree = sqlglot.parse_one("".join([*pieces, statement[done:]]), "duckdb")
    except sqlglot.errors.SqlglotError as error:
        raise _untranslatable(str(error)) from None
    for node in filter(_is_marked, tree.find_all(exp.Anonymous)):
        node.meta["written"] = written[int(node.expressions[0].name)]
        _check_windows(node)
    return tree


def tables_of(query: exp.Expr) -> set[str]:
    inner = {cte.alias for cte in query.find_all(exp.CTE)}
    return {table.name for table in query.find_all(exp.Table)} - inner


def for_spark(
    query: exp.Expr, views: Mapping[str, str], delegate: Callable[[Delegation], str]
) -> str:
    """`views` gives the session's view for each table, and `delegate` a function's name there."""
    query = query.copy()
    found = [(node, *_delegation(node, query)) for node in _to_delegate(query)]
    for node, delegation, arguments in found:
        node.replace(call(delegate(delegation), *(arguments or [exp.true()])))
    for table in query.find_all(exp.Table):
        if table.name in views:
            table.set("alias", table.args.get("alias") or exp.TableAlias(this=table.this))
            table.set("this", exp.to_identifier(views[table.name]))
    for inner in query.find_all(exp.CTE):
        inner.set("materialized", None)
    for node in reversed(list(query.find_all(exp.Func))):
        if (other := rewritten(node)) is not None:
            # sqlglot wraps any_value in IGNORE NULLS, which its rewrite sees to.
            (node.parent if isinstance(node.parent, exp.IgnoreNulls) else node).replace(other)
    try:
        return query.sql(
            "spark", copy=False, comments=False, unsupported_level=sqlglot.ErrorLevel.RAISE
        )
    except sqlglot.errors.SqlglotError as error:
        raise _untranslatable(str(error)) from None


def _untranslatable(why: str) -> QueryError:
    reason = f"It has no translation for Spark: {why.splitlines()[0]}"
    return QueryError(reason, "", reason)


def _marked(statement: str) -> Iterator[tuple[int, int]]:
    """Where the outermost marked brackets start and end."""
    start, depth = 0, 0
    for token in sqlglot.tokenize(statement, "duckdb") if AS_DUCKDB in statement else ():
        if token.token_type == TokenType.L_PAREN:
            if depth or AS_DUCKDB in map(str.strip, token.comments):
                start, depth = start if depth else token.start, depth + 1
        elif token.token_type == TokenType.R_PAREN and depth and not (depth := depth - 1):
            yield start, token.end + 1


def _is_marked(node: exp.Expr) -> bool:
    return isinstance(node, exp.Anonymous) and node.name == _MARK


def _check_windows(expression: exp.Expr) -> None:
    """A worker sees some of the rows, so Spark itself must compute what looks at others."""
    if expression.find(exp.Table):
        raise _untranslatable("it reads a table.")
    for window in expression.find_all(exp.Window):
        if not all(isinstance(node, _IN_A_WINDOW) for node in window.walk()):
            raise _untranslatable(
                "a window takes plain columns, and count, min, max, sum, row_number, rank, "
                "dense_rank, lag or lead."
            )


def _to_delegate(query: exp.Expr) -> list[exp.Expr]:
    def foreign(node: exp.Expr) -> bool:
        return (
            isinstance(node, exp.Func)
            and not isinstance(node, exp.Connector)
            and function_name(node) not in TRANSLATED
        )

    return [node for node in query.walk(prune=foreign) if foreign(node)]


def _delegation(node: exp.Expr, query: exp.Expr) -> tuple[Delegation, list[exp.Expr]]:
    """With its arguments, which Spark computes."""
    own, arguments = node.copy(), dict[tuple[str, str], exp.Expr]()
    windows = list(own.find_all(exp.Window))
    for number, window in enumerate(windows):
        arguments["", f"_window_{number}"] = window.copy()
        window.replace(exp.column(f"_window_{number}"))
    for column in own.find_all(exp.Column):
        if not _is_bound(column):
            # Of `s.x`, s may be a table or a structure. DuckDB reads both from a structure.
            arguments.setdefault((column.table.lower(), column.name.lower()), column.copy())
    sql = _as_duckdb(own.expressions[1] if windows else own)
    sample, place = exp.select(exp.Var(this=_as_duckdb(node))), node.parent_select
    for key, holder in (("with_", query), ("from_", place), ("joins", place)):
        if holder and (part := holder.args.get(key)):
            sample.set(key, [x.copy() for x in part] if isinstance(part, list) else part.copy())
    return Delegation(sql, tuple(arguments), _as_duckdb(sample)), list(arguments.values())


def _is_bound(column: exp.Column) -> bool:
    """Whether it is the variable of a list comprehension."""
    loop = column.find_ancestor(exp.Comprehension)
    while loop and loop.expression.name != column.name:
        loop = loop.find_ancestor(exp.Comprehension)
    return loop is not None and not column.table


def _as_duckdb(tree: exp.Expr) -> str:
    written = tree.transform(lambda x: exp.Var(this=x.meta["written"]) if _is_marked(x) else x)
    return written.sql("duckdb", copy=False, comments=False)
