"""What a study set out to do, as the facts that a methods section needs."""

from crcdsl.core.result import Json
from crcdsl.formula.rule_text import in_english
from crcdsl.linkage.plan import Rule
from crcdsl.study.config.loading import Study


def protocol_of(study: Study) -> Json:
    """It has no SQL that picks single records, since a report may be shared."""
    plan, cases = study.plan, study.file.cases
    return {
        "period": plan.period and [plan.dated, *map(str, plan.period)],
        "as_of": cases.as_of and str(cases.as_of),
        "episode": plan.episode and list(plan.episode),
        "keep": plan.keep,
        "covers": {n: each.covers for n, each in study.file.sources.items() if each.covers},
        "ppv": {n: each.ppv for n, each in study.file.sources.items() if each.ppv is not None},
        "reported": study.reported,
        "duplicates": list(map(rule_facts, plan.duplicates)),
        "rules": list(map(rule_facts, plan.rules)),
    }


def rule_facts(rule: Rule) -> Json:
    needs = [in_english(rule.condition), *["a further condition of our own"] * bool(rule.sql)]
    return {
        "name": rule.name,
        "grade": rule.grade,
        "sources": [source.name for source in rule.sources],
        "needs": None if rule.scoring else ", and ".join(filter(None, needs)),
        "fields": list(rule.scoring.fields) if rule.scoring else rule.fields,
        "threshold": rule.scoring and rule.scoring.threshold,
    }
