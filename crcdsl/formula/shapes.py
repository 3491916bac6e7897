"""The terms that depend only on how many sources a case is on."""

from collections.abc import Mapping

from crcdsl.formula.terms import EQUAL, SHAPES, Model, Term, Variable
from crcdsl.formula.tree import Call, Node, Number, Text

# The default of each parameter, and the value that it must exceed.
_PARAMETERS = {"poisson": (2.0, 1.0), "gamma": (3.5, 0.0)}
_MAX_PARAMETER = 100


def read_shape(source: Text, node: Call, sources: int) -> Variable:
    shape = next(each for each in SHAPES if each == node.function.name)
    if shape != "equal" and sources < 3:
        hint = "Two sources cannot tell heterogeneity from a larger population."
        raise source.error(node, f"{shape}() needs three sources or more.", hint)
    if shape not in _PARAMETERS:
        if node.arguments or node.keywords:
            raise source.error(node, f"{shape}() takes no argument.")
        return Variable("", shape, tuple(range(3, sources + 1)) if shape == "chao" else ())
    default, least = _PARAMETERS[shape]
    value, *rest = node.arguments or (Number(node.start, node.end, default),)
    if (
        rest
        or node.keywords
        or not isinstance(value, Number)
        or not least < value.value <= _MAX_PARAMETER
    ):
        problem = f"{shape}() takes one number, above {least:g} and {_MAX_PARAMETER} at most."
        raise source.error(node, problem, f"Without one it is {shape}({default:g}).")
    return Variable("", shape, (value.value,))


def check_shapes(source: Text, model: Model, terms: Mapping[Term, Node]) -> None:
    """`terms` are those written, each with its place in the text."""
    kinds = [shape for shape in model.shapes if shape != EQUAL]
    for term, origin in terms.items():
        shapes = [variable for variable in term if variable.is_shape]
        on_sources = not term.isdisjoint(model.sources)
        if on_sources and EQUAL in model.shapes:
            problem = "equal() gives all sources one effect, so no source can have its own."
            raise source.error(origin, problem, "Leave out equal(), or the sources.")
        if len(shapes) > 1 or (shapes and on_sources):
            problem = f"{shapes[0]} can be joined only to a covariate."
            raise source.error(origin, problem, "Add it with +.")
        if len(term) > 1 and any(shape.form == "chao" for shape in shapes):
            problem = "chao() cannot be joined to a covariate."
            raise source.error(origin, problem, "Fit each level alone, with `where`.")
        if len(kinds) > 1 and kinds[1] in term:
            problem = f"{kinds[0]} and {kinds[1]} are rival forms of heterogeneity."
            raise source.error(origin, problem, "Keep one.")
