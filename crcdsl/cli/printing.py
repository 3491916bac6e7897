"""Results to stdout; progress, warnings and errors to stderr."""

import io
import json
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer
from rich.console import Console

from crcdsl.cli.flags import Format
from crcdsl.cli.status_line import status_line
from crcdsl.core.errors import CrcdslError, CrcdslWarning, GateError
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Result, document, folded
from crcdsl.report.terminal import draw, plain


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
