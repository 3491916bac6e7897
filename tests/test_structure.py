"""The shape that docs/architecture.md describes. import-linter holds the order of the layers."""

import ast
import re
from collections import Counter
from pathlib import Path

import crcdsl

PACKAGE = Path(crcdsl.__file__).parent
NODES = {path: list(ast.walk(ast.parse(path.read_bytes()))) for path in PACKAGE.rglob("*.py")}


def repeated(names):
    return {name for name, count in Counter(names).items() if count > 1}


def test_each_step_of_sql_has_its_own_name():
    assert not repeated(path.name for path in (PACKAGE.parent / "sql").rglob("*.sql"))


def test_few_types_are_left_open():
    assert sum(len(re.findall(rb"\bAny\b", path.read_bytes())) for path in NODES) <= 80


def test_only_the_engines_ask_about_spark():
    conditions = [
        ast.unparse(node.test)
        for path, nodes in NODES.items()
        for node in nodes
        if "engines" not in path.parts and isinstance(node, ast.If | ast.IfExp)
    ]
    assert not [condition for condition in conditions if "spark" in condition.lower()]
