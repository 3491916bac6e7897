"""Values of a key that only look like data. They are sought in the engine, whichever it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from crcdsl.core.diagnostics import Diagnostic
from crcdsl.engines.steps import identifier
from crcdsl.ingest.keys.common_values import common_values, heaped_days
from crcdsl.ingest.keys.damage import warn_of_damage
from crcdsl.ingest.keys.placeholders import placeholders
from crcdsl.ingest.probe import Inquiry, Probe

_MANY_RECORDS = 100_000


@dataclass(frozen=True)
class KeyFindings:
    warnings: list[Diagnostic]
    plain: list[str] = field(default_factory=list)
    """The text fields whose every value `is_plain`. Only a long list is asked."""
    unknown: dict[str, list[str]] = field(default_factory=dict)
    """By field, the conditions of the values that stand for none."""
    heaped: dict[str, list[str]] = field(default_factory=dict)
    """The same for the dates that stand for their year."""


def examine_keys(probe: Probe, keys: Mapping[str, str], mask: bool, records: int) -> KeyFindings:
    """`keys` gives the type of each field that some rule depends on."""
    found = KeyFindings(probe.raw.warnings)
    if records < _MANY_RECORDS:
        _examine(probe, list(keys), keys, mask, found)
        return found
    for name, kind in keys.items():
        value = identifier(name)
        by_value = probe.by_value([value, *[identifier(f"_month_{name}")] * (kind == "date")])
        _examine(by_value, [name], keys, mask, found)
        if kind == "text" and not by_value.counts({name: f"not is_plain({value})"})[name]:
            found.plain.append(name)
    probe.engine.run("drop_tables", logged=False, fields=["distinct_values"])
    return found


def _examine(
    probe: Probe, fields: Sequence[str], keys: Mapping[str, str], mask: bool, found: KeyFindings
) -> None:
    doubted = [name for name in fields if name not in probe.raw.options.real]
    odd = probe.together([_odd_values(probe, name, keys, mask) for name in doubted])
    for name, (unknown, damaged) in zip(doubted, odd, strict=True):
        heaped = heaped_days(probe, name, unknown) if keys[name] == "date" else []
        if keys[name] != "list":
            reported = [*unknown, *damaged, *heaped]
            unknown = [*unknown, *common_values(probe, name, keys[name], reported, mask)]
        found.unknown[name], found.heaped[name] = unknown, heaped


def _odd_values(
    probe: Probe, name: str, keys: Mapping[str, str], mask: bool
) -> Inquiry[tuple[list[str], list[str]]]:
    """The conditions of its placeholders, and of its damaged values."""
    unknown = yield from placeholders(probe, name, keys, mask)
    if keys[name] not in ("text", "integer"):
        return unknown, []
    return unknown, (yield from warn_of_damage(probe, name, keys[name]))
