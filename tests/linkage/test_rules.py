"""The link-rule language, and the joins that it becomes."""

import random
from datetime import date, timedelta

import polars as pl
import pytest

import crcdsl
from crcdsl import FormulaError, StudyError
from crcdsl.formula.conditions import fields_of
from crcdsl.formula.rule import parse_rule
from crcdsl.linkage import pairs

from builders import groups, write_study


@pytest.fixture
def link(tmp_path):
    return lambda *study: crcdsl.link(write_study(tmp_path, *study))


@pytest.mark.parametrize(
    ("kind", "rule", "one", "inside", "outside"),
    [
        ("date", "same_month(x)", "2004-02-01", "2004-02-29", "2005-02-01"),
        ("date", "x", "2004-02", "2004-02-29", "2004-03-01"),
        ("date", "x", "2004-02-10", "févr. 2004", "2004-02-11"),
        ("date", "within(x, months=1)", "02/2004", "2004-03-31", "2004-04-01"),
        ("date", "within(x, days=2)", "2004-02", "2004-03-02", "2004-03-03"),
        ("text", "edits(x, 0)", "Müller", "Muller", "Miller"),
        ("text", "edits(exact(x), 1)", "Müller", "Muller", "muller"),
        ("text", "edits(x, 1)", "martin", "mratin", "mratni"),
        # Winkler's examples: 0.961 and 0.813.
        ("text", "similar(x, 0.96)", "martha", "marhta", "marth_a_b"),
        ("text", "exact(x)", "Ab", "Ab", "AB"),
        ("list", "overlap(x)", "tb;pcp", "PCP|ks", "ks"),
    ],
)
def test_a_comparison(link, kind, rule, one, inside, outside):
    lists = {
        "A": [f"a1,1,{one}", f"a2,2,{one}", "a3,3,"],
        "B": [f"b1,1,{inside}", f"b2,2,{outside}", "b3,3,"],
    }
    assert groups(link({"key": "text", "x": kind}, lists, [f"key + {rule}"])) == ["a1 b1"]


def test_sql_is_the_way_out(link):
    fields, lists = (
        {"key": "text", "age": "integer"},
        {"A": ["a1,x,5", "a2,y,5"], "B": ["b1,X,6", "b2,y,4"]},
    )
    assert groups(link(fields, lists, ['on = "key"\nsql = "b.age > a.age"'])) == ["a1 b1"]
    with pytest.raises(StudyError, match="cannot be computed"):
        link(fields, lists, ['sql = "b.age >> nothing"'])


def test_a_source_that_lacks_a_field_can_meet_unless_missing(tmp_path):
    study = write_study(
        tmp_path,
        {"key": "text", "sex": "text"},
        {"A": ["a1,x,m"], "B": ["b1,x,f"]},
        ["key + unless_missing(sex)"],
    )
    assert groups(crcdsl.link(study)) == []
    study.write_text(study.read_text().replace('"list1.csv"', '"list1.csv"\nlacks = ["sex"]'))
    assert groups(crcdsl.link(study)) == ["a1 b1"]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("unless_missing(key)", "no value at all"),
        ("at_least(3, key, day)", "2 at most"),
        ("either(key)", "two or more"),
        ("similar(key, 90)", "between 0 and 1"),
        ("similar(day, 0.9)", "compares text"),
        ("overlap(key)", "compares lists"),
        ("edit(key, 1)", "Did you mean edits"),
        ("same_month()", "takes a field"),
    ],
)
def test_faulty_rules(link, rule, words):
    with pytest.raises(FormulaError, match=words):
        link({"key": "text", "day": "date"}, {"A": [], "B": []}, [rule])


def test_a_crowded_block_is_named_before_any_pair_is_made(tmp_path):
    frame = pl.DataFrame({"id": range(50_000), "key": "PARIS"})
    study = write_study(tmp_path, {"key": "text"}, {"A": [], "B": []}, ["key"])
    words = '"rule 1" would compare 2,500,000,000 pairs.*key = "paris", has 50,000 and 50,000'
    with pytest.raises(StudyError, match=words):
        crcdsl.link(study, sources={"A": frame, "B": frame})


@pytest.mark.parametrize("rule", ["within(x, by=1)", "either(x, y)", "at_least(2, x, y, sex)"])
def test_buckets_and_alternatives_keep_within_a_limit_that_all_pairs_would_break(link, rule):
    fields = {"x": "integer", "y": "integer", "sex": "text"}
    lists = {s: [f"{s}{i},{10 * i},{i},m" for i in range(100)] for s in "AB"}
    assert link(fields, lists, [rule], "[linkage]\nmax_pairs = 300").linkage["links"] == 100
    with pytest.raises(StudyError, match="no field to join on"):
        link(fields, lists, ["similar(sex, 0.9)"], "[linkage]\nmax_pairs = 300")


def known(test):
    """A test on one field, which is None when a value is missing."""
    return lambda field: (
        lambda a, b: None if None in (a[field], b[field]) else test(a[field], b[field])
    )


