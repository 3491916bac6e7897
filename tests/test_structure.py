"""The shape that docs/architecture.md describes. import-linter holds the order of the layers."""

import ast
import re
from collections import Counter
from pathlib import Path

import crcdsl
from crcdsl.engines.protocol import Engine

PACKAGE = Path(crcdsl.__file__).parent
NODES = {path: list(ast.walk(ast.parse(path.read_bytes()))) for path in PACKAGE.rglob("*.py")}


def repeated(names):
    return {name for name, count in Counter(names).items() if count > 1}


def test_each_step_of_sql_has_its_own_name():
    assert not repeated(path.name for path in (PACKAGE.parent / "sql").rglob("*.sql"))


def test_few_types_are_left_open():
    assert sum(len(re.findall(rb"\bAny\b", path.read_bytes())) for path in NODES) <= 80


def test_the_stages_only_call_an_engine_and_never_ask_what_it_is():
    operations = {name for name, each in vars(Engine).items() if callable(each) and name[0] != "_"}
    assert len(operations) <= 10
    used, tested = set(), []
    for node in (n for path, nodes in NODES.items() if "engines" not in path.parts for n in nodes):
        if isinstance(node, ast.Attribute) and re.search(r"\bengine$", ast.unparse(node.value)):
            used.add(node.attr)
        if isinstance(node, ast.If | ast.IfExp | ast.Compare):
            tested.append(ast.unparse(getattr(node, "test", node)))
    assert used <= operations | {"script"}
    assert not [
        test
        for test in tested
        if re.search(r"(?i)spark|duckdb(engine|\b)|\bengine\b(?![.,])", test)
    ]
