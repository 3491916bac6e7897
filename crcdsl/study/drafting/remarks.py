"""What a draft says of its own guesses. A remark names files, columns and lines, and no value."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Remark:
    text: str
    label: str = ""
    question: str = ""
    """What to ask in its place, if a rule depends on the answer."""
    answers: Sequence[object] = ()
    """The values that the setting could have."""

    @property
    def needs_check(self) -> bool:
        return self.label == "CHECK"

    def __str__(self) -> str:
        return f"{self.label}: {self.text}" if self.label else self.text


def guess(text: str) -> Remark:
    return Remark(text, "Guess")


def check(text: str) -> Remark:
    """One that the files cannot settle, and that could move the estimate."""
    return Remark(text, "CHECK")
