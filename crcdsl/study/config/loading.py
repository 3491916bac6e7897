"""Reads a study file, and checks all that can be checked without the data."""

import os
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import polars as pl

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.core.errors import InputError, StudyError, within
from crcdsl.core.result import Json
from crcdsl.core.settings import validated
from crcdsl.core.table import check_sources
from crcdsl.engines.protocol import Limits
from crcdsl.estimators.base import Estimate, EstimatorOptions, TableInput
from crcdsl.estimators.base.sources import merged_sources
from crcdsl.estimators.registry import ESTIMATORS
from crcdsl.formula.model import Formula, parse_model
from crcdsl.formula.terms import Variable
from crcdsl.inference.false_cases import Ppv
from crcdsl.inference.link_errors import StatedErrors
from crcdsl.ingest.formats.decoding import read_text
from crcdsl.ingest.read_options import ReadOptions
from crcdsl.ingest.reader import read_table
from crcdsl.ingest.records import LINE_ID
from crcdsl.ingest.values import as_text
from crcdsl.linkage.plan import Plan
from crcdsl.study.config.model_entries import Analysis, analysis_of, with_methods
from crcdsl.study.config.parameters import Parameters, with_parameters
from crcdsl.study.config.planning import area_field, make_plan, require
from crcdsl.study.config.questions import refuse_open_questions
from crcdsl.study.config.schema import STUDY_VERSION, ModelEntry, StudyFile
from crcdsl.study.config.short_checks import check_entries
from crcdsl.survey.sampling.design import Design

_FOR_LISTS = {
    "sources",
    "fields",
    "duplicates",
    "link",
    "cases",
    "linkage",
    "review",
    "gate",
    "check",
    "engine",
}
StudyPath = str | os.PathLike[str]


@dataclass(frozen=True)
class StudyText:
    """A study file of a known version, before its keys are checked."""

    path: Path
    values: Json
    warnings: list[Diagnostic]
    """Guesses made in reading the study's own files."""

    @property
    def of_surveys(self) -> bool:
        return "surveys" in self.values

    @property
    def title(self) -> str:
        return str(self.values.get("title") or self.path.name)

    def locate(self, path: str) -> Path:
        """Paths are relative to the study file."""
        return self.path.parent / os.path.expanduser(path)  # noqa: PTH111 (never raises)


@dataclass(frozen=True)
class Study(StudyText):
    """One of lists or of a table, checked."""

    file: StudyFile
    plan: Plan
    analyses: dict[str, Analysis]
    variables: dict[str, list[Variable]]
    """What each model splits its table by."""

    @property
    def covariates(self) -> dict[str, list[str]]:
        """The same, as columns."""
        return {n: list(dict.fromkeys(v.column for v in own)) for n, own in self.variables.items()}

    @property
    def sources(self) -> list[str]:
        return list(self.file.sources)

    @property
    def by_line(self) -> list[str]:
        """The sources whose ids are line numbers, which pass to other records as a list changes."""
        return [name for name, entry in self.file.sources.items() if entry.id == LINE_ID]

    @property
    def reported(self) -> list[str]:
        """The sources that say when their records came."""
        return [source.name for source in self.plan.sources if source.reported]

    @property
    def covers(self) -> dict[str, str]:
        """By source, the field of the cases that says whether it operates."""
        return {name: area_field(name) for name, each in self.file.sources.items() if each.covers}

    @property
    def suites(self) -> list[str]:
        paths = [entry.expectations for entry in self.file.sources.values()]
        return list(dict.fromkeys(filter(None, [*paths, self.file.cases.expectations])))

    @property
    def checked_files(self) -> list[Path]:
        """Those whose hashes stand under `suites` in its provenance."""
        return list(map(self.locate, self.suites))

    @property
    def side_files(self) -> list[Path]:
        """The populations, series and nicknames that it reads."""
        paths = [
            p for each in self.file.corrections.values() for p in (each.series, each.completeness)
        ]
        paths.append(self.file.linkage.nicknames)
        named = [file for analysis in self.analyses.values() for file in analysis.files]
        return list(dict.fromkeys([*named, *map(self.locate, filter(None, paths))]))

    @property
    def first_estimate(self) -> str | None:
        """The model on which the effect of each rule is shown."""
        for name, analysis in self.analyses.items():
            assert isinstance(analysis.options, EstimatorOptions)
            if issubclass(analysis.method.result, Estimate) and analysis.options.is_quick():
                return name
        return None

    @property
    def case_fields(self) -> list[str]:
        """The fields that anything after linkage could look at."""
        cases, models = self.file.cases, self.file.models.values()
        conditions = [cases.keep, *(m.where for m in models), *(c.sql for c in cases.check)]
        sql = " ".join([*self.plan.derive.values(), *filter(None, conditions)])
        used = {name for names in self.covariates.values() for name in names}
        used |= {*(column for _, column in self.reach), *(c.field or "" for c in cases.check)}
        used.add(self.plan.dated or "")
        return [
            name
            for name in self.file.fields
            if cases.expectations or name in used or name.lower().replace('"', '""') in sql.lower()
        ]

    @property
    def table_covariates(self) -> list[str]:
        """Those of all models."""
        return list(dict.fromkeys(name for names in self.covariates.values() for name in names))

    @property
    def reach(self) -> list[tuple[str, str]]:
        """The fields that give the `period` and the `area` which all sources should cover."""
        gate, sources = self.file.gate, self.plan.sources
        dates = [f for f in self.file.fields if all(s.fields.get(f) == "date" for s in sources)]
        periods = [("period", name) for name in ([gate.period] if gate.period else dates)]
        found = [*periods, *([("area", gate.area)] if gate.area else [])]
        return [each for each in found if gate.severity.get(f"same_{each[0]}") != "off"]

    @property
    def expressions(self) -> list[tuple[str, str]]:
        """Its own SQL, each after its name."""
        file, plan = self.file, self.plan
        named = {f'the rule "{rule.name}"': rule.sql for rule in (*plan.duplicates, *plan.rules)}
        for source in plan.sources:
            for key, part in (("derive", source.derive), ("exclude", source.exclude)):
                named |= {f"sources.{source.name}.{key}.{name}": sql for name, sql in part.items()}
        named |= {f"cases.derive.{name}": sql for name, sql in plan.derive.items()}
        named |= {f"models.{name}.where": model.where for name, model in file.models.items()}
        for key, checks in (("check", file.check), ("cases.check", file.cases.check)):
            named |= {f"{key}[{number}]": check.sql for number, check in enumerate(checks, 1)}
        return [(name, sql) for name, sql in (named | {"cases.keep": plan.keep}).items() if sql]

    @property
    def limits(self) -> Limits:
        entry = self.file.linkage
        spill_folder = self.locate(entry.spill_folder) if entry.spill_folder else None
        return Limits(entry.memory, spill_folder, entry.threads)


