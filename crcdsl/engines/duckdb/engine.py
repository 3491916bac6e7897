"""An engine on a private DuckDB database."""

import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import duckdb
import polars as pl
import pyarrow as pa

from crcdsl.core.errors import InputError
from crcdsl.core.files import scratch_folder
from crcdsl.engines.protocol import Engine, Limits
from crcdsl.engines.steps import QueryError, render

_LIBRARIES = 700e6
"""Python and its libraries, once all are loaded."""
_UNCOUNTED = 0.25
"""The share by which DuckDB can pass its own limit."""
_LEAST, _LEAST_A_THREAD = 1e9, 150e6


@dataclass
class Budget:
    total: float
    least: float
    """What DuckDB gets in any case, since it fails where frames only overrun."""
    needed: float = 0
    """The most that the process was expected to take."""

    @classmethod
    def of(cls, amount: str, threads: int | None) -> "Budget":
        found = re.fullmatch(r"([\d.]+) ?([MGT])(I?)B", amount.upper())
        assert found is not None
        total = float(found[1]) * (1024 if found[3] else 1000) ** (2 + "MGT".index(found[2]))
        least = max(_LEAST, _LEAST_A_THREAD * (threads or os.cpu_count() or 1))
        return cls(total, min(total, least))

    def left_by(self, frames: float | None) -> int:
        """DuckDB's limit while frames take so many bytes. If that is None, they get half."""
        if frames is None:
            frames = (self.total - _LIBRARIES) / 2
        else:
            self.needed = max(self.needed, _LIBRARIES + frames + self.least * (1 + _UNCOUNTED))
        return round(max((self.total - _LIBRARIES - frames) / (1 + _UNCOUNTED), self.least))


_T = TypeVar("_T")


class DuckDBEngine(Engine):
    _dialect: ClassVar = {"can_update": True, "lends_ids": False}

    def __init__(self, limits: Limits | None = None) -> None:
        limits = limits or Limits()
        self._cleanup = ExitStack()
        try:
            spill = self._cleanup.enter_context(scratch_folder(limits.spill_folder))
        except OSError as error:
            problem = f"The spill folder {limits.spill_folder} cannot be used: {error.strerror}."
            raise InputError(problem, "Name a folder that exists and can be written to.") from None
        config = {"memory_limit": limits.memory, "threads": limits.threads}
        config |= {"autoinstall_known_extensions": False, "temp_directory": str(spill)}
        # A checkpoint would stop to compress tables that are about to be dropped.
        config |= {"checkpoint_threshold": "1000TB"}
        self._main = duckdb.connect(config={k: v for k, v in config.items() if v is not None})
        self._second, self._thread = self._main.cursor(), threading.local()
        for connection in (self._main, self._second):
            connection.execute("set enable_progress_bar = false")
        self._pool, self._running = ThreadPoolExecutor(1, "crcdsl"), threading.Lock()
        self._is_serial = limits.threads == 1
        self.script = []
        self._budget = Budget.of(limits.memory, limits.threads) if limits.memory else None

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        # Again and again, since a task between two queries would miss it.
        while self._running.locked():
            self._second.interrupt()
            time.sleep(0.01)
        self._pool.shutdown()
        self._second.close()
        self._main.close()
        self._cleanup.close()

    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        """Each thread has its own."""
        return getattr(self._thread, "connection", self._main)

    def submit(self, task: Callable[[], _T]) -> Future[_T]:
        """Every step leaves cores idle while it is planned, and as its last rows go through."""
        return super().submit(task) if self._is_serial else self._pool.submit(self._aside, task)

    def _aside(self, task: Callable[[], _T]) -> _T:
        self._thread.connection = self._second
        with self._running:
            return task()

    def make_room(self, frames: float | None) -> float:
        """Any change of the limit also makes DuckDB give back the memory that it has freed."""
        if (budget := self._budget) is None:
            self.execute("reset memory_limit", "memory")
            return 0
        self.execute(f"set memory_limit = '{budget.left_by(frames)}B'", "memory")
        return budget.needed if budget.needed > budget.total else 0

    def execute(self, sql: str, step: str = "script") -> None:
        with _explained(step, sql):
            self.connection.execute(sql)

    def fetch(self, step: str, **fragments: object) -> pl.DataFrame:
        sql = render(step, fragments)
        with _explained(step, sql):
            return pl.DataFrame(self.connection.sql(sql).to_arrow_table())

    @contextmanager
    def register(self, frame: pl.DataFrame) -> Iterator[None]:
        # Column by column, since Polars copies a frame whose columns are not chunked alike.
        table = pa.table([pa.chunked_array(column) for column in frame], frame.columns)
        self.connection.register("incoming", table)
        try:
            yield
        finally:
            self.connection.unregister("incoming")

    def statements(self, sql: str, step: str) -> list[str]:
        with _explained(step, sql):
            return [each.query for each in self.connection.extract_statements(sql)]

    @contextmanager
    def cursor(self, tables: Mapping[str, object]) -> Iterator[duckdb.DuckDBPyConnection]:
        """A connection that also sees these Arrow tables."""
        with _explained("script", ""), self.connection.cursor() as cursor:
            for name, table in tables.items():
                cursor.register(name, table)
            yield cursor

    def batch(self, table: str) -> AbstractContextManager[tuple[object, object]]:
        from crcdsl.engines.duckdb.dialect import batch_of

        return batch_of(self.connection, table)


def safe_reason(error: duckdb.Error) -> str:
    reason = str(error).split("\n\nLINE ")[0].strip()
    if isinstance(error, duckdb.DataError | duckdb.InvalidInputException | duckdb.IntegrityError):
        # These quote the value that they failed on, which may identify a person.
        return f"{reason.split(':')[0]} on the value of some record. Consider try_cast."
    return reason


@contextmanager
def _explained(step: str, sql: str) -> Iterator[None]:
    try:
        yield
    except duckdb.OutOfMemoryException:
        hint = "Under [linkage], raise `memory`, lower `threads`, or name a roomier `spill_folder`."
        raise InputError(f"The step {step} ran out of memory.", hint) from None
    except duckdb.IOException as error:
        hint = "Check the free space, or name a roomier `spill_folder` under [linkage]."
        raise InputError(f"The step {step} failed. {str(error).splitlines()[0]}", hint) from None
    except duckdb.Error as error:
        reason = safe_reason(error)
        problem = f"The step {step} failed. {reason}"
        raise QueryError(problem, sql and f"The query was:\n{sql}", reason) from None
