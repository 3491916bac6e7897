"""A study's models. Their keys come from the declarations of the methods."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, dataclass
from functools import cache, reduce
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field, create_model

from crcdsl.core.errors import StudyError
from crcdsl.core.method import Further, Method, MethodOptions, Registry
from crcdsl.core.options import Option, declared
from crcdsl.core.phrasing import listed, quoted
from crcdsl.core.result import Json, Result
from crcdsl.estimators.registry import CONSENSUS, ESTIMATORS
from crcdsl.study.config.schema import ModelEntry, StudyFile
from crcdsl.study.config.survey_schema import SurveyFile, SurveyModelEntry
from crcdsl.survey.registry import ANALYSES

File = TypeVar("File", StudyFile, SurveyFile)


@dataclass(frozen=True)
class Analysis:
    """A model of a study, checked and ready for its data."""

    method: Method[Result]
    options: MethodOptions
    further: Further
    files: list[Path]
    """Those that its options name."""

    @property
    def combines_models(self) -> bool:
        """Whether it takes the study's other models in place of data."""
        return self.method is ESTIMATORS[CONSENSUS[0]]

    def run(self, data: object) -> Result:
        return self.further.add_to(self.options.run(data))


def with_methods(file: type[File]) -> type[File]:
    """The kind of study file, with a key for every option of every method."""
    return _with_methods(file, tuple(_registry(file is SurveyFile).lines))


def analysis_of(
    entry: ModelEntry | SurveyModelEntry, seed: int, locate: Callable[[str], Path]
) -> Analysis:
    """Checks all that needs no data."""
    of_survey = isinstance(entry, SurveyModelEntry)
    registry = _registry(of_survey)
    own = (SurveyModelEntry if of_survey else ModelEntry).model_fields
    method = registry[entry.method]
    keys, given = _keys(method), entry.model_fields_set - own.keys()
    if foreign := sorted(given - keys.keys()):
        owners = [name for name, other in registry.methods().items() if foreign[0] in _keys(other)]
        hint = f"Remove it, or set `method` to {listed(quoted(owners), last='or')}."
        raise StudyError(f'the method "{entry.method}" takes no `{foreign[0]}`.', hint)
    inputs = declared(method.input)
    if not of_survey and (
        stray := entry.model_fields_set & {"sources", "where", "design"} - inputs.keys()
    ):
        hint = "Remove it." + " `where` picks its cases." * ("where" in inputs)
        raise StudyError(f'the method "{entry.method}" takes no `{min(stray)}`.', hint)
    values: dict[str, object] = {"seed": seed}
    for key, (name, option) in keys.items():
        if key in given:
            value = getattr(entry, key)
            is_path = option.help.form in ("amount", "file") and isinstance(value, str)
            values[name] = locate(value) if is_path else value
        elif option.default is MISSING:
            problem = f'the method "{entry.method}" needs `{key}`: the key "{key}" is missing.'
            raise StudyError(problem, "Add it, or choose another `method`.")
    files = [value for value in values.values() if isinstance(value, Path)]
    return Analysis(method, method.options.picked(values), method.further.picked(values), files)


def _registry(of_surveys: bool) -> Registry:
    return Registry(*ANALYSES.lines, CONSENSUS) if of_surveys else ESTIMATORS


def _keys(method: Method[Result]) -> Mapping[str, tuple[str, Option]]:
    """Each key's option, with its name. The study has one seed for all models."""
    options = declared(method.options, method.further)
    return {each.help.key or name: (name, each) for name, each in options.items() if name != "seed"}


@cache
def _with_methods(file: type[File], lines: tuple[tuple[str, str, str], ...]) -> type[File]:
    base = SurveyModelEntry if file is SurveyFile else ModelEntry
    methods, options = Registry(*lines).methods(), dict[str, list[Option]]()
    for method in methods.values():
        for key, (_, option) in _keys(method).items():
            options.setdefault(key, []).append(option)
    keys: dict[str, Any] = {"method": (Literal[tuple(methods)], base.model_fields["method"])}
    keys |= {key: _field(alike) for key, alike in options.items()}
    entry: Any = create_model(base.__name__, __base__=base, __doc__=base.__doc__, **keys)
    return create_model(file.__name__, __base__=file, models=(dict[str, entry], {}))


def _field(alike: Sequence[Option]) -> tuple[object, object]:
    """One key of several methods. An editor offers the choices of all, and a default they share."""
    hints: Json = {}
    if all(option.choices for option in alike):
        hints["enum"] = list(dict.fromkeys(choice for each in alike for choice in each.choices))
    if len({option.help for option in alike}) == 1:
        hints["description"] = alike[0].help.text
    shared = len({option.default for option in alike}) == 1
    default = alike[0].default if shared and alike[0].default not in (MISSING, ()) else None
    kind = reduce(operator.or_, (option.plain for option in alike))
    return kind, Field(default, json_schema_extra=hints)
