"""The methods of a study, in sentences. The RECORD statement (Benchimol et al. 2015) says which."""

from collections.abc import Iterator, Mapping, Sequence

from crcdsl.core.document import Paragraph, Row
from crcdsl.core.formatting import confidence
from crcdsl.core.installation import __version__
from crcdsl.core.phrasing import counted, listed
from crcdsl.core.result import Result
from crcdsl.estimators.base import Estimate, method_sentences
from crcdsl.estimators.context import allowed_for, sources_of

_INTERVALS = {
    "profile": "is the goodness-of-fit interval of Regal and Hook (1984)",
    "lognormal": "is symmetric in the log of the unobserved count (Chao 1987)",
    "wald": "is Wald's",
    "multinomial": "is the multinomial profile of Cormack (1992)",
    "simulation": "adds up log-normal draws of the strata (Gemmell et al. 2004)",
    "bootstrap": "is a percentile bootstrap",
    "bca": "is a bias-corrected and accelerated bootstrap",
    "averaged": "mixes the models' log-normal distributions, so it allows for the choice of model",
    "credible": "is a central credible interval",
}
SOFTWARE = f"The analysis used crcdsl {__version__}."


def methods(
    linkage: Row, models: Mapping[str, Result], sources: Sequence[str], hiding: bool
) -> list[Paragraph]:
    """The first estimate is described in full."""
    estimates = {name: each for name, each in models.items() if isinstance(each, Estimate)}
    parts = [_sources(linkage), _linkage(linkage), _review(linkage)] if linkage else []
    texts = [*map(" ".join, parts), " ".join([*_estimations(estimates, sources, hiding), SOFTWARE])]
    return [Paragraph(text) for text in texts if text]


def _sources(linkage: Row) -> Iterator[str]:
    protocol, names = linkage["protocol"], [row["source"] for row in linkage["sources"]]
    yield f"We linked the records of {counted(len(names), 'source')}: {listed(names, most=12)}."
    if period := protocol["period"]:
        yield "A case belonged to the study if its date ({}) fell from {} to {}.".format(*period)
    if protocol["keep"]:
        yield f"After linkage, we kept the cases that met the definition “{protocol['keep']}”."
    if episode := protocol["episode"]:
        field, days = episode
        yield f"Records of one person over {days} days apart ({field}) were taken as two cases."
    for name, condition in protocol["covers"].items():
        yield (
            f"{name} operated only where “{condition}”, so its absence elsewhere was taken as "
            "structural (Zwane et al. 2004)."
        )
    for name, ppv in protocol["ppv"].items():
        yield f"The positive predictive value of {name} was taken to be {_ppv(ppv)}."
    if late := protocol["reported"]:
        day = f"up to {protocol['as_of']}" if protocol["as_of"] else "so far"
        yield (
            f"Reports still due to {listed(late)} were allowed for, from the delays of those "
            f"received {day} (Lagakos et al. 1988)."
        )
    yield "Each source first went through automated checks of its identifiers and values."
    for name in names:
        if reasons := [f"“{r['reason']}”" for r in linkage["exclusions"] if r["source"] == name]:
            classes = listed(reasons, last="or", most=20)
            yield f"We excluded the records of {name} that were classed as {classes}."
    for rule in protocol["duplicates"]:
        among = _among(rule, names, "a source", "or")
        yield f"Records within {among} were merged if {_test(rule)}."


def _ppv(given: object) -> str:
    if isinstance(given, dict):
        return (
            f"that of a sample, in which {given['confirmed']} of {given['checked']} were confirmed"
        )
    return "from {:g} to {:g}".format(*given) if isinstance(given, list) else f"{given:g}"


def _among(rule: Row, names: Sequence[str], every: str, last: str) -> str:
    return (
        every if len(rule["sources"]) == len(names) else listed(rule["sources"], last=last, most=12)
    )


def _test(rule: Row) -> str:
    if rule["needs"] is not None:
        return f"they had {rule['needs']}"
    return (
        f"their probability of being one case exceeded {rule['threshold']:g}, in a model of their "
        f"agreement on {listed(rule['fields'], most=30)} that extends that of Fellegi and Sunter "
        "(1969)"
    )


def _linkage(linkage: Row) -> Iterator[str]:
    names, rules = [row["source"] for row in linkage["sources"]], linkage["protocol"]["rules"]
    certain = [rule for rule in rules if rule["grade"] == "certain"]
    steps = f", in {len(certain)} steps that each took those still unlinked" * (len(certain) > 1)
    yield f"Records were linked one to one at the level of the person{steps}."
    for number, rule in enumerate(certain, 1):
        among = _among(rule, names, "two sources", "and")
        if number > 1 and rule["needs"] and rule["sources"] == certain[0]["sources"]:
            yield f"Step {number} required {rule['needs']}."
        else:
            lead = f"In step {number}, records" if certain[1:] else "Records"
            yield f"{lead} of {among} were linked if {_test(rule)}."
    for rule in (each for each in rules if each not in certain):
        yield f"Other pairs were listed as possible links, and left apart, if {_test(rule)}."
    yield "A record that fitted two others equally well was linked to neither."


def _review(linkage: Row) -> Iterator[str]:
    review, errors = linkage.get("review") or {}, linkage.get("link_errors", ())
    if review.get("accepted") or review.get("rejected"):
        yield "Pairs in doubt were reviewed by hand, and those decisions outranked the rules."
        if review.get("reviewed_twice"):
            yield "Where two reviewers differed, the pair was decided again or left in doubt."
    else:
        yield "No pair was reviewed by hand."
    if errors:
        yield "The numbers of missed and false links were estimated from " + (
            "a stratified random sample of pairs, which was reviewed."
            if errors[0]["basis"] == "review"
            else "a mixture model of the agreement of all pairs (Fellegi and Sunter 1969)."
        )
    if linkage.get("at_most"):
        yield "The fields could not show how many links were missed, so we give an upper limit."
    elif linkage.get("stated_rates"):
        yield "The counts were corrected for errors of linkage, at rates that we assumed."
    elif any(row["applied"] for row in errors):
        yield "The counts were corrected for those errors."
    else:
        yield "The links were taken as they were made."


def _estimations(
    estimates: Mapping[str, Estimate], sources: Sequence[str], hiding: bool
) -> Iterator[str]:
    for number, (name, model) in enumerate(estimates.items()):
        if number:
            yield f"In the model “{name}”, the total was estimated {model._citation()}."
        else:
            yield from _estimation(model, hiding)
        if model.sources[1:] and sorted(own := sources_of(model)) != sorted(sources):
            yield f"The sources of the model “{name}” were {listed(own, most=12)}."


def _estimation(model: Estimate, hiding: bool) -> Iterator[str]:
    if model.where:
        yield f"The estimate is for the cases where {model.where}."
    yield from method_sentences(model)
    name = model.interval.removeprefix("conditional ")
    if name in _INTERVALS:
        given = ", and takes the chosen model as given" * (name != model.interval)
        yield f"The {confidence(model.level)} interval {_INTERVALS[name]}{given}."
    if model.allows_for:
        yield f"Both allow for {', and for '.join(allowed_for(model, hiding))}."
    yield "The completeness of a source is its cases divided by the total (Hook and Regal 1995)."
