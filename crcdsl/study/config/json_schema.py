"""The study file's JSON Schema."""

from typing import Any

from crcdsl.core.result import Json
from crcdsl.study.config.model_entries import with_methods
from crcdsl.study.config.schema import StudyFile
from crcdsl.study.config.survey_schema import SurveyFile


def json_schema(*, surveys: bool = False) -> Json:
    kind = with_methods(SurveyFile) if surveys else with_methods(StudyFile)
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "crcdsl study"}
    return {**_for_toml(kind.model_json_schema()), **head}


def _for_toml(node: Any) -> Any:
    """TOML has no null, so an editor should not offer it."""
    if not isinstance(node, dict):
        return node
    node = {key: _for_toml(value) for key, value in node.items() if value is not None}
    if node.get("type") == "array" and node["items"].get("type") in ("string", "number"):
        return node | {"type": ["array", node["items"]["type"]]}
    options = [each for each in node.pop("anyOf", ()) if each != {"type": "null"}]
    if len(options) == 1:
        return node | _for_toml(options[0])
    return node | ({"anyOf": options} if options else {})
