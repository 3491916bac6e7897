"""Results to stdout; progress, warnings and errors to stderr."""

import io
import json
import logging
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO, cast

import typer
from rich.console import Console

from crcdsl.cli.flags import Format
from crcdsl.core.errors import CrcdslError, CrcdslWarning, GateError
from crcdsl.core.phrasing import listed
from crcdsl.core.progress import listening
from crcdsl.core.result import Result, document, folded
from crcdsl.report.terminal import draw, plain

QUIET_SECONDS, _TICK_SECONDS = 2.0, 0.25


class _StatusLine(logging.Handler):
    def __init__(self, terminal: TextIO) -> None:
        super().__init__()
        self.terminal, self.stage = terminal, "Working"
        self.loops: dict[str, str] = {}
        self.started = self.last_output = time.monotonic()
        self.shown, self.guard, self.finished = 0, threading.RLock(), threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        self.stage = record.getMessage()

    def advance(self, what: str, done: int, total: int) -> None:
        loops = self.loops | {what: f"{what.lower()} {done / max(total, 1):.0%}"}
        self.loops = loops if done < total else {k: v for k, v in loops.items() if k != what}

    def tick(self) -> None:
        while not self.finished.wait(_TICK_SECONDS):
            with self.guard:
                if (now := time.monotonic()) - self.last_output >= QUIET_SECONDS:
                    # The outermost loop says most.
                    parts = [self.stage, *list(self.loops.values())[:1]]
                    self.draw(f"[{now - self.started:.0f} s] {': '.join(parts)}")

    def draw(self, text: str) -> None:
        line = plain(" ".join(text.split()))
        line.truncate(shutil.get_terminal_size().columns - 1)
        if text or self.shown:
            self.terminal.write(f"\r{' ' * self.shown}\r{line.plain}")
            self.terminal.flush()
        self.shown = line.cell_len


class _Clearing:
    """A stream that wipes the line before anything is written."""

    def __init__(self, stream: TextIO, line: _StatusLine) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        with self._line.guard:
            self._line.draw("")
            self._line.last_output = time.monotonic()
            return self._stream.write(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


@contextmanager
def status_line(logger: logging.Logger) -> Iterator[None]:
    """A log or a pipe gets nothing."""
    if not sys.stderr.isatty():
        yield
        return
    line = _StatusLine(sys.stderr)
    out, errors = (cast(TextIO, _Clearing(each, line)) for each in (sys.stdout, sys.stderr))
    ticker = threading.Thread(target=line.tick, daemon=True)
    logger.addHandler(line)
    ticker.start()
    try:
        with listening(line.advance), redirect_stdout(out), redirect_stderr(errors):
            yield
    finally:
        line.finished.set()
        ticker.join()
        line.draw("")
        logger.removeHandler(line)


def say(text: str, style: str = "") -> None:
    Console(stderr=True, soft_wrap=True).print(plain(text, style))


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "dim")


@contextmanager
def reporting(form: Format = Format.text, verbose: bool = False) -> Iterator[None]:
    """Show progress, and turn a user's fault into a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    logger, handler = (
        logging.getLogger("crcdsl"),
        _Progress(logging.INFO if verbose else logging.WARNING),
    )
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(), status_line(logger):
            warnings.simplefilter("ignore", CrcdslWarning)
            yield
    except CrcdslError as error:
        if form is Format.json and isinstance(error, GateError):
            _print_json({"gate": {"passed": False, "checks": error.checks}})
        say(f"Error: {error.problem}", "red")
        if error.hint:
            say(error.hint)
        raise typer.Exit(error.exit_status) from None
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def show(result: Result, form: Format, verbose: bool = False) -> None:
    """The answer, then the warnings, then how to see the evidence."""
    if form is Format.json:
        _print_json(result.to_dict())
    else:
        draw(document(result, warnings=False, evidence=verbose), Console(soft_wrap=True))
    # In text, the serious warnings are above the figures already.
    for warning in result.warnings:
        if form is Format.json or warning.severity != "serious":
            say(f"Warning: {warning}", "yellow")
    if form is Format.text and not verbose and (more := folded(result)):
        say(f"Add --verbose for {listed(more)}.", "dim")


def _print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