def read_study(location: StudyPath, parameters: Parameters | None = None) -> StudyText:
    if not isinstance(location, str | os.PathLike):
        raise StudyError(f"The study is a {type(location).__name__}.", "Pass a study file's path.")
    path = Path(location)
    path = path / "study.toml" if path.is_dir() else path
    if not path.exists():
        raise StudyError(f"There is no study file {path}.", "`crcdsl init DIR` writes one.")
    warnings: list[Diagnostic] = []
    values = _parse(text := read_text(path, warnings), path.name)
    refuse_open_questions(values, text, path.name)
    with within(path.name):
        return StudyText(path, with_parameters(values, parameters), warnings)


def load_study(location: StudyPath | StudyText) -> Study:
    """A study of lists, or of a table."""
    text = location if isinstance(location, StudyText) else read_study(location)
    path = text.path
    if text.of_surveys:
        raise StudyError(f"{path.name} has surveys, and no lists to link.", "Check it, or run it.")
    file = validated(with_methods(StudyFile), text.values, StudyError, path.name)
    with within(path.name):
        if file.table and (extra := file.model_fields_set & _FOR_LISTS):
            hint = "A table is linked already. Give either the table or the lists."
            raise StudyError(f"[table] does not go with [{min(extra)}].", hint)
        _check_study_sources(file)
        _check_corrections(file)
        _check_names(file)
        _check_linkage(file)
        check_entries(file)
        _check_database(file)
        require(file.gate.drift_across, file.parameters, "gate.drift_across", "parameter")
    plan, analyses, covariates = _with_nicknames(make_plan(file, path.name), file, text), {}, {}
    for name, entry in file.models.items():
        with within(f'{path.name}, model "{name}"'):
            analyses[name] = analysis_of(entry, file.seed, text.locate)
            # A table's columns are not known yet, so its formulas are checked when they run.
            covariates[name] = [] if file.table else _covariates(file, entry, analyses[name])
    return Study(path, text.values, text.warnings, file, plan, analyses, covariates)


def _parse(text: str, name: str) -> Json:
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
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
    shared = {key: values[key] for key in ("mask", "timezone") if key in values}
    sources = values.get("sources", values.get("surveys"))
    for entry in [*(sources.values() if isinstance(sources, dict) else ()), values.get("table")]:
        if isinstance(entry, dict):
            # Only a spreadsheet has notes and totals among its rows.
            stored = {"all_rows": True} if "table" in entry or "query" in entry else {}
            entry.update(shared | stored | entry)
    return values


