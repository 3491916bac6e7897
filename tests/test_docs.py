"""Runs the examples in the README and in docs/, each page in order in a folder of its own.

    ```python            is run
    ```pycon             is run, and must print what it shows
    ```console           likewise, for `$ crcdsl ...` lines: stdout, then warnings and errors
    ```toml title="f"    is written to the file f (any language)

In shown output, `...` stands for any text.
"""

import doctest
import re
import shlex
from pathlib import Path

import polars as pl
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def name(page):
    return str(page.relative_to(ROOT))


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[1] or block[0] in ("python", "pycon", "console")]


def printed(cli, command):
    program, *arguments = shlex.split(command.replace("\\\n", " "))
    assert program == "crcdsl"
    result = cli(*arguments)
    warnings = re.search(r"^(Warning|Error): .*", result.stderr, re.MULTILINE | re.DOTALL)
    return result.stdout + (warnings[0] if warnings else ""), result.exit_code


def with_its_pace(page):
    is_slow = page.stem in ("tutorial", "inventory", "survey-analysis", "key-populations")
    return pytest.param(page, marks=[pytest.mark.slow] * is_slow, id=name(page))


@pytest.mark.parametrize("page", [with_its_pace(page) for page in PAGES if examples(page)])
def test_the_examples_run_and_print_what_they_show(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, file, text in examples(page):
        if file:
            Path(file).parent.mkdir(exist_ok=True, parents=True)
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, name(page), "exec"), names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(text, {}, name(page), None, 0)
            session.globs = names
            outcome = doctest.DocTestRunner(optionflags=FLAGS).run(session, clear_globs=False)
            assert not outcome.failed
        else:
            for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                command, shown = re.split(r"(?<!\\)\n", step, maxsplit=1)
                got, status = printed(cli, command)
                assert bool(status) == ("Error: " in shown), got
                assert doctest.OutputChecker().check_output(shown or "...", got, FLAGS), got


def test_the_readme_leads_from_two_files_to_a_report(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {file: text for _, file, text in examples(ROOT / "docs/own-files.md")}
    Path("a.csv").write_text(files["clinic.csv"], encoding="utf-8")
    pl.read_csv(files["lab.csv"].encode(), separator=";").write_excel("b.xlsx")
    commands = re.findall(r"^crcdsl .*", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    for command in commands:
        got, status = printed(cli, command)
        assert not status, got
    assert "The lists saw 8 cases" in got
    assert Path("own-study/results/report.html").exists()


def test_the_tutorial_quotes_the_study_that_it_runs(demo):
    study = (demo / "study.toml").read_text(encoding="utf-8")
    blocks = BLOCK.findall((ROOT / "docs/tutorial.md").read_text(encoding="utf-8"))
    quotes = [text for language, _, text in blocks if language == "toml"]
    assert quotes
    assert [text for text in quotes if text not in study] == []


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
