import subprocess
import sys

import polars as pl
import pytest

from builders import cells, table_study

LEVELS = [
    "a\vb",
    "a\fb",
    "\x01",
    "x\uffff",
    "__proto__",
    "toString",
    "constructor",
    "a\\b'\"",
    "\u2028x",
]


@pytest.mark.slow
def test_any_character_may_stand_in_a_level(tmp_path):
    """In a process of its own, since the renderer aborts where it fails."""
    table = pl.concat(cells("AB", A=30, B=20, AB=10).with_columns(g=pl.lit(g)) for g in LEVELS)
    study = table_study(tmp_path, table, 'formula = "A*g + B*g"')
    command = [sys.executable, "-m", "crcdsl", "run", str(study), "--out", str(tmp_path / "out")]
    done = subprocess.run(command, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "a\u240bb</text>" in page
    assert "constructor</text>" in page
