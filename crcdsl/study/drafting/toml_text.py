"""TOML with comments. Whatever a header or a file's name holds, it stays text."""

import textwrap
from collections.abc import Mapping, Sequence

import tomlkit

from crcdsl.study.config.questions import ASK, how_to_answer
from crcdsl.study.drafting.remarks import Remark

_WIDTH = 100


class TomlText:
    def __init__(self) -> None:
        self._lines: list[str] = []
        self.checks: list[Remark] = []
        self.questions: list[str] = []

    def __str__(self) -> str:
        return "\n".join([*self._lines, ""])

    def comment(self, *remarks: Remark | str) -> None:
        for remark in remarks:
            lines = textwrap.wrap(visible(str(remark)), _WIDTH - 2, break_on_hyphens=False)
            self._lines += [f"# {line}".rstrip() for line in lines or [""]]
            if isinstance(remark, Remark) and remark.needs_check and remark not in self.checks:
                self.checks.append(remark)

    def gap(self) -> None:
        self._lines.append("")

    def table(self, name: str, *remarks: Remark | str) -> None:
        """`name` is ours, with its brackets."""
        self.gap()
        self.comment(*remarks)
        self._lines.append(name)

    def set(self, name: str | tuple[str, str], value: object, *remarks: Remark | str) -> None:
        self.comment(*remarks)
        self._lines.append(_line(name, value))

    def ask(self, name: str | tuple[str, str], question: str, values: Sequence[object]) -> None:
        """In place of a setting that could have any of these values, or with None be left out."""
        answers = ["" if value is None else _line(name, value) for value in values]
        self.questions.append(visible(question))
        self.comment(f"QUESTION: {question}")
        hint = how_to_answer(answers).replace("that line", "the line that asks")
        self._lines += [f"# {visible(line)}" for line in hint.split("\n")]
        self.set((ASK, str(len(self.questions))), [question, *answers])


def _line(name: str | tuple[str, str], value: object) -> str:
    if isinstance(value, Mapping):
        (inline := tomlkit.inline_table()).update(value)
        value = inline
    return f"{key(name)} = {tomlkit.item(value).as_string()}"


def visible(text: str) -> str:
    """With escapes for line breaks and other characters that cannot be seen."""
    return "".join(
        c if c.isprintable() else f"\\u{ord(c):04X}" if ord(c) < 0x10000 else f"\\U{ord(c):08X}"
        for c in text
    )


def key(name: str | tuple[str, str]) -> str:
    return tomlkit.key(name).as_string()
