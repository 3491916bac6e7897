"""Words, dates and numbers that are typed where the true value is not known."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

from crcdsl.core.diagnostics import DATA
from crcdsl.engines.steps import identifier
from crcdsl.ingest.probe import Inquiry, Probe, count_of, counts_of, matches

SET_ASIDE = "It counts as missing in linkage. If such values are true, list the field under `real`."

UNKNOWN_WORDS = (
    # English
    "unknown|unk|unkn|unnamed|unidentified|unspecified|anonymous|anon|missing|refused|declined|"
    "withheld|no ?name|not (known|given|stated|recorded|available|applicable|provided|specified)|"
    "do ?n.?t know|(john|jane|baby) doe|doe,? (john|jane)|fnu|lnu|newborn|dummy|"
    "(baby|infant) (boy|girl|of)|"
    # French
    "inconnue?|anonyme|sans nom|sous x|non (connue?|renseign[eé]e?|pr[eé]cis[eé]e?|"
    "communiqu[eé]e?|identifi[eé]e?|disponible)|ne sait pas|manquante?|ind[eé]termin[eé]e?|"
    "nouveau.n[eé]|"
    # German, Dutch and the Nordic languages
    "unbekannte?r?|anonym|keine angabe|ohne (namen?|angabe)|(max |erika )?mustermann|onbekend|"
    "anoniem|ok[aä]nd|ukjent|ukendt|tuntematon|"
    # Spanish, Portuguese, Italian and Romanian
    "desconocid[oa]|desconhecid[oa]|ignorad[oa]|an[oóô]nim[oa]|sin (nombre|datos?)|no consta|"
    "se ignora|sem (nome|informa[cç][aã]o)|n[aã]o (informad|identificad)[oa]|no identificad[oa]|"
    "reci[eé]n nacid[oa]|rn de|sconosciut[oa]|ignot[oa]|non not[oa]|necunoscut[aă]?|"
    # Central and Eastern Europe
    "nieznan[yae]|brak danych|nezn[aá]m[yýaá]|ismeretlen|nepoznato?|неизвест(ен|н..?.?)|"
    "нет данных|невідом..?|[αά]γνωστ..?|bilinmiyor|"
    # Asia and Africa
    "مجهول.?|غير معروف|نامعلوم|לא ידוע|अज्ञात|不明|不詳|不详|未知|无名氏?|無名氏?|匿名|미상|불명|"
    "không rõ|tidak diketahui|ไม่ทราบ|haijulikani"
)
_PLACEHOLDER = (
    rf"^[(\[<*]*({UNKNOWN_WORDS})([ ,_/()\]>*.-].*|[0-9]+)?$"
    r"|^(test|testing|test (patient|test|[0-9]+)|patient test|nil|null|n/a|n[.] ?[acdnr][.]?"
    r"|x{3,}|z{3,}|[?*#._ -]+|0{4,}|9{6,}|1{8,}|123456789|0{3}[0 -]{3,}|9{3}[9 -]{5,})$"
)
_SHORT = "^(x|xx|nn|nd|nr|nc|nk|nsp|na)$"
"""Among short values, these are initials or codes like any other."""

STOCK_DATES = (
    *("1111-11-11", "1753-01-01", "1800-01-01", "1888-08-08", "1899-12-30", "1899-12-31"),
    *("1900-01-01", "2099-01-01", "2099-12-31", "2100-01-01", "2222-02-22"),
)
_POSSIBLE_DATES = (
    *("1901-01-01", "1904-01-01", "1909-09-09", "1911-11-11", "1960-01-01", "1969-12-31"),
    *("1970-01-01", "1999-09-09", "2000-01-01", "1900-12-31"),
)
"""These are also real days, so they must stand out from the field's other dates."""
_HIGH_CODES, _LOW_CODES = (999, 9998, 9999, 99999), (-1, -9, -99, -999, -9999)
_APART_YEARS, _TIMES_CHANCE = 10, 20