def _with_nicknames(plan: Plan, file: StudyFile, text: StudyText) -> Plan:
    if file.linkage.nicknames is None:
        if "nickname" in plan.kinds:
            hint = 'Set nicknames = "FILE" under [linkage]. Its columns are name and nickname.'
            raise StudyError(f"{text.path.name}: nickname() needs a table of nicknames.", hint)
        return plan
    columns = ["name", "nickname"]
    table = read_table(text.locate(file.linkage.nicknames), ReadOptions(na=[]), columns)
    names = pl.DataFrame([as_text(table, table.column(name)) for name in columns])
    if (gaps := names.select(pl.any_horizontal(pl.all().is_null())).to_series()).any():
        raise InputError(
            f"{table.where(gaps)}: a name is missing.", "Give both, or remove the row."
        )
    if names.is_empty():
        raise InputError(f"{table.origin} has no row.", "Give a name and a nickname on each.")
    text.warnings.extend(table.warnings)
    return replace(plan, nicknames=tuple(names.rows()))


def _check_study_sources(file: StudyFile) -> None:
    """A table of one list has none."""
    if file.table is None or file.table.sources:
        check_sources(file.table.sources if file.table else list(file.sources))
    elif any(ESTIMATORS[model.method].input is TableInput for model in file.models.values()):
        hint = 'Add it. Only the method "one_list" takes a table without sources.'
        raise StudyError('the key "table.sources" is missing.', hint)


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


def _covariates(file: StudyFile, entry: ModelEntry, analysis: Analysis) -> list[Variable]:
    options = analysis.options
    further = analysis.further
    columns = [*file.fields, *file.cases.derive]
    assert isinstance(options, EstimatorOptions)
    if vars(options).get("imputed") is not None:
        raise StudyError("`imputed` is for a [table].", 'For lists, set missing = "impute".')
    lists = merged_sources(entry.sources or list(file.sources), file.sources)
    require(chain(*lists.values()), file.sources, "sources", "source")

    def models(by: Sequence[str]) -> list[Formula]:
        return [parse_model(t, list(lists), [*columns, "n"], by) for t in options.formula_texts]

    by = vars(options).get("by") or ()
    parsed = models([*by, *further.covariates])
    used = [variable for each in parsed for variable in each.model.covariates]
    require((variable.column for variable in used), columns, "the formula", "field")
    if any(each.rows_are_cases or each.count not in (None, "n") for each in parsed):
        raise StudyError("a study counts its own cases.", "Leave out the left side.")
    # The covariates of further tables, such as a trend, are not in the method's own models.
    options.check_size([each.model for each in models(by)])
    design = [] if entry.design is None else Design.of(entry.design).columns
    require(design, columns, "design", "field")
    for name, own in lists.items():
        if own[1:] and any(file.sources[each].ppv is not None for each in own):
            hint = "Keep a list with false cases as a source of its own."
            raise StudyError(f"{name} merges a list that has a `ppv`.", hint)
    areas = [area_field(name) for name in chain(*lists.values()) if file.sources[name].covers]
    return list(dict.fromkeys([*used, *(Variable(name, "category") for name in (*design, *areas))]))


def _check_corrections(file: StudyFile) -> None:
    kinds = {name: ESTIMATORS[model.method].result for name, model in file.models.items()}
    estimates = [name for name, kind in kinds.items() if issubclass(kind, Estimate)]
    for name, entry in file.corrections.items():
        key = f"corrections.{name}"
        if entry.model is not None:
            require([entry.model], estimates, f"{key}.model", "model with an estimate")
            if entry.source is None:
                raise StudyError(f"{key} has a model but no `source`.", "Name the series' source.")
        elif entry.completeness is None or entry.at is not None:
            raise StudyError(
                f"{key} needs a `model`.", "Without `at`, a `completeness` file will do."
            )


def _check_database(file: StudyFile) -> None:
    entry = file.database
    variables = {"url": entry.url, "postgres": entry.postgres}
    hint = 'Credentials stay out of the study. Write url = "DATABASE_URL", and set that.'
    for key, name in variables.items():
        if name is not None and not re.fullmatch(r"[A-Za-z_]\w*", name):
            raise StudyError(f"database.{key} is not the name of an environment variable.", hint)
    if "://" in (entry.path or ""):
        raise StudyError("database.path is a URL, and not the path of a DuckDB file.", hint)
    if len(given := [key for key, name in ({"path": entry.path} | variables).items() if name]) > 1:
        raise StudyError(f"[database] has both `{given[0]}` and `{given[1]}`.", "Keep one.")
    for name, source in file.sources.items():
        if source.table is not None and source.query is not None:
            raise StudyError(f"sources.{name} has both `table` and `query`.", "Keep one.")


def _check_linkage(file: StudyFile) -> None:
    StatedErrors.of(file.linkage.missed_rate, file.linkage.false_rate, file.seed)
    for name, source in file.sources.items():
        Ppv.of(name, 1 if source.ppv is None else source.ppv)
    if file.review:
        require(file.review.fields or (), file.fields, "review.fields", "field")
        if file.review.table and not file.database.results:
            hint = "Name the schema with `results` under [database]."
            raise StudyError("review.table has no database to keep the review in.", hint)
        if Path(file.review.path).suffix.lower() not in (".csv", ".xlsx"):
            raise StudyError(f'review.path is "{file.review.path}".', "Name a .csv or .xlsx file.")
