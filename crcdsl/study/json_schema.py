"""The study file's JSON Schema."""

from typing import Any

from crcdsl.settings import Settings
from crcdsl.study.schema import StudyFile


def json_schema(kind: type[Settings] = StudyFile) -> dict[str, Any]:
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "crcdsl study"}
    return {**_for_toml(kind.model_json_schema()), **head}


def _for_toml(node: Any) -> Any:
    """TOML has no null, so an editor should not offer it."""
    if not isinstance(node, dict):
        return node
    node = {key: _for_toml(value) for key, value in node.items() if value is not None}
    options = [each for each in node.pop("anyOf", ()) if each != {"type": "null"}]
    if len(options) == 1:
        return node | _for_toml(options[0])
    return node | ({"anyOf": options} if options else {})
