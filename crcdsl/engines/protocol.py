"""All that the stages know of an engine."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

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


class RemoteTable(Protocol):
    """A source that the engine reads where it lies."""

    def columns(self) -> pl.DataFrame:
        """Without rows."""

    def load(self, fragments: Mapping[str, object]) -> list[str]:
        """Leave `incoming`, typed by `type_source.sql` and ranked by id. Returns its columns."""

    def digest(self, table: str, records: int) -> str:
        """A SHA-256 of the table that it was loaded into, whatever the order of its rows."""


class Engine(Protocol):
    name: str
    local: bool
    """Whether this machine has room for a row a record, so that a stage may fetch them."""
    script: list[str]
    """The steps that ran."""
    ids: dict[str, pl.DataFrame]
    """The rows of `list_records.sql` for each table without `_id`. No id repeats or is missing."""
    reusable: bool = False
    """Whether the script must serve other data too, and so skip no step that these allow."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """Drop every table."""

    @property
    def driver(self) -> "Engine":
        """DuckDB on this machine, with the same macros, for work on frames that were fetched."""
        return self

    def gather(self) -> None:
        """Be `local`, however many records there are."""
        return

    def run(self, step: str, *, logged: bool = True, **fragments: object) -> None:
        """Run `<step>.sql`. A step that only gathers evidence is not `logged` in the script."""
        sql = render(step, fragments)
        self.execute(sql, step)
        if logged:
            self.script.append(sql)

    def execute(self, sql: str, step: str = "script") -> None:
        """Run statements in DuckDB's dialect."""

    def fetch(self, step: str, **fragments: object) -> pl.DataFrame:
        """The rows of `<step>.sql`, which must change nothing."""

    def submit(self, task: Callable[[], _T]) -> Future[_T]:
        """Gather evidence while the steps go on, if the engine can, and else at once.

        Tasks run in turn. One must log no step, and the tables that it reads must stay as they are.
        """
        done = Future[_T]()
        done.set_result(task())
        return done

    def drop(self, *tables: str) -> None:
        """Free those of some tables that exist on this machine."""
        for table in tables:
            self.driver.run("drop_table", logged=False, table=table)

    def make_room(self, frames: float | None) -> float:
        """Leave so many bytes of the limit on memory to frames, or None if that is not known.

        Returns the limit that the run has needed so far, or 0 if that is within the one set.
        """
        return self.driver.make_room(frames)

    def register(self, frame: pl.DataFrame) -> AbstractContextManager[None]:
        """Lets steps read `frame` under the name `incoming`."""

    def batch(self, table: str) -> AbstractContextManager[tuple[Any, Any]]:
        """A table as Great Expectations' execution engine and batch data."""

    def attach(self, place: Place) -> RemoteTable | None:
        """None if the source is to be read on this machine."""
        return None

    def lend(self, table: str) -> object:
        """A table as a frame that outlives the run. An engine that is its own driver has none."""
        return None

    def check_translation(self, expressions: Iterable[tuple[str, str]]) -> None:
        """Refuse those of a study that the engine cannot compute. Each comes after its name."""
        return
