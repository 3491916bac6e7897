"""All that the stages know of an engine: its operations, and nothing of which one it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self, TypeVar

import polars as pl

from crcdsl.engines.steps import render

_T = TypeVar("_T")


@dataclass(frozen=True)
class Limits:
    """What a run may use. None leaves DuckDB its own default."""

    memory: str | None = None
    spill_folder: Path | None = None
    threads: int | None = None


@dataclass(frozen=True)
class Place:
    """Where a source is: in the caller's `data`, or else where the study file says."""

    data: object
    table: str | None
    query: str | None
    path: str | None


class HeldTable(Protocol):
    """A source that the engine reads where it lies."""

    def columns(self) -> pl.DataFrame:
        """Without rows."""

    def rank(self, columns: Sequence[tuple[str, str]]) -> None:
        """Leave the table `ranked`: these columns, each SQL and its name, and `_row` by `_id`."""

    def digest(self, table: str) -> str:
        """A SHA-256 of the table that it was loaded into, whatever the order of its rows."""


class Engine(ABC):
    """An engine needs only the abstract operations. The others say what it can do beside."""

    _dialect: ClassVar[Mapping[str, bool]]
    """What the files in `sql/` need to know of it."""
    script: list[str]
    """The steps that ran."""

    def __enter__(self) -> Self:
        return self

    @abstractmethod
    def __exit__(self, *error: object) -> None:
        """Drop every table."""

    @abstractmethod
    def execute(self, sql: str, step: str = "script") -> None:
        """Run statements in DuckDB's dialect."""

    @abstractmethod
    def fetch(self, step: str, **fragments: object) -> pl.DataFrame:
        """The rows of `<step>.sql`, which must change nothing."""

    @abstractmethod
    def register(self, frame: pl.DataFrame) -> AbstractContextManager[None]:
        """Lets steps read `frame` as `incoming`. One that has `_rank` holds a source's records."""

    @abstractmethod
    def batch(self, table: str) -> AbstractContextManager[tuple[Any, Any]]:
        """A table as Great Expectations' execution engine and batch data."""

    @abstractmethod
    def make_room(self, frames: float | None) -> float:
        """Leave so many bytes of the limit on memory to frames, or None if that is not known.

        Returns the limit that the run has needed so far, or 0 if that is within the one set.
        """

    def run(self, step: str, *, logged: bool = True, **fragments: object) -> None:
        """Run `<step>.sql`. A step that only gathers evidence is not `logged` in the script."""
        sql = render(step, {**fragments, **self._dialect})
        self.execute(sql, step)
        if logged:
            self.script.append(sql)

    def submit(self, task: Callable[[], _T]) -> Future[_T]:
        """Gather evidence while the steps go on, if the engine can, and else at once.

        Tasks run in turn. One must log no step, and the tables that it reads must stay as they are.
        """
        done = Future[_T]()
        done.set_result(task())
        return done

    def gather(self, *, needed: bool) -> bool:
        """Get ready to hand over a row a record. False if they are too many, unless `needed`."""
        return True

    def attach(self, place: Place) -> HeldTable | None:
        """None if the source is to be read on this machine."""
        return None

    def lend(self, step: str, **fragments: object) -> object:
        """The view that a step makes under its own name, as a frame that outlives the run."""
        return None
