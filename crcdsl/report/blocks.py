"""The parts of a document, before it is drawn for a terminal or a browser."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    strong: bool = False


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    """How many leading columns are words. The rest are figures, aligned to the right."""


Block = Heading | Paragraph | Caution | Table


@dataclass(frozen=True)
class Figure:
    chart: object
    caption: str


@dataclass(frozen=True)
class Folded:
    summary: str
    blocks: Sequence[Block]


Part = Block | Figure | Folded
"""What a page can show, and a terminal cannot always."""
