"""The line of progress, on a stream that stands in for a terminal."""

import io
import logging
import sys
import time

from crcdsl.cli import printing
from crcdsl.cli.printing import reporting
from crcdsl.core.progress import tracked


class Terminal(io.StringIO):
    def isatty(self):
        return True


def slow_command(monkeypatch, stream):
    monkeypatch.setattr(printing, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    with reporting():
        logging.getLogger("crcdsl").info("Linking \x1b[31m")
        for part in tracked(range(4), "Draws"):
            for _ in range(2000 if stream.isatty() else 40) if part == 2 else ():
                if "50%" not in stream.getvalue():
                    time.sleep(0.01)
        print("the answer")
    return stream.getvalue()


def test_a_terminal_sees_the_stage_and_the_share_done_until_the_answer(monkeypatch, capsys):
    *drawn, wiped, left = slow_command(monkeypatch, Terminal()).split("\r")
    assert any(line.endswith("s] Linking \ufffd[31m: draws 50%") for line in drawn)
    assert (wiped.strip(), left) == ("", "")
    assert capsys.readouterr().out == "the answer\n"


def test_a_log_sees_nothing(monkeypatch):
    assert slow_command(monkeypatch, io.StringIO()) == ""
