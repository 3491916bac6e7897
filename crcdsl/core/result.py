"""What all results share: they are immutable, own their tidy tables, and print well."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import fields
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar, cast

import polars as pl
import polars.selectors as cs

from crcdsl.core.diagnostics import Diagnostic, in_order, serious
from crcdsl.core.document import AltairChart, Block, Chart, Figure, Folded, WarningBlock
from crcdsl.core.frozen import Frozen
from crcdsl.core.warnings import warn

_T = TypeVar("_T")
Json = dict[str, Any]
Tables = dict[str, pl.DataFrame]


class Result(Frozen, ABC):
    """It pickles, and hands out only copies. Its public fields are keys of its JSON."""

    _warnings: Sequence[Diagnostic] = ()
    _exported: ClassVar[tuple[str, ...]] = ()
    """The tables that a study writes as they are."""

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> object:
            value = object.__getattribute__(self, name)
            return value if name[0] == "_" else copied(value)

    @property
    def warnings(self) -> list[Diagnostic]:
        """Reasons to read it with care. Each is text, with a `code`, a `topic` and a `severity`."""
        return in_order(self._warnings)

    @abstractmethod
    def tables(self) -> Tables:
        """Its tidy tables, by name."""

    def to_dict(self) -> Json:
        """The result as JSON-ready data: what `--format json` prints."""
        public = [each for each in fields(self) if each.name[0] != "_"]
        # A table that it may lack has no key when it does.
        keys = [f.name for f in public if f.type != pl.DataFrame | None or f.name in self.tables()]
        return {key: as_json(getattr(self, key)) for key in (*keys, "warnings")}

    @abstractmethod
    def _blocks(self) -> Iterable[Block | Folded]:
        """The result as a document, without its warnings."""

    def _figures(self) -> Iterable[Figure]:
        """The charts that a report shows for it alone."""
        return ()

    def __repr__(self) -> str:
        return _display().as_text(document(self))

    def _repr_html_(self) -> str:
        return _display().as_html(document(self))


def copied(value: _T) -> _T:
    """A copy that can be changed without changing `value`. A frame's copy shares its memory."""
    copy: object = value
    if isinstance(value, dict):
        copy = {key: copied(each) for key, each in value.items()}
    elif isinstance(value, list):
        copy = [copied(each) for each in value]
    elif isinstance(value, pl.DataFrame | pl.Series):
        copy = value.clone()
    return cast(_T, copy)


def document(result: Result, *, warnings: bool = True, evidence: bool = True) -> list[Block]:
    """The serious warnings come first. `warnings` says whether the others follow."""
    first = serious(result.warnings)
    others = result.warnings[len(first) :] if warnings else []
    return [*map(WarningBlock, first), *body(result, evidence=evidence), *map(WarningBlock, others)]


def body(result: Result, *, evidence: bool = True) -> list[Block]:
    """The result as a document, with no warning."""
    blocks: list[Block] = []
    for part in result._blocks():
        if not isinstance(part, Folded):
            blocks.append(part)
        elif evidence:
            blocks += part.blocks
    return blocks


def folded(result: Result) -> list[str]:
    """What its evidence consists of."""
    return [part.summary for part in result._blocks() if isinstance(part, Folded)]


def own_figures(result: Result) -> list[Figure]:
    return list(result._figures())


def exported(kind: type[Result]) -> tuple[str, ...]:
    return kind._exported


def announce(result: Result) -> None:
    """Raise the warnings that are known without further work."""
    warn(in_order(result._warnings))


def plotted(chart: Chart) -> AltairChart:
    return _display().drawn(chart)


def as_json(value: object) -> object:
    if isinstance(value, pl.DataFrame):
        return json_rows(value)
    if isinstance(value, list):
        return [str(each) if isinstance(each, Diagnostic) else as_json(each) for each in value]
    return value.to_dict() if isinstance(value, Result) else copied(value)


def json_rows(frame: pl.DataFrame) -> list[Json]:
    """Dates become ISO text, and a number that is not finite becomes null."""
    return frame.with_columns(
        (cs.temporal() | cs.decimal()).cast(pl.String),
        pl.when(cs.float().is_finite()).then(cs.float()),
    ).to_dicts()


class _Display(Protocol):
    def as_text(self, blocks: Iterable[Block]) -> str: ...
    def as_html(self, blocks: Iterable[Block]) -> str: ...
    def drawn(self, chart: Chart) -> AltairChart: ...


def _display() -> _Display:
    """The one call upwards, found by name as pandas finds its plotting backend."""
    return cast(_Display, import_module("crcdsl.report.display"))
