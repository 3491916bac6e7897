"""What long lists do to save time must change no answer. The thresholds are lowered to show it."""

import random
import threading
from datetime import date, timedelta

import polars as pl
import pytest

import crcdsl
from crcdsl import StudyError
from crcdsl.engines.duckdb.engine import Budget, DuckDBEngine
from crcdsl.engines.protocol import Limits
from crcdsl.engines.steps import QueryError
from crcdsl.ingest import keys
from crcdsl.ingest.values import text
from crcdsl.linkage import key_faults, pairs
from crcdsl.study.run import model_data

from builders import groups, write_study

FIELDS = {"name": "text", "town": "text", "code": "text", "note": "text", "day": "date"}


def as_if_long(monkeypatch):
    for module, threshold in ((pairs, "_LONG"), (keys, "_MANY_RECORDS"), (text, "_LONG")):
        monkeypatch.setattr(module, threshold, 0)


def synthetic_lists():
    """Only list C has accents, so no field may be taken as plain on the word of A and B."""
    draw = random.Random(0)
    people = [(draw.randrange(25), draw.randrange(6), draw.randrange(300)) for _ in range(60)]
    lists = {}
    for source, spelling in zip("ABC", ["rene {}", "RENE {}", " René  {}"], strict=True):
        rows = [
            {
                "id": f"{source}{number}",
                "name": spelling.format(name),
                "town": draw.choices([f"Town{town}", f"TOWN{town}", "other", None], [4, 4, 1, 1])[
                    0
                ],
                "code": f"c{number if draw.random() < 0.8 else name}",
                "note": draw.choice(["Été", "ete", "x", None]),
                "day": date(2020, 1, 1) + timedelta(day + draw.randrange(3)),
            }
            for number, (name, town, day) in draw.sample(list(enumerate(people)), 40)
        ]
        lists[source] = pl.DataFrame([*rows, rows[0] | {"id": "again"}])
    return lists


@pytest.mark.parametrize(
    "second",
    [
        "either(code, name + town) + within(day, days=2)",
        "edits(town, 1) + code",
        "exact(town) + code + unless_missing(name)",
        "on = \"code\"\nsql = \"a.town like 'town%' and b.name like 'rene%'\"",
    ],
)
@pytest.mark.slow
def test_the_linkage_is_that_of_short_lists(tmp_path, monkeypatch, second):
    lists, rest = synthetic_lists(), '[[duplicates]]\non = "name + code + unless_missing(town)"\n'
    study = write_study(
        tmp_path, FIELDS, {s: [] for s in lists}, ["name + town + day", second], rest
    )
    short = crcdsl.link(study, sources=lists)
    as_if_long(monkeypatch)
    long = crcdsl.link(study, sources=lists)
    assert 'lower("code")' in long.sql and 'fold("name")' in long.sql  # noqa: PT018
    assert (long.linkage, long.warnings) == (short.linkage, short.warnings)
    assert long.links.equals(short.links)
    assert groups(long) == groups(short)
    assert any(len(group.split()) == 3 for group in groups(long))


def test_keys_that_only_run_together_alike_do_not_link(tmp_path, monkeypatch):
    as_if_long(monkeypatch)
    fields = {"name": "text", "town": "text", "signs": "list", "drugs": "list"}
    lists = {
        "A": ["a1,x,y,p;q,r", "a2,ab,c,p,q", "a3,m,n,p,q", "a4,k,,p,q", "a5,u,v,p;q,r"],
        "B": ["b1,x,y,p,q;r", "b2,a,bc,p,q", "b3,n,m,p,q", "b4,k,,p,q", "b5,U,V,q;p,r"],
    }
    for rule, linked in (("signs + drugs", ["a5 b5"]), ("name", ["a1 b1", "a5 b5"])):
        study = write_study(tmp_path, fields, lists, [f"name + town + {rule}"])
        assert groups(crcdsl.link(study)) == linked


def specimens(first_day, days, each):
    """Such ids differ in the same place of two words, on which DuckDB's hash collides."""
    dates = (date(2023, 1, 1) + timedelta(first_day + day) for day in range(days))
    codes = [f"{day:%Y%m%d}-lab{number:04}" for day in dates for number in range(each)]
    return pl.DataFrame({"id": range(len(codes)), "code": codes, "site": "x"})


@pytest.mark.parametrize("rule", ["code", "code + site", "code + edits(site, 1)"])
def test_patterned_codes_are_equal_only_if_they_are(tmp_path, monkeypatch, rule):
    as_if_long(monkeypatch)
    lists = {"A": specimens(0, 5, 40), "B": specimens(4, 5, 40)}
    rest = f'[[duplicates]]\non = "{rule}"'
    study = write_study(
        tmp_path, {"code": "text", "site": "text"}, {"A": [], "B": []}, [rule], rest
    )
    linkage = crcdsl.link(study, sources=lists).linkage
    assert (linkage["links"], linkage["merged"], linkage["ties"]) == (40, 0, 0)
    assert linkage["rules"][0]["chance_links"] == 0