def placeholders(
    probe: Probe, field: str, keys: Mapping[str, str], mask: bool
) -> Inquiry[list[str]]:
    """Their conditions. The warning's examples are fixed, so no value is shown."""
    value, kind = identifier(field), keys[field]
    if kind == "date":
        found = _stock_dates(value, identifier(f"_month_{field}"))
        what, example = "a stock date", "1900-01-01"
    elif kind in ("integer", "number"):
        found, what, example = _codes(value), "a code for a missing number", "9999"
    else:
        names = [identifier(name) for name in keys if keys[name] == "text"]
        found, what, example = _words(probe, value, kind, names), "a placeholder", '"unknown"'
    if conditions := (yield from found):
        rows = probe.rows(" or ".join(f"({each})" for each in conditions))
        such = "" if mask else f", such as {example},"
        probe.raw.add(
            DATA.warning(
                "placeholder",
                '"{field}" seems to hold {what}{such} at {rows}. {remedy}',
                field=field,
                what=what,
                such=such,
                rows=rows,
                remedy=SET_ASIDE,
            )
        )
    return conditions


def _words(probe: Probe, value: str, kind: str, names: list[str]) -> Inquiry[list[str]]:
    if kind == "list":
        items = f"list_filter({value}, lambda x: {matches('lower(x)', _PLACEHOLDER)})"
        conditions = {"word": f"array_length({items}) > 0"}
    else:
        conditions = {
            "word": matches(f"lower({value})", _PLACEHOLDER),
            "doe": f"length({value}) = 3 and lower({value}) = 'doe'",
            "letters": f"length({value}) <= 3 and {matches(f'lower({value})', _SHORT)}",
            "short": f"length({value}) <= 3",
            "long": f"length({value}) > 3",
        }
    counts = yield counts_of(conditions)
    if counts.get("doe"):
        first = " or ".join(f"lower({name}) in ('john', 'jane')" for name in names)
        conditions["doe"] += f" and ({first})"
        counts |= replace(probe, distinct=False).counts({"doe": conditions["doe"]})
    among_names = counts.get("long", 0) >= max(10, 2 * counts.get("short", 0))
    return [conditions[n] for n in ("word", "doe", *["letters"] * among_names) if counts.get(n)]


def _codes(value: str) -> Inquiry[list[str]]:
    """A code lies far outside the field's other values."""
    codes = (*_HIGH_CODES, *_LOW_CODES, 0)
    ordinary = f"{value} not in ({', '.join(map(str, codes))})"
    found = yield (
        {str(code): count_of(f"{value} = {code}") for code in codes}
        | {name: f"{name}({value}) filter (where {ordinary})" for name in ("min", "max")}
        | {"count": count_of(ordinary)}
    )
    apart = [code for code in _HIGH_CODES if code > 3 * found["max"]]
    apart += [code for code in _LOW_CODES if found["min"] >= 0 and (code < -1 or found["min"] > 9)]
    # Among years, 0 is none.
    apart += [0] * (found["min"] >= 1800 and found["max"] <= 2200)
    return [f"{value} = {code}" for code in apart if found[str(code)] and found["count"] >= 5]


def _stock_dates(value: str, monthly: str) -> Inquiry[list[str]]:
    def among(days: tuple[str, ...]) -> str:
        return f"not {monthly} and {value} in ({', '.join(f'date {day!r}' for day in days)})"

    stock = f"({among(STOCK_DATES)} or year({value}) not between 1000 and 2998)"
    ordinary = f"not {monthly} and not {stock} and not ({among(_POSSIBLE_DATES)})"
    year = f"year({value})"
    found = yield (
        {day: count_of(among((day,))) for day in _POSSIBLE_DATES}
        | {name: f"{name}({year}) filter (where {ordinary})" for name in ("min", "max")}
        | {"count": count_of(ordinary)}
        | {"stock": count_of(stock)}
        | {"firsts": count_of(f"{ordinary} and day({value}) = 1")}
    )
    conditions = [stock] * bool(found["stock"])
    # Dates that are all firsts are months or years, however they are written.
    if found["count"] < 5 or found["firsts"] > 0.9 * found["count"]:
        return conditions
    daily = found["count"] / (365 * (found["max"] - found["min"] + 1))
    for day in filter(found.get, _POSSIBLE_DATES):
        near = (
            found["min"] - _APART_YEARS
            <= date.fromisoformat(day).year
            <= found["max"] + _APART_YEARS
        )
        if not near or found[day] >= max(2, _TIMES_CHANCE * daily):
            conditions.append(among((day,)))
    return conditions
