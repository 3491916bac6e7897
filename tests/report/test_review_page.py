"""review.html in a browser, and the decisions that come back. Records are synthetic."""

import json
import re
import shutil
import stat
from contextlib import contextmanager

import polars as pl
import pytest
from pytest import approx

import crcdsl

import missed_links
from builders import QUIET, groups, write_study
from messy_lists import forms, lists

ODD = "</script><img src=x onerror=alert(1)>"
LISTS = {
    "A": ["a1,k1,Quexley", f"a2,k2,{ODD}", "a3,k3,Vexmoor", "a4,k4,Zarn", "a5,k5,Ulm"],
    "B": [
        "b1,k1,Quexly",
        "b2,k2,Other",
        "b3,k3,Vexmor",
        "b4,k3,Vexmore",
        "b5,k4,Yarn",
        "b6,k5,Ulm",
    ],
}


@pytest.fixture
def study(tmp_path):
    rules = ["key + name", 'on = "key"\ngrade = "possible"']
    return write_study(tmp_path, {"key": "text", "name": "text"}, LISTS, rules, "[review]")


def content(path):
    return json.loads(re.search(r'json">(.*?)</script>', path.read_text("utf-8"))[1])


@contextmanager
def opened(path, width=1200):
    """It also yields what the page asked for, logged or threw."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page, events = browser.new_page(viewport={"width": width, "height": 800}), set()
        for event in ("request", "console", "pageerror", "dialog"):
            page.on(event, lambda seen: events.add(getattr(seen, "url", seen)))
        page.goto(path.as_uri())
        yield page
        assert events == {page.url}


def decisions(path, reviewer, reason="possible", **decided):
    rows = [f"{word},{reviewer},{reason},A:{p[:2]},B:{p[2:]}" for p, word in decided.items()]
    path.write_text("\n".join(["decision,reviewer,reason,record_a,record_b", *rows]) + "\n")
    return path


@pytest.mark.browser
@pytest.mark.parametrize("width", [1200, 360])
def test_a_whole_queue_from_the_keyboard(study, cli, width):
    path, saved = study.with_name("review.html"), study.with_name("decisions.csv")
    assert "5 pairs to review" in cli("review", study, "--out", path).stdout
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with opened(path, width) as page:
        press = page.keyboard.press
        assert "personal data" in page.inner_text("header")
        assert page.locator("#records mark").all_inner_texts() == ["e"]
        for key in "rza":
            press(key)
        assert ODD in page.inner_text("#records")
        press("n")
        page.keyboard.type("=a note, with commas")
        press("Enter")
        press("r")
        page.reload()
        assert "2 of 5 pairs decided" in page.inner_text("#count")
        assert re.findall(r"[AB]:\w+", page.inner_text("#records")) == ["A:a3", "B:b3", "B:b4"]
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        press("2")
        press("u")
        assert not re.search("Quex|Vex|A:a|k1\\b", page.evaluate("JSON.stringify(localStorage)"))
        with page.expect_download() as download:
            press("s")
        download.value.save_as(saved)
    assert "Quex" not in saved.read_text("utf-8")
    assert pl.read_csv(saved)["note"][1] == "'=a note, with commas"
    assert "Added 5 decisions" in cli("review", study, "--add", saved).stdout
    assert "already" in cli("review", study, "--add", saved).stdout
    result = crcdsl.link(study)
    assert groups(result) == ["a1 b1", "a3 b4", "a5 b6"]
    assert [result.linkage["review"][key] for key in ("accepted", "rejected", "open")] == [2, 2, 1]


@pytest.mark.parametrize("in_table", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_two_reviewers_agreement_is_reported_and_their_disputes_are_queued(study, in_table):
    if in_table:
        more = 'table = true\n[database]\npath = "w.duckdb"\nresults = "out"\n'
        study.write_text(study.read_text() + more)
    same = {"a1b1": "accept", "a2b2": "reject", "a3b3": "reject"}
    files = [
        decisions(study.with_name("one.csv"), "first", **same, a4b5="accept"),
        decisions(study.with_name("two.csv"), "second", **same, a4b5="reject"),
    ]
    # Agreement is 3/4, and 1/2 by chance.
    expected = {"reviewed_twice": 4, "agreed": 3, "kappa": approx(0.5), "disputed": 1}
    assert crcdsl.review(study, add=files).agreement == expected
    assert crcdsl.review(study, out=(path := study.with_name("review.html"))).agreement == expected
    assert [pair["reason"] for pair in content(path)["pairs"]] == ["reviewers differ", "possible"]
    third = decisions(study.with_name("three.csv"), "first", "reviewers differ", a4b5="accept")
    crcdsl.review(study, add=third)
    result = crcdsl.link(study)
    assert groups(result) == ["a1 b1", "a4 b5", "a5 b6"]
    assert result.linkage["review"]["disputed"] == 0


def test_decisions_of_another_study_are_refused(study):
    study.with_name("other.csv").write_text("decision,record_a,record_b\naccept,DO:1,LABO:2\n")
    with pytest.raises(crcdsl.InputError, match="line 2: a record is of no source of this study"):
        crcdsl.review(study, add=study.with_name("other.csv"))


@pytest.mark.browser
def test_scored_pairs_come_in_order_with_their_weights_and_sampled_ones_without(tmp_path):
    sources, _ = lists(forms, 900)
    study = missed_links.write(tmp_path, sources, rest="[review]\nsample = 20")
    crcdsl.review(study, out=(path := tmp_path / "review.html"), sources=sources)
    pairs = content(path)["pairs"]
    assert all(pair.keys() == {"a", "b", "check", "key", "reason"} for pair in pairs[:20])
    doubt = [pair["variance"] for pair in pairs[20:]]
    assert doubt == sorted(doubt, reverse=True)
    assert pairs[20]["probability"] == approx(0.5, abs=0.1)
    with opened(path) as page:
        assert not re.search(r"\d%|against", page.inner_text("#pair"))
        for _ in range(20):
            page.keyboard.press("r")
        assert re.search(r"surname\s+(none|[\d.]+ (for|against))", page.inner_text("#weights"))
        before = int(re.search(r"±(\d+)", page.inner_text("#left"))[1])
        for _ in range(len(pairs) // 2):
            page.keyboard.press("r")
        assert int(re.search(r"±(\d+)", page.inner_text("#left"))[1]) < before