def test_codes_that_hash_alike_disagree(tmp_path, monkeypatch):
    as_if_long(monkeypatch)
    lists = {"A": ["a,k,20230102-lab0000"], "B": ["b,k,20230105-lab0007"]}
    study = write_study(tmp_path, {"key": "text", "code": "text"}, lists, ["key", "code"])
    agreement = crcdsl.link(study).linkage["agreement"]
    assert [(row["agree"], row["disagree"]) for row in agreement] == [(1, 0), (0, 1)]


def test_a_sample_of_keys_does_not_follow_a_pattern_in_the_ids(tmp_path, monkeypatch):
    """Mother and child alternate, so every second record of one list is a mother's."""
    monkeypatch.setattr(key_faults, "_SAMPLE", 300)
    people = [{"id": f"{n:03}", "code": n, "role": ("mother", "child")[n % 2]} for n in range(401)]
    lists = {"A": pl.DataFrame(people), "B": pl.DataFrame(people)}
    fields = {"code": "integer", "role": "text"}
    study = write_study(tmp_path, fields, {"A": [], "B": []}, ["code + role"])
    assert crcdsl.link(study, sources=lists).warnings == []


def test_a_crowded_block_is_named_by_its_value(tmp_path, monkeypatch):
    as_if_long(monkeypatch)
    frame = pl.DataFrame({"id": range(5_000), "key": "Paris"})
    study = write_study(tmp_path, {"key": "text"}, {"A": [], "B": []}, ["key"])
    with pytest.raises(StudyError, match='key = "paris", has 5,000 and 5,000'):
        crcdsl.link(study, sources={"A": frame, "B": frame})


@pytest.mark.slow
def test_one_thread_gathers_the_same_evidence(tmp_path):
    lists, rules = synthetic_lists(), ["name + town", "code + within(day, days=2)"]
    found = [
        crcdsl.link(
            write_study(tmp_path, FIELDS, {s: [] for s in lists}, rules, rest), sources=lists
        )
        for rest in ("", "[linkage]\nthreads = 1")
    ]
    assert (found[0].linkage, found[0].warnings) == (found[1].linkage, found[1].warnings)
    with DuckDBEngine(Limits(threads=1)) as engine:
        assert engine.submit(threading.current_thread).result() is threading.current_thread()


def test_a_fault_in_the_evidence_is_raised_and_an_ending_run_does_not_wait_for_it():
    started = threading.Event()

    def endless():
        started.set()
        engine.execute("select sum(hash(range)) from range(1000000000000000)")

    with DuckDBEngine() as engine:
        with pytest.raises(QueryError, match="absent"):
            engine.submit(lambda: engine.fetch("count_rows", table="absent")).result()
        running, waiting = engine.submit(endless), engine.submit(endless)
        started.wait()
    assert isinstance(running.exception(), QueryError)
    assert waiting.cancelled()


@pytest.mark.slow
def test_fetched_strata_stay_whole_since_spark_hands_them_out_again(demo, monkeypatch):
    fetch, fetched = model_data.case_strata, []
    monkeypatch.setattr(
        model_data, "case_strata", lambda *given: fetched.append(fetch(*given)) or fetched[-1]
    )
    crcdsl.run(demo)
    assert {frame.columns[0] for frame in fetched} == {"case_id"}


def test_the_budget_holds_the_libraries_the_frames_and_duckdb():
    budget = Budget.of("8GB", threads=2)
    assert budget.left_by(2e9) == pytest.approx((8e9 - 0.7e9 - 2e9) / 1.25)
    assert budget.left_by(None) == pytest.approx(budget.left_by(3.65e9))
    assert budget.needed < budget.total
    assert budget.left_by(7e9) == 1e9
    assert budget.needed == pytest.approx(0.7e9 + 7e9 + 1.25e9)


@pytest.mark.parametrize("crowded", "ABC")
def test_a_tie_is_found_whichever_source_alone_repeats_a_key(tmp_path, crowded):
    lists = {s: [f"{s}1,x", f"{s}2,y", *[f"{s}3,Y"] * (s == crowded)] for s in "ABC"}
    result = crcdsl.link(write_study(tmp_path, {"key": "text"}, lists, ["key"]))
    others = " ".join(f"{source}2" for source in "ABC" if source != crowded)
    assert groups(result) == sorted(["A1 B1 C1", others])
    assert result.links.filter(outcome="tie").height == 4


def test_ids_that_stay_out_of_the_database_come_back_to_their_records(tmp_path):
    """Those of B are loaded for a check, and those of C since one repeats."""
    lists = {"A": ["a9,x", "a10,y"], "B": ["b2,z", "b1,x"], "C": ["c,y", "c,w", "b,z"]}
    rest = (
        '[gate.severity]\nid_unique = "warn"\n[[check]]\nsql = "_ID like \'b%\'"\nsources = ["B"]'
    )
    result = crcdsl.link(write_study(tmp_path, {"key": "text"}, lists, ["key"], rest))
    assert result.sql.count("exclude (_rank, _id)") == 1
    assert groups(result) == ["a10 c", "a9 b1", "b b2"]
    repeated = [check for check in result.gate["checks"] if check["name"] == "id_unique"]
    assert [check["rows"] for check in repeated] == [[], [], [2, 3]]
