"""What was done about missing covariates or hidden counts, in words."""

from collections.abc import Iterator

from crcdsl.core.document import Block, Paragraph
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Json

_FILLED = {
    "em": "allowed for by maximum likelihood",
    "proportional": "reallocated in proportion",
    "category": "taken as a level",
}
_CITED = {
    "impute": "were imputed {imputations} times, and {pooling}",
    "em": "were allowed for by maximum likelihood (Zwane and van der Heijden 2007)",
    "proportional": "were reallocated in proportion to the known ones",
    "category": "were taken as a level of their own",
}


def missing_blocks(missing: Json | None) -> Iterator[Block]:
    if missing:
        yield from missing_blocks(missing.get("hidden"))
        yield Paragraph(_line(missing))


def missing_sentences(missing: Json | None, pooling: str) -> Iterator[str]:
    """For a report's methods."""
    if missing:
        yield from missing_sentences(missing.get("hidden"), pooling)
    if missing and missing["method"] == "censored":
        yield f"The table hid {_hidden(missing)}"
    elif missing and missing["method"] in _CITED:
        how = _CITED[missing["method"]].format(**missing, pooling=pooling)
        yield f"Missing values of {listed(missing['cases'])} {how}."
    elif missing:
        yield f"{missing['imputations']} imputed datasets were analysed, and {pooling}."


def _hidden(missing: Json) -> str:
    ranges = listed(f'"{mark}" is {words}' for mark, words in missing["ranges"].items())
    totals = listed((f"{name} {n:,}" for name, n in missing["totals"].items()), most=13)
    least, most = missing["least_observed"], missing["most_observed"]
    text = f"{counted(missing['counts'], 'count')}, taken as censored ({ranges})"
    text += f", given the totals {totals}." if totals else "."
    if least != most:
        text += f" From {least:,} to {most:,}" if most else f" At least {least:,}"
        text += " cases were observed."
    text += " Observed figures include the counts that the model expects in the hidden cells."
    return text + " More cases may be left out than stated." * bool(missing["left_out_at_least"])


def _line(missing: Json) -> str:
    if missing["method"] == "censored":
        return f"Hidden: {_hidden(missing)}"
    if missing["method"] == "imputed":
        return f"Pooled over {missing['imputations']} datasets imputed elsewhere"
    gaps = listed(f"{name} for {counted(n, 'case')}" for name, n in missing["cases"].items())
    if missing["method"] != "impute":
        return f"Missing: {gaps}, {_FILLED[missing['method']]}"
    models = "; ".join(f"{name} from {terms}" for name, terms in missing["predictors"].items())
    return f"Missing: {gaps}, imputed {missing['imputations']} times ({models})"
