"""Values of a key that only look like data. They are sought in the engine, whichever it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.engines.steps import identifier
from crcdsl.ingest.keys.common_values import warn_of_common_values
from crcdsl.ingest.keys.damage import warn_of_damage
from crcdsl.ingest.keys.placeholders import warn_of_placeholders
from crcdsl.ingest.probe import Inquiry, Probe

_MANY_RECORDS = 100_000


@dataclass(frozen=True)
class KeyFindings:
    warnings: list[Diagnostic]
    plain: list[str]
    """The text fields whose every value `is_plain`. Only a long list is asked."""


def examine_keys(probe: Probe, keys: Mapping[str, str], mask: bool, records: int) -> KeyFindings:
    """`keys` gives the type of each field that some rule depends on."""
    if records < _MANY_RECORDS:
        _examine(probe, list(keys), keys, mask)
        return KeyFindings(probe.raw.warnings, [])
    plain = []
    for field, kind in keys.items():
        value = identifier(field)
        by_value = probe.by_value([value, *[identifier(f"_month_{field}")] * (kind == "date")])
        _examine(by_value, [field], keys, mask)
        if kind == "text" and not by_value.counts({field: f"not is_plain({value})"})[field]:
            plain.append(field)
    probe.engine.drop("distinct_values")
    return KeyFindings(probe.raw.warnings, plain)


def _examine(probe: Probe, fields: Sequence[str], keys: Mapping[str, str], mask: bool) -> None:
    found = probe.together([_odd_values(probe, field, keys, mask) for field in fields])
    for field, reported in zip(fields, found, strict=True):
        if keys[field] != "list":
            warn_of_common_values(probe, field, keys[field], reported, mask)


def _odd_values(
    probe: Probe, field: str, keys: Mapping[str, str], mask: bool
) -> Inquiry[list[str]]:
    damaged = keys[field] in ("text", "integer")
    reported = yield from warn_of_placeholders(probe, field, keys, mask)
    return reported + ((yield from warn_of_damage(probe, field, keys[field])) if damaged else [])
