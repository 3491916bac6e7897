"""A search as a document."""

from collections.abc import Iterator

from crcdsl.phrasing import counted
from crcdsl.report.blocks import Block, Paragraph
from crcdsl.report.estimates import estimate_tables, headline
from crcdsl.report.figures import cases, chance, confidence, decimals, percent
from crcdsl.report.fits import GOODNESS, model_line
from crcdsl.report.tables import Row, named_bounds, table, value

_MODELS_SHOWN, _SET_ASIDE_SHOWN = 20, 5
_TESTS = {"lr": "likelihood-ratio", "wald": "Wald", "poisson": "Poisson overlap"}
_SEARCHES = {"forward": "forward steps", "backward": "backward steps", "both": "steps both ways"}


def selection_blocks(result: Row) -> Iterator[Block]:
    models, set_aside = result["models"], result["set_aside"]
    yield Paragraph(f"Chosen: {model_line(result['best'])} ({_how(result)})")
    if result["interval"] == "averaged":
        yield Paragraph(
            f"It gives {decimals(result['best']['estimate'])}. The estimate is weighted over the "
            "models."
        )
    yield from headline(result)
    weighted = ", ".join(f"{decimals(n)} by {k.upper()}" for k, n in result["weighted"].items())
    yield Paragraph(f"Weighted estimate: {weighted}")
    if steps := result["steps"]:
        figures = {"p": value("p_value", chance)} if result["test"] else {}
        figures[result["criterion"].upper()] = value("criterion", decimals)
        yield table(steps, ["action", "term"], figures)
    usual = models[0]["interval"]
    figures = {
        "estimate": value("estimate", cases),
        f"{confidence(result['level'])} {usual}": named_bounds(cases, usual),
        **GOODNESS,
        **{name.upper(): value(name, decimals) for name in ("aic", "bic", "dic")},
        "weight": value("weight", percent),
    }
    yield table(models[:_MODELS_SHOWN], ["formula"], figures)
    if len(models) > _MODELS_SHOWN:
        yield Paragraph(f"These are the best {_MODELS_SHOWN} of {len(models):,} models.")
    if set_aside:
        some = f", the first {_SET_ASIDE_SHOWN} of them" * (len(set_aside) > _SET_ASIDE_SHOWN)
        yield Paragraph(f"{counted(len(set_aside), 'model')} set aside{some}:")
        yield from (
            Paragraph(f"- {r['formula']}: {r['reason']}") for r in set_aside[:_SET_ASIDE_SHOWN]
        )
    yield from estimate_tables(result)


def _how(result: Row) -> str:
    criterion, among = result["criterion"].upper(), counted(len(result["models"]), "model")
    if result["test"]:
        test = f"the {_TESTS[result['test']]} test at {result['threshold']:g}"
        return f"{_SEARCHES[result['search']]} by {test}"
    if result["search"] in _SEARCHES:
        return f"{_SEARCHES[result['search']]} by {criterion}"
    fits = (result["best"]["p_value"] or 1) >= (result["threshold"] or 0) and result["best"][
        "p_value"
    ] != 0
    if result["choose"] == "parsimonious" and fits:
        return f"of {among}, the simplest with p > {result['threshold']:g}"
    return f"the lowest {criterion} of {among}"
