"""Who can read what a run writes, and what it leaves behind when it is stopped."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import crcdsl
from crcdsl.cli import app, init_command
from crcdsl.core import files

from builders import replace_in, write_study

posix = pytest.mark.skipif(os.name != "posix", reason="It needs modes and signals.")
LISTS = {"A": ["a1,x", "a2,y"], "B": ["b1,x", "b2,x", "b3,y"]}
STOPPED = """
import os, sys
import crcdsl
from crcdsl.engines.duckdb.engine import DuckDBEngine
from crcdsl.study.output import results

def stop(*_):
    with DuckDBEngine():
        os.kill(os.getpid(), int(sys.argv[2]))

results.write_report = stop
crcdsl.link(sys.argv[1], out=sys.argv[1] + "/out")
"""


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path, {"key": "text"}, LISTS, ["key"], "[review]")


def modes(folder, *names):
    return [(folder / name).stat().st_mode & 0o777 for name in names]


@posix
def test_sheets_and_files_of_ids_are_private_unless_the_user_says_otherwise(study, tmp_path):
    crcdsl.link(study, out=tmp_path / "out")
    names = ["review.csv", "out/cases.parquet", "out/links.parquet", "out/report.html"]
    assert modes(tmp_path, *names) == [0o600] * 3 + modes(tmp_path, "study.toml")
    for name, mode in zip(names, chosen := [0o660, 0o640, 0o600, 0o600], strict=True):
        (tmp_path / name).chmod(mode)
    replace_in(tmp_path / "list1.csv", "b3,y", "b3,y\nb4,y")
    crcdsl.link(study, out=tmp_path / "out")
    assert "b4" in (tmp_path / "review.csv").read_text()
    assert modes(tmp_path, *names) == chosen


def test_init_keeps_them_out_of_git(tmp_path, cli):
    (tmp_path / ".gitignore").write_text("mine")
    cli("init", tmp_path)
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    ignored = ["mine", "review.csv", "review-2.xlsx", "results/report.html", "out/cases.parquet"]
    command = ["git", "check-ignore", "study.toml", *ignored]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).split() == ignored


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
@pytest.mark.slow
def test_a_stopped_run_is_cleared_up_at_once_or_by_the_next(study, monkeypatch, name, status):
    (temporary := study.parent / "temporary").mkdir()
    command = [sys.executable, "-c", STOPPED, study.parent, str(getattr(signal, name).value)]
    assert subprocess.run(command, env=os.environ | {"TMPDIR": temporary}).returncode == status
    if name == "SIGKILL":
        assert len([path for path in study.parent.rglob(".*crcdsl-*") if path.is_dir()]) == 2
        monkeypatch.setattr("tempfile.tempdir", str(temporary))
        crcdsl.link(study, out=study.parent / "out")
    assert list(study.parent.rglob(".*crcdsl-*")) == []


def test_the_scratch_folder_of_a_run_under_way_stays(tmp_path):
    with files.scratch_folder(tmp_path) as first, files.scratch_folder(tmp_path):
        assert first.is_dir()


def test_on_windows_results_are_not_staged_in_a_folder_for_its_owner_alone(tmp_path, monkeypatch):
    made, mkdir = [], Path.mkdir
    monkeypatch.setattr(files, "sys", type("Windows", (), {"platform": "win32"}))
    monkeypatch.setattr(
        Path, "mkdir", lambda path, mode=0o777, **k: made.append(mode) or mkdir(path, mode, **k)
    )
    with files.whole_file(tmp_path / "page") as draft:
        draft.write_text("")
    assert 0o700 not in made
    with files.scratch_folder(tmp_path):
        assert 0o700 in made


def test_on_windows_a_command_takes_its_arguments_as_typed(monkeypatch):
    options = {}
    monkeypatch.setattr(app, "app", lambda **given: options.update(given))
    monkeypatch.setattr(app, "gc", type("Idle", (), {"set_threshold": int, "freeze": int}))
    app.main()
    assert options["windows_expand_args"] is False
    monkeypatch.setattr(init_command, "sys", type("Windows", (), {"platform": "win32"}))
    command = init_command._how_to_run(Path("R&D study"))
    assert command.endswith(f'--out "{Path("R&D study/results")}"')


def test_a_script_can_be_written_without_the_shell(study, cli):
    assert cli("sql", study, "--out", study.parent / "a.sql").stdout == ""
    assert (study.parent / "a.sql").read_bytes() == crcdsl.sql(study).encode()


def test_a_glob_that_the_shell_left_alone_names_the_lists(study, cli):
    done = cli("init", study.parent / "new", "--from", study.parent / "list*.csv")
    assert done.exit_code == 0
    assert (study.parent / "new/study.toml").read_text().count("[sources.") == 2


@posix
def test_a_signal_that_a_library_swallows_still_stops_the_run():
    with pytest.raises(SystemExit, match="143"), files.scratch_folder(), suppress(SystemExit):
        signal.raise_signal(signal.SIGTERM)
