"""The questions that a draft leaves open. A study does not run until each has its answer."""

import re
from collections.abc import Iterator

from crcdsl.core.errors import Faults, StudyError
from crcdsl.core.result import Json

ASK = "ask"
"""In a source, `ask.NAME` has a question, then its answers. An empty one is no line at all."""


def refuse_open_questions(values: Json, text: str, file: str) -> None:
    faults, lines = Faults(), text.splitlines()
    places = (n for n, line in enumerate(lines, 1) if re.match(rf"\s*{ASK}\.", line))
    for question, *answers in _questions(values):
        with faults.noted():
            place = f"{file}, line {line}" if (line := next(places, None)) else file
            raise StudyError(f"{place} asks: {question}", how_to_answer(answers))
    faults.raise_any()


def how_to_answer(answers: list[str]) -> str:
    lines = [f"  {answer}" for answer in answers if answer]
    lead = f"Replace that line with {'one of these' if len(lines) > 1 else 'this one'}"
    if not lines:
        return "If so, delete that line."
    return "\n".join([f"{lead}{', or else delete it' * ('' in answers)}:", *lines])


def _questions(values: Json) -> Iterator[list[str]]:
    sources = values.get("sources")
    for entry in sources.values() if isinstance(sources, dict) else ():
        asked = entry.get(ASK) if isinstance(entry, dict) else None
        for each in asked.values() if isinstance(asked, dict) else ():
            yield list(map(str, each)) if isinstance(each, list) and each else [str(each)]
