"""What all results share: they print well, and they turn into plain data."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from crcdsl.report.blocks import Block, Caution
from crcdsl.report.markup import as_html
from crcdsl.report.terminal import as_text


class Result(ABC):
    warnings: list[str]
    """Reasons to read this result with care."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as JSON-ready data: what `--format json` prints."""

    @abstractmethod
    def _blocks(self) -> Iterable[Block]:
        """The result as a document, without its warnings."""

    def __repr__(self) -> str:
        return as_text(document(self))

    def _repr_html_(self) -> str:
        return as_html(document(self))


def document(result: Result, *, warnings: bool = True) -> list[Block]:
    return [*result._blocks(), *map(Caution, result.warnings if warnings else [])]
