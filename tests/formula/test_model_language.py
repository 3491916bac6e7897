import pytest

from crcdsl import FormulaError
from crcdsl.formula.model import parse_model

COLUMNS = ["place", "year", "age", "n", "année", "birth place"]


def model(text, sources=("A", "B", "C"), by=()):
    return parse_model(text, sources, COLUMNS, by).model


def interactions(text, **options):
    parsed = model(text, **options)
    return sorted(parsed.name(term) for term in parsed.terms if len(term) > 1)


# Expected: attr(terms(formula), "term.labels") in R, closed under hierarchy.
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A + B + C", []),
        ("1", []),
        (".", []),
        ("A*B", ["A:B"]),
        ("B:A", ["A:B"]),
        ("A*B, B*C", ["A:B", "B:C"]),
        ("A*(B + C)", ["A:B", "A:C"]),
        (".^2", ["A:B", "A:C", "B:C"]),
        (".**2", ["A:B", "A:C", "B:C"]),
        (".^2 - A:B", ["A:C", "B:C"]),
        (".^2 - A:B + A:B", ["A:B", "A:C", "B:C"]),
        ("(. - C)^2", ["A:B"]),
        ("A*B*C - A:B:C", ["A:B", "A:C", "B:C"]),
        (".*place", ["A:place", "B:place", "C:place"]),
        ("A:B:place", ["A:B", "A:B:place", "A:place", "B:place"]),
        ("(A + place)^2", ["A:place"]),
        ("A:A", []),
        ("n ~ A*B", ["A:B"]),
        ("~ A*B", ["A:B"]),
        ("A*année + B*`birth place`", ["A:année", "B:`birth place`"]),
        ("A*linear(year) + B*cut(age, -1, 2.5)", ["A:linear(year)", "B:cut(age, -1, 2.5)"]),
        ("A *\n  B", ["A:B"]),
    ],
)
def test_expansion(text, expected):
    assert interactions(text) == expected


def test_every_source_and_by_variable_has_its_main_effect():
    assert str(model("A*B", by=["place"])) == "A*B + C + place"


def test_left_side_names_the_count():
    assert parse_model("n ~ A", ["A", "B"], COLUMNS).count == "n"


def test_odd_source_names():
    sources = ("GP-register", "année", "order", "C")
    assert interactions("`GP-register`*order + C*année", sources=sources) == [
        "`GP-register`:order",
        "année:C",
    ]
    with pytest.raises(FormulaError, match="Put it in backticks: `GP-register`"):
        model("GP-register*order", sources=sources)


@pytest.mark.parametrize(
    ("text", "token", "words"),
    [
        ("A*B + plcae", "plcae", 'Did you mean "place"?'),
        ("A*B*C", "A*B*C", "interaction of all sources"),
        (".^3", ".^3", "The fullest model is .^2"),
        ("A + print(1)", "print", "runs no code"),
        ("A + factor(year)", "factor", "categorical already"),
        ("A + linaer(year)", "linaer", "Did you mean linear?"),
        ("A + cut(age, 5, 1)", "cut(age, 5, 1)", "must rise"),
        ("A + linear(B)", "B", "not a source"),
        ("A / B", "/", "no meaning"),
        ("A + (B", "(", "never closed"),
        ("A + B)", ")", "never opened"),
        ("A +", "+", "missing after"),
        ("A B", "A B", "operator is missing"),
        ("A + B - 1", "1", "cannot be removed"),
        (". - A", "A", "cannot be removed"),
        ("A*B*place - A:B", "A:B", "hierarchical"),
        (".^1.5", "1.5", "whole number"),
        ("A + birth place", "birth place", "backticks"),
    ],
)
def test_errors_point_at_the_token(text, token, words):
    with pytest.raises(FormulaError) as caught:
        model(text)
    message = str(caught.value)
    line, marks = message.splitlines()[2:4]
    assert line[marks.index("^") : len(marks)] == token
    assert words in message


@pytest.mark.parametrize(
    "code",
    ["open({0!r}, 'w')", "{{open({0!r}, 'w')}}", "I(open({0!r}, 'w'))", "linear(open({0!r}, 'w'))"],
)
def test_no_formula_runs_python(code, tmp_path):
    with pytest.raises(FormulaError):
        model("A + " + code.format(str(tmp_path / "ran")))
    assert not list(tmp_path.iterdir())


def test_a_long_formula_needs_no_deep_stack():
    assert interactions(" + ".join(["A*B"] * 1500)) == ["A:B"]
