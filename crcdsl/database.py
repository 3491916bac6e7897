"""Runs the files in `sql/` on a private DuckDB database, and keeps the text that ran."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import duckdb
import jinja2
import polars as pl

from crcdsl.errors import CrcdslError, InputError
from crcdsl.shipped import shipped_folder

SQL_HINT = "It is DuckDB SQL. Names go in \"double quotes\", text in 'single'."


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


class QueryError(CrcdslError):
    """A step failed in DuckDB."""

    def __init__(self, problem: str, hint: str = "", reason: str = "") -> None:
        super().__init__(problem, hint)
        self.reason = reason


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped_folder("sql")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


@dataclass(frozen=True)
class Limits:
    """What DuckDB may use. None leaves it its own default."""

    memory: str | None = None
    spill_folder: Path | None = None
    threads: int | None = None


class Database:
    """Templates get SQL fragments: the caller quotes users' names and text."""

    def __init__(self, limits: Limits | None = None) -> None:
        limits = limits or Limits()
        try:
            self._spill = tempfile.TemporaryDirectory(prefix="crcdsl-", dir=limits.spill_folder)
        except OSError as error:
            problem = f"The spill folder {limits.spill_folder} cannot be used: {error.strerror}."
            raise InputError(problem, "Name a folder that exists and can be written to.") from None
        config: dict[str, Any] = {"memory_limit": limits.memory, "threads": limits.threads}
        config = {key: value for key, value in config.items() if value is not None}
        config |= {"autoinstall_known_extensions": False, "temp_directory": self._spill.name}
        self.connection = duckdb.connect(config=config)
        self.connection.execute("set enable_progress_bar = false")
        self.script: list[str] = []
        self.reusable = False
        """Whether the script must serve other data too, and so skip no step that these allow."""

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self.connection.close()
        self._spill.cleanup()

    def run(self, step: str, *, logged: bool = True, **fragments: Any) -> None:
        """Run `sql/<step>.sql`. A step that only gathers evidence is not `logged` in the script."""
        sql = render(step, fragments)
        self.execute(sql, step)
        if logged:
            self.script.append(sql)

    def execute(self, sql: str, step: str = "script") -> None:
        with _explained(step, sql):
            self.connection.execute(sql)

    def fetch(self, step: str, **fragments: Any) -> pl.DataFrame:
        """The rows of `sql/<step>.sql`, which must change nothing."""
        sql = render(step, fragments)
        with _explained(step, sql):
            return pl.DataFrame(self.connection.sql(sql).to_arrow_table())

    @contextmanager
    def holding(self, frame: pl.DataFrame) -> Iterator[None]:
        """Lets steps read `frame` under the name `incoming`."""
        self.connection.register("incoming", frame.to_arrow(compat_level=pl.CompatLevel.newest()))
        try:
            yield
        finally:
            self.connection.unregister("incoming")


def render(step: str, fragments: dict[str, Any]) -> str:
    return _templates().get_template(f"{step}.sql").render(fragments).strip()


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
        raise QueryError(problem, f"The query was:\n{sql}", reason) from None
