"""Reads a study file, and checks all that can be checked without the data."""

import os
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, combinations
from pathlib import Path

from crcdsl.analysis.sources import merged_sources
from crcdsl.errors import CrcdslError, StudyError
from crcdsl.formula.model import parse_model
from crcdsl.formula.rule import parse_rule
from crcdsl.ingest.decoding import read_text
from crcdsl.linkage.plan import Plan, Rule, Source
from crcdsl.phrasing import listed, quoted, suggestion
from crcdsl.settings import validated
from crcdsl.study.analyses import check_entry
from crcdsl.study.schema import STUDY_VERSION, LinkEntry, SourceEntry, StudyFile
from crcdsl.table import check_sources

StudyPath = str | os.PathLike[str]


@dataclass(frozen=True)
class Study:
    path: Path
    file: StudyFile
    plan: Plan
    covariates: dict[str, list[str]]
    """The columns that each model splits its table by."""
    notes: list[str]
    """Guesses made in reading the study's own files."""

    @property
    def title(self) -> str:
        return self.file.title or self.path.name

    @property
    def sources(self) -> list[str]:
        return list(self.file.sources)

    @property
    def side_files(self) -> list[Path]:
        """The populations and series that it reads."""
        paths = [entry.population for entry in self.file.models.values()]
        paths += [
            p for each in self.file.corrections.values() for p in (each.series, each.completeness)
        ]
        return list(dict.fromkeys(self.locate(path) for path in paths if isinstance(path, str)))

    def locate(self, path: str) -> Path:
        """Paths are relative to the study file."""
        return self.path.parent / os.path.expanduser(path)  # noqa: PTH111 (never raises)


@contextmanager
def within(where: str) -> Iterator[None]:
    """Name the part of the study that an error belongs to."""
    try:
        yield
    except CrcdslError as error:
        error.add_context(where)
        raise


def load_study(location: StudyPath) -> Study:
    if not isinstance(location, str | os.PathLike):
        raise StudyError(f"The study is a {type(location).__name__}.", "Pass a study file's path.")
    path = Path(location)
    path = path / "study.toml" if path.is_dir() else path
    if not path.exists():
        raise StudyError(f"There is no study file {path}.", "`crcdsl init DIR` writes one.")
    notes: list[str] = []
    file = _parse(read_text(path, notes), path.name)
    with within(path.name):
        if file.table and (extra := file.model_fields_set & {"sources", "fields", "link", "cases"}):
            hint = "A table is linked already. Give either the table or the lists."
            raise StudyError(f"[table] does not go with [{min(extra)}].", hint)
        check_sources(file.table.sources if file.table else list(file.sources))
        _check_corrections(file)
        _check_names(file)
        sources = tuple(
            _source(file, number, name, entry)
            for number, (name, entry) in enumerate(file.sources.items())
        )
        if unheld := [f for f in file.fields if not any(f in source.fields for source in sources)]:
            raise StudyError(f"every source lacks {listed(quoted(unheld))}.", "Remove the field.")
    return Study(path, file, _plan(file, path.name, sources), _covariates(file, path.name), notes)


def _parse(text: str, name: str) -> StudyFile:
    try:
        values = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Text goes in straight quotes, and a Windows path in 'single quotes'."
        raise StudyError(f"{name} is not valid TOML: {error}.", hint) from None
    version = values.get("version")
    if version is None:
        raise StudyError(
            f"{name} states no version.", f"Start it with `version = {STUDY_VERSION}`."
        )
    if isinstance(version, int) and version > STUDY_VERSION:
        raise StudyError(
            f"{name} has version {version}, and this crcdsl reads up to {STUDY_VERSION}.",
            "Upgrade crcdsl.",
        )
    return validated(StudyFile, values, StudyError, name)


def _check_names(file: StudyFile) -> None:
    """Sources, fields and derived fields are the columns of one SQL table."""
    seen = {"case_id": "the case's number"}
    for kind, names in (
        ("source", file.sources),
        ("field", file.fields),
        ("derived field", file.cases.derive),
    ):
        for name in names:
            if not name.strip() or name.startswith("_") or not name.isprintable() or "`" in name:
                raise StudyError(
                    f"the {kind} name {name!r} cannot be used.",
                    "A name is not blank, has no backtick, and does not start with _.",
                )
            if name.lower() in seen:
                problem = f'the {kind} "{name}" has the same name as {seen[name.lower()]}.'
                raise StudyError(problem, "Rename one. Case makes no difference.")
            seen[name.lower()] = f'the {kind} "{name}"'