equal = known(lambda x, y: x == y)
name, town, sex = map(equal, ["name", "town", "sex"])
close = known(lambda x, y: abs((x - y).days) <= 20)("day")
age = known(lambda x, y: abs(x - y) <= 1)("age")
signs = known(lambda x, y: bool(set(x) & set(y)))("signs")
NAIVE = {
    "name + town + sex": lambda *p: name(*p) and town(*p) and sex(*p),
    "name + within(day, days=20)": lambda *p: name(*p) and close(*p),
    "town + overlap(signs) + within(age, by=1)": lambda *p: town(*p) and signs(*p) and age(*p),
    "either(name + sex, town + within(day, days=20))": lambda *p: (
        (name(*p) and sex(*p)) or (town(*p) and close(*p))
    ),
    "at_least(3, name, town, sex, within(age, by=1))": lambda *p: (
        sum(bool(t(*p)) for t in (name, town, sex, age)) >= 3
    ),
    "name + unless_missing(sex + town)": lambda *p: name(*p) and False not in (sex(*p), town(*p)),
}


def naive_cases(lists, rules):
    """The documented cascade, over all pairs of records."""
    records = [record for rows in lists.values() for record in rows]
    case = {record["id"]: {record["id"]} for record in records}
    links, ties = set(), set()

    def taken(record, source):
        return any(x == record and y[0] == source for x, y in links)

    def barred(x, y):
        rivals = {other for one, other in ties if one == x and other[0] == y[0]}
        return len(rivals) > 1 and y not in rivals and not all(taken(r, x[0]) for r in rivals)

    for rule in rules:
        fits = {
            (a["id"], b["id"])
            for a in records
            for b in records
            if a["id"][0] != b["id"][0] and NAIVE[rule](a, b)
        }
        fits = {(x, y) for x, y in fits if not taken(x, y[0]) and not taken(y, x[0])}
        confirmed = {(x, y) for x, y in fits if case[x] == case[y]}
        fits = {
            (x, y)
            for x, y in fits
            if not barred(x, y)
            and not barred(y, x)
            and {r[0] for r in case[x]}.isdisjoint(r[0] for r in case[y])
        }
        tied = {(x, y) for x, y in fits if sum(u == x and v[0] == y[0] for u, v in fits) > 1}
        tied |= {(y, x) for x, y in tied}
        joined = dict(case)
        for x, y in fits - tied:
            group = joined[x] | joined[y]
            joined |= dict.fromkeys(group, group)
        sound = {x for x, group in joined.items() if len({r[0] for r in group}) == len(group)}
        case |= {x: joined[x] for x in sound}
        links |= confirmed | {(x, y) for x, y in fits - tied if x in sound}
        ties |= tied
    return sorted({" ".join(sorted(group)) for group in case.values() if len(group) > 1})


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_the_cascade_agrees_with_all_pairs(seed, tmp_path, monkeypatch):
    if seed % 2:
        # As on large lists: buckets, alternatives and late joins.
        monkeypatch.setattr(pairs, "_CHEAP_BASE", -1e9)
        monkeypatch.setattr(pairs, "_LONG", 0)
    draw = random.Random(seed)
    values = {
        "name": lambda: f"n{draw.randrange(14)}",
        "town": lambda: f"t{draw.randrange(8)}",
        "sex": lambda: draw.choice("mf"),
        "age": lambda: draw.randrange(-10, 20),
        "day": lambda: date(1969, 6, 1) + timedelta(draw.randrange(400)),
        "signs": lambda: draw.sample("pqrst", draw.randint(1, 2)),
    }
    people = [{field: value() for field, value in values.items()} for _ in range(30)]
    lists = {
        source: [
            {"id": f"{source}{i:02}"}
            | {f: draw.choices([p[f], values[f](), None], [8, 1, 1])[0] for f in p}
            for i, p in enumerate(draw.sample(people, 20))
        ]
        for source in "ABCD"[: 2 + seed % 3]
    }
    rules = draw.sample(list(NAIVE), 4)
    fields = dict(zip(values, ["text", "text", "text", "integer", "date", "list"], strict=True))
    study = write_study(tmp_path, fields, {source: [] for source in lists}, rules)
    result = crcdsl.link(
        study, sources={source: pl.DataFrame(rows) for source, rows in lists.items()}
    )
    assert groups(result) == naive_cases(lists, rules)
    assert len(groups(result)) > 3


def test_the_other_two_cascades_of_esvans_annex_2_can_be_written():
    fields = dict.fromkeys(["sex", "origin", "hospital", "department", "mother", "vital"], "text")
    fields |= {"born": "integer", "months_old": "integer", "day": "date"}
    month, age = "within(day, months=1)", "unless_missing(within(months_old, by=1))"
    rules = [
        f"sex + born + origin + {month} + hospital + mother + vital",
        "born + within(day, months=3) + hospital + vital",
        f"sex + born + at_least(3, origin, {month}, hospital, mother)",
        f"sex + born + origin + at_least(1, {month}, hospital, mother)",
        f"sex + born + {month} + either(mother, origin, hospital)",
        f"born + {month} + hospital + either(sex, mother, origin)",
        *(
            f"sex + born + {when} + {where} + {age}"
            for when in ("day", "same_month(day)", month)
            for where in ("hospital", "department")
        ),
        f"sex + born + either(hospital, same_month(day)) + {age}",
    ]
    assert all("born" in fields_of(parse_rule(rule, fields)) for rule in rules)
