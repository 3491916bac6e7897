"""Identifiers that a spreadsheet or a float column has rewritten."""

from crcdsl.core.diagnostics import MISSED_LINKS
from crcdsl.engines.steps import identifier
from crcdsl.ingest.probe import Inquiry, Probe, counts_of, matches

_BY_DESIGN = 8
"""So many long numbers do not all look rounded by chance."""
_MONTHS = "jan|f[eé][bv]|mar|a[pv]r|ma[iy]|ju[inl]|a[uo][gû]|sep|o[ck]t|nov|d[eé][cz]"
_AS_DATE = rf"(?i)^([0-9][0-9]?-({_MONTHS})[a-z.]{{0,3}}|[0-9]{{4}}-[0-9-]{{5}} 00:00:00)$"
_EXPORT = "Export the column again as text, from where it is still whole."


def warn_of_damage(probe: Probe, field: str, kind: str) -> Inquiry[list[str]]:
    """Returns the conditions that it warned of."""
    text = identifier(field) if kind == "text" else f"cast({identifier(field)} as varchar)"

    def like(pattern: str, sign: str) -> str:
        # The first test is quick, and spares nearly every record the second.
        return f"if(contains({text}, '{sign}'), {matches(text, pattern)}, false)"

    def long(least: int, most: int, then: str = "true") -> str:
        return f"if(length({text}) between {least} and {most} and {numeral}, {then}, false)"

    def survives(float_type: str) -> str:
        number = f"try_cast({text} as bigint)"
        return f"try_cast(cast({number} as {float_type}) as bigint) = {number}"

    numeral = f"({text} >= '1' and {text} < ':')"
    if not (yield counts_of({"numerals": f"{text} < ':'"}))["numerals"]:
        return []
    exponent = r"^[1-9]([.,][0-9]+[eE][+]?|[eE][+])(0?[7-9]|0?[1-3][0-9])$"
    conditions = {
        "exponent": f"{like(exponent, 'E')} or {like(exponent, 'e')}",
        "zeros": f"{like('^[1-9][0-9]{5}0{5,}$', '00000')} and not {like('^..0+$', '00000')}",
        "11 digits": long(11, 40),
        "9 digits": long(9, 18),
        "single": long(9, 18, survives("float")),
        "round": long(9, 18, f"{text} like '%00'"),
        "16 digits": long(16, 40),
        "cut": long(16, 40, matches(text, "^[0-9]{15}0+$")),
        "17 digits": long(17, 18),
        "double": long(17, 18, survives("double")),
        "point zero": like("^[0-9]+[.]0$", "."),
        "decimals": like("^[0-9]+[.]([1-9]|[0-9][0-9])", "."),
        "date": like(_AS_DATE, "-"),
        "filled": f"{text} is not null",
    }
    counts = yield counts_of(conditions)

    def all_of(some: str, every: str) -> bool:
        return counts[some] == counts[every] >= _BY_DESIGN

    rounded = {
        "exponent": True,
        # One number in 100,000 ends in five zeros by chance.
        "zeros": counts["zeros"] > counts["11 digits"] / 2000,
        "single": all_of("single", "9 digits") and counts["round"] < counts["single"],
        "cut": all_of("cut", "16 digits"),
        "double": all_of("double", "17 digits"),
    }
    findings = {
        "has lost its last digits, as in a spreadsheet or a float column,": (
            [name for name, holds in rounded.items() if holds],
            f"Such records link wrongly or not at all. {_EXPORT}",
        ),
        "ends in .0, as after a float column,": (
            ["point zero"] * (not counts["decimals"]),
            'Such records do not link with those that lack it. Declare the field as "integer", or '
            "export it as text.",
        ),
        "has been turned into a date, as by a spreadsheet,": (
            ["date"] * (counts["date"] < counts["filled"] / 2),
            f"Such records do not link. {_EXPORT}",
        ),
    }
    reported = []
    for what, (names, remedy) in findings.items():
        if found := [f"({conditions[name]})" for name in names if counts[name]]:
            rows = probe.rows(" or ".join(found))
            probe.raw.add(
                MISSED_LINKS.warning(
                    "damaged_identifier",
                    'it seems that "{field}" {what} at {rows}. {remedy}',
                    field=field,
                    what=what,
                    rows=rows,
                    remedy=remedy,
                )
            )
            reported += found
    return reported