def _require(names: Iterable[str], known: Iterable[str], key: str, kind: str) -> None:
    choices = list(known)
    for name in names:
        if name not in choices:
            problem = f'{key} names "{name}", which is not a {kind}.'
            raise StudyError(problem, suggestion(name, choices, f"{kind}s"))


def _source(file: StudyFile, number: int, name: str, entry: SourceEntry) -> Source:
    key = f"sources.{name}"
    _require(entry.lacks, file.fields, f"{key}.lacks", "field")
    fields = {field: kind for field, kind in file.fields.items() if field not in entry.lacks}
    _require(entry.recode, fields, f"{key}.recode", "field")
    targets = list(entry.rename.values())
    _require(targets, [*fields, entry.id], f"{key}.rename", "field")
    if twice := [target for target in targets if targets.count(target) > 1]:
        raise StudyError(f'{key}.rename gives two columns the name "{twice[0]}".', "Keep one.")
    return Source(number, name, fields)


def _plan(file: StudyFile, origin: str, sources: tuple[Source, ...]) -> Plan:
    rules: dict[str, Rule] = {}
    for number, entry in enumerate(file.link, 1):
        name = entry.name or f"rule {number}"
        with within(f'{origin}, link rule "{name}"'):
            if name in rules:
                raise StudyError("an earlier rule has this name.", "Give each rule its own.")
            rules[name] = _rule(file, name, entry, sources)
    in_order = sorted(rules.values(), key=lambda rule: rule.grade == "possible")
    return Plan(sources, tuple(in_order), file.cases.derive, file.cases.keep)


def _rule(file: StudyFile, name: str, entry: LinkEntry, sources: tuple[Source, ...]) -> Rule:
    conditions = parse_rule(entry.on, file.fields)
    needed = {condition.field for condition in conditions}
    able = [source for source in sources if needed <= set(source.fields)]
    if entry.between is not None:
        _require(entry.between, file.sources, "between", "source")
        for source in sources:
            if source.name in entry.between and source not in able:
                lacking = listed(quoted(sorted(needed - set(source.fields))))
                hint = "Take the field out of the rule, or the source out of `between`."
                raise StudyError(f"{source.name} lacks {lacking}.", hint)
        able = [source for source in able if source.name in entry.between]
    if len(able) < 2:
        hint = "A rule needs two sources that have all its fields. Check `between` and `lacks`."
        raise StudyError("it applies to no pair of sources.", hint)
    return Rule(name, conditions, tuple(combinations(able, 2)), entry.grade)


def _covariates(file: StudyFile, origin: str) -> dict[str, list[str]]:
    """A table's columns are not known yet, so its formulas are checked when they run."""
    columns = [*file.fields, *file.cases.derive]
    covariates = {}
    for name, entry in file.models.items():
        with within(f'{origin}, model "{name}"'):
            formulas = check_entry(entry)
            if file.table:
                continue
            lists = merged_sources(entry.sources or list(file.sources), file.sources)
            _require(chain(*lists.values()), file.sources, "sources", "source")
            by = [*entry.by, *filter(None, [entry.trend, entry.representativeness])]
            parsed = [parse_model(text, list(lists), [*columns, "n"], by) for text in formulas]
            used = list(dict.fromkeys(v.column for each in parsed for v in each.model.covariates))
            _require(used, columns, "the formula", "field")
            if any(each.rows_are_cases or each.count not in (None, "n") for each in parsed):
                raise StudyError("a study counts its own cases.", "Leave out the left side.")
            covariates[name] = used
    return covariates


def _check_corrections(file: StudyFile) -> None:
    estimates = [name for name, model in file.models.items() if model.method != "dependence"]
    for name, entry in file.corrections.items():
        key = f"corrections.{name}"
        if entry.model is not None:
            _require([entry.model], estimates, f"{key}.model", "model")
            if entry.source is None:
                raise StudyError(f"{key} has a model but no `source`.", "Name the series' source.")
        elif entry.completeness is None or entry.at is not None:
            raise StudyError(
                f"{key} needs a `model`.", "Without `at`, a `completeness` file will do."
            )
