"""The methods and results of a study of surveys, for a paper."""

from collections.abc import Iterator, Mapping

import polars as pl

from crcdsl.core.document import Cell, Row, table
from crcdsl.core.formatting import confidence, span, tenths
from crcdsl.core.phrasing import listed
from crcdsl.core.result import Tables
from crcdsl.report.hiding.survey_tables import figure_columns
from crcdsl.report.paper.document import Captioned
from crcdsl.report.paper.lists import share, shown, total
from crcdsl.survey.result import significant

_METHODS = {
    "prevalence": "The prevalence of {outcome} was the weighted share of respondents",
    "shares": "The shares of {outcome} were weighted shares of respondents",
    "mean": "The mean of {outcome} was weighted",
    "serostatus": "Serostatus was classified from the readings of the assay (Léon 2016)",
    "regress": "The prevalence of {outcome} was modelled by weighted regression",
    "incidence": "Incidence was derived from the change in prevalence with age and time, in a "
    "two-state model (Léon 2016)",
    "recent": "Incidence was estimated from the share of recent infections (Kassanjee et al. 2012)",
    "rds": "The prevalence of {outcome} was estimated with weights for respondent-driven sampling "
    "(Volz and Heckathorn 2008; Gile 2011)",
    "multiplier": "The size of the population was a count from a service, divided by the share of "
    "respondents who were in that count",
    "recapture": "The size of the population was estimated by capture-recapture between the lists "
    "and the survey",
    "consensus": "The estimates of size were combined in a Bayesian random-effects model (Röver "
    "2020)",
}
_CAPTIONS = {"estimates": "Estimates", "groups": "Estimates by group", "combined": "The estimates"}
_FIGURES = ("incidence", "estimate", "prevalence", "mean", "share")


def survey_methods(protocol: Row) -> tuple[str, str]:
    """A paragraph on the `surveys`, and one on the `models`."""
    surveys = [text for name, entry in protocol["surveys"].items() for text in _drawn(name, entry)]
    models = [
        f"{_METHODS[entry['method']].format(outcome=entry['outcome'] or 'the outcome')} "
        f"(analysis “{name}”" + f", for {entry['where']}" * bool(entry["where"]) + ")."
        for name, entry in protocol["models"].items()
    ]
    models.append("The intervals allow for the way in which each sample was drawn.")
    return " ".join(surveys), " ".join(models).replace(") (", "; ")


def _drawn(name: str, entry: Row) -> Iterator[str]:
    design = entry["design"] or {}
    if entry["recruitment"]:
        yield (
            f"In the survey “{name}”, respondents recruited each other. They were weighted by the "
            "sizes of their personal networks."
        )
        return
    words = {
        "time": "was repeated by",
        "strata": "was stratified by",
        "clusters": "was clustered by",
    }
    said = [
        f"{verb} {listed([own] if isinstance(own, str) else own)}"
        for key, verb in words.items()
        if (own := design.get(key))
    ]
    yield f"The survey “{name}” {listed(said) or 'was taken as a simple random sample'}."
    if design.get("weights") or design.get("sizes"):
        yield "Respondents were weighted by the inverse of their probability of being sampled."
    if design.get("visits"):
        yield "The weights allow for how often each person attended the venues (Lavallée 2007)."


def survey_tables(models: Mapping[str, Tables], levels: Mapping[str, float]) -> Iterator[Captioned]:
    for name, tables in models.items():
        for key in (key for key in _CAPTIONS if key in tables):
            frame = tables[key]
            figure = next((each for each in _FIGURES if each in frame), None)
            # The text has the figure of a single row.
            if not figure or frame.height < 2:
                continue
            labels = frame.columns[: 1 if key == "combined" else -len(figure_columns(frame))]
            cells = {"Respondents": shown("respondents")} if "respondents" in frame else {}
            unit = " per 100 person-years" * (figure == "incidence")
            heading = f"{figure.capitalize()}{unit} ({confidence(levels[name])} interval)"
            rows = frame.cast({pl.Enum: pl.String}).to_dicts()
            body = table(rows, labels, cells | {heading: _with_interval(figure)})
            yield Captioned(body, f"{_CAPTIONS[key]} of the analysis “{name}”.")


def _with_interval(figure: str) -> Cell:
    def cell(row: Row) -> str:
        if figure in ("prevalence", "share"):
            return share(row, figure)
        if figure == "estimate" or row[figure] is None:
            return total({**row, "estimate": row[figure]})
        show = tenths if figure == "incidence" else significant
        return f"{show(row[figure])} ({span(row['lower'], row['upper'], show)})"

    return cell
