"""From a study file's sources and rules to a plan of the linkage."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

from crcdsl.core.errors import StudyError, within
from crcdsl.core.phrasing import listed, quoted, suggestion
from crcdsl.core.settings import Settings
from crcdsl.engines.steps import identifier
from crcdsl.estimators.registry import CONSENSUS
from crcdsl.formula.conditions import (
    ALWAYS,
    AtLeast,
    FieldComparison,
    UnlessMissing,
    all_of,
    can_hold,
    fields_of,
)
from crcdsl.formula.rule import parse_rule
from crcdsl.linkage.plan import REVIEW, Plan, Rule, Scoring, Source, is_birth_date
from crcdsl.study.config.schema import DuplicatesEntry, LinkEntry, RuleEntry, SourceEntry, StudyFile

_SIDE_FIELD = re.compile(r'(?<![\w."])([ab])\.(?:"((?:[^"]|"")+)"|(\w+))', re.IGNORECASE)


def require(names: Iterable[str], known: Iterable[str], key: str, kind: str) -> None:
    choices = list(known)
    for name in names:
        if name not in choices:
            problem = f'{key} names "{name}", which is not a {kind}.'
            raise StudyError(problem, suggestion(name, choices, f"{kind.split()[0]}s"))


def make_plan(file: StudyFile, origin: str) -> Plan:
    with within(origin):
        sources = tuple(
            _source(file, number, *each) for number, each in enumerate(file.sources.items())
        )
        if unheld := [f for f in file.fields if not any(f in source.fields for source in sources)]:
            raise StudyError(f"every source lacks {listed(quoted(unheld))}.", "Remove the field.")
        require(filter(None, [file.linkage.first_by]), file.fields, "linkage.first_by", "field")
        precedence, dated = _precedence(file, sources), _dated(file, sources)
        check_combined(file.models)
    rules: dict[str, Rule] = {}
    for number, entry in enumerate(file.link, 1):
        name = entry.name or f"rule {number}"
        with within(f'{origin}, link rule "{name}"'):
            if name in (*rules, REVIEW):
                owner = "the review" if name == REVIEW else "an earlier rule"
                raise StudyError(f"{owner} has this name.", "Give each rule its own.")
            rules[name] = _any_rule(file, name, entry, list(combinations(sources, 2)))
    duplicates = []
    for number, twin in enumerate(file.duplicates, 1):
        name = twin.name or f"duplicates {number}"
        with within(f'{origin}, duplicates rule "{name}"'):
            pairs = [(source, source) for source in sources]
            duplicates.append(_any_rule(file, name, twin, pairs))
    period, episode = file.cases.period, file.cases.episode
    return Plan(
        sources,
        file.fields,
        tuple(sorted(rules.values(), key=lambda rule: rule.grade != "certain")),
        tuple(duplicates),
        file.cases.derive | {area_field(n): x.covers for n, x in file.sources.items() if x.covers},
        file.cases.keep,
        precedence,
        file.linkage.first_by or (dated if period or episode else None),
        file.linkage.max_pairs,
        bool(file.mask) or any(entry.mask for entry in file.sources.values()),
        dated,
        (period.start, period.end) if period else None,
        (episode.field, episode.days) if episode else None,
    )


def area_field(source: str) -> str:
    """The field of the cases that says whether a source operates."""
    return f"{source}_operates"


def _dated(file: StudyFile, sources: Sequence[Source]) -> str | None:
    """The date that the study names, or else the first of an event that two sources have."""
    cases, dates = file.cases, [name for name, kind in file.fields.items() if kind == "date"]
    for key, entry in (("period", cases.period), ("episode", cases.episode)):
        require([entry.field] if entry else (), dates, f"cases.{key}.field", "date field")
    if cases.period and cases.period.start > cases.period.end:
        raise StudyError("cases.period ends before it starts.", "Exchange `from` and `to`.")
    reported = {source: source.reported for source in sources if source.reported}
    if cases.as_of and not reported:
        hint = (
            'For each list that comes late, name the field that says when: reported = "received".'
        )
        raise StudyError("cases.as_of has no effect without `reported`.", hint)
    events = [
        name
        for name in dates
        if not is_birth_date(name)
        and name not in reported.values()
        and sum(name in source.fields for source in sources) > 1
    ]
    derived = [sql for name, sql in cases.derive.items() if name in (cases.keep or "")]
    kept_by = [name for name in events if name in " ".join([cases.keep or "", *derived])]
    stated = [cases.period and cases.period.field, *kept_by, cases.episode and cases.episode.field]
    dated = next((n for n in (*stated, file.gate.period, *events) if n in dates), None)
    for source, name in reported.items():
        own = [each for each in dates if each in source.fields]
        require([name], own, f"sources.{source.name}.reported", "date field of it")
        if dated not in own or dated == name:
            raise StudyError(
                f"sources.{source.name}.reported needs a date of the case to count its delay from.",
                "Give it one, such as the diagnosis, and name that in `period` under [cases].",
            )
    return str(dated) if dated else None


def check_combined(models: Mapping[str, Settings]) -> None:
    """A consensus may name only models that are not one themselves."""
    own = [name for name, entry in models.items() if vars(entry)["method"] == CONSENSUS[0]]
    for name in own:
        others = [other for other in models if other not in own]
        if not others:
            hint = "Add them. For a table of estimates alone, run `crcdsl consensus`."
            raise StudyError(f"models.{name} has no other model to combine.", hint)
        named = getattr(models[name], "models", None) or ()
        require(named, others, f"models.{name}.models", "model to combine")


def _source(file: StudyFile, number: int, name: str, entry: SourceEntry) -> Source:
    key = f"sources.{name}"
    require(entry.lacks, file.fields, f"{key}.lacks", "field")
    fields = {field: kind for field, kind in file.fields.items() if field not in entry.lacks}
    require(entry.derive, fields, f"{key}.derive", "field")
    require(entry.recode, fields, f"{key}.recode", "field")
    if both := [field for field in entry.recode if field in entry.derive]:
        raise StudyError(
            f'{key} both derives and recodes "{both[0]}".', "Recode in the expression."
        )
    targets = list(entry.rename.values())
    require(targets, [*fields, entry.id], f"{key}.rename", "field")
    if twice := [target for target in targets if targets.count(target) > 1]:
        raise StudyError(f'{key}.rename gives two columns the name "{twice[0]}".', "Keep one.")
    late = {}
    if entry.reported and (day := file.cases.as_of):
        late = {"reported after as_of": f"{identifier(entry.reported)} > date '{day}'"}
    return Source(number, name, fields, entry.derive, entry.exclude | late, entry.reported)


def _precedence(file: StudyFile, sources: Sequence[Source]) -> dict[str, Sequence[Source] | str]:
    def ordered(names: Sequence[str], rest: Sequence[Source], key: str) -> list[Source]:
        require(names, file.sources, key, "source")
        return sorted(rest, key=lambda s: names.index(s.name) if s.name in names else len(names))

    usual = ordered(file.cases.precedence, sources, "cases.precedence")
    require(file.cases.precedence_by, file.fields, "cases.precedence_by", "field")
    found: dict[str, Sequence[Source] | str] = dict.fromkeys(file.fields, usual)
    found |= {file.cases.period.field: "lowest"} if file.cases.period else {}
    for field, order in file.cases.precedence_by.items():
        key = f"cases.precedence_by.{field}"
        order = [order] if isinstance(order, str) and order in file.sources else order
        if not isinstance(order, list) and order not in ("lowest", "highest"):
            raise StudyError(
                f"{key} is {order!r}.", 'Give a list of sources, "lowest" or "highest".'
            )
        found[field] = order if isinstance(order, str) else ordered(order, usual, key)
    return found


def _any_rule(
    file: StudyFile,
    name: str,
    entry: LinkEntry | DuplicatesEntry,
    pairs: Sequence[tuple[Source, Source]],
) -> Rule:
    among, key = (
        (entry.between, "between") if isinstance(entry, LinkEntry) else (entry.sources, "sources")
    )
    if entry.probabilistic is None:
        if stray := entry.model_fields_set & {"threshold", "blocks"}:
            raise StudyError(f"`{min(stray)}` is for a probabilistic step.", "Remove it.")
        return _rule(file, name, entry, pairs, among, key, getattr(entry, "grade", "certain"))
    if stray := entry.model_fields_set & {"on", "sql", "grade"}:
        hint = "`blocks` says which pairs to score, and `threshold` which to link."
        raise StudyError(f"a probabilistic step takes no `{min(stray)}`.", hint)
    fields = tuple(dict.fromkeys(entry.probabilistic))
    require(fields, file.fields, "probabilistic", "field")
    texts = getattr(entry, "blocks", [])
    blocks = tuple(parse_rule(text, file.fields) for text in texts)
    for text, block in zip(texts, blocks, strict=True):
        if not {*block.parts} <= {FieldComparison(field, "equal") for field in fields}:
            hint = 'Join fields of `probabilistic` with +, as in "surname + born".'
            raise StudyError(f'the block "{text}" is not a set of its fields.', hint)
    # With fewer than three fields, the weights cannot be learnt.
    condition = AtLeast(3, tuple(FieldComparison(field, "equal") for field in fields))
    if len(fields) < 3:
        raise StudyError("a probabilistic step needs three fields or more.", "Add some.")
    able = _able(file, pairs, among, key, AtLeast(1 + len(blocks), (condition, *blocks)), {})
    return Rule(name, ALWAYS, able, scoring=Scoring(fields, entry.threshold, blocks))


def _rule(
    file: StudyFile,
    name: str,
    entry: RuleEntry,
    pairs: Sequence[tuple[Source, Source]],
    among: Sequence[str] | None,
    key: str,
    grade: str,
) -> Rule:
    if entry.on is None and not entry.sql:
        raise StudyError('the key "on" is missing.', 'Add a rule, such as on = "sex + born".')
    condition = (
        ALWAYS if entry.on is None else parse_rule(entry.on, file.fields, alone=not entry.sql)
    )
    sides: dict[str, list[str]] = {"a": [], "b": []}
    spelt = {field.lower(): field for field in file.fields}
    for side, in_quotes, bare in _SIDE_FIELD.findall(re.sub(r"'[^']*'", "", entry.sql or "")):
        field = in_quotes.replace('""', '"') or bare
        require([field := spelt.get(field.lower(), field)], file.fields, "`sql`", "field")
        sides[side.lower()].append(field)
    able = _able(file, pairs, among, key, condition, sides)
    if episode := file.cases.episode:
        near = UnlessMissing(FieldComparison(episode.field, "days", episode.days))
        condition = all_of(condition, near)
    return Rule(name, condition, able, grade, entry.sql, (*sides["a"], *sides["b"]))


def _able(
    file: StudyFile,
    pairs: Sequence[tuple[Source, Source]],
    among: Sequence[str] | None,
    key: str,
    condition: AtLeast,
    sides: Mapping[str, Sequence[str]],
) -> tuple[tuple[Source, Source], ...]:
    """The pairs that have the fields for a rule. A pair that the user named must have them."""
    require(among or (), file.sources, key, "source")
    able = []
    for a, b in pairs:
        if among is not None and not (a.name in among and b.name in among):
            continue
        on_sides = all(
            set(sides.get(k, ())) <= set(s.fields) for k, s in zip("ab", (a, b), strict=True)
        )
        if on_sides and can_hold(condition, a.fields.keys() & b.fields.keys()):
            able.append((a, b))
        elif among is not None:
            needed = {*fields_of(condition), *sides.get("a", ()), *sides.get("b", ())}
            source = a if needed - set(a.fields) else b
            lacking = listed(quoted(sorted(needed - set(source.fields))))
            hint = f"Take the field out of the rule, or the source out of `{key}`."
            raise StudyError(f"{source.name} lacks {lacking}.", hint)
    if not able:
        hint = f"A rule needs sources that have its fields. Check `{key}` and `lacks`."
        raise StudyError("it applies to no pair of sources.", hint)
    return tuple(able)
