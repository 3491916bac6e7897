"""Ends a stage of the gate, with its Data Docs."""

from collections.abc import Sequence
from pathlib import Path

from crcdsl.gate.checks import Check, stop_on_failure
from crcdsl.gate.data_docs import data_docs_page
from crcdsl.report.markup import GENERATOR
from crcdsl.study.config.loading import StudyPath
from crcdsl.study.output.folder import write_page


def conclude(title: str, checks: Sequence[Check], data_docs: StudyPath | None) -> None:
    """The Data Docs are written first, since a failure is when they are wanted."""
    if data_docs:
        write_page(data_docs_page(title, checks, GENERATOR), Path(data_docs))
    stop_on_failure(checks)
