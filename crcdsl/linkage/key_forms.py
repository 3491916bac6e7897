"""Codes that the sources write in different ways, and the SQL that gives them one form."""

import re
from collections import Counter
from collections.abc import Sequence

from crcdsl.engines.protocol import Engine
from crcdsl.engines.steps import identifier, literal
from crcdsl.linkage.plan import Plan

_SAMPLE = 2_000
_SEPARATORS = r"""[\pZ\s()./+_\p{Pd}'"=#]"""
_DATE = re.compile(r"\d{1,4}([-/. ])(\d\d?|[^\W\d]+)\1\d{1,4}")
_PADDED = re.compile(r"-?\d+\.\d*0")
_SHORTEST, _LONGEST_PREFIX, _USUAL = 7, 4, 0.7


def code_forms(engine: Engine, plan: Plan) -> dict[str, str]:
    """For the text fields that need it, SQL of a value's one form, with `{}` for the value."""
    fields = [name for name in plan.compared if plan.fields[name] == "text"]
    samples: dict[str, list[list[str]]] = {name: [] for name in fields}
    for source in plan.sources:
        if own := [name for name in fields if name in source.fields]:
            every = 1 + engine.fetch("count_rows", table=source.eligible).item() // _SAMPLE
            columns = [(identifier(name),) * 2 for name in own]
            rows = engine.fetch("sample_keys", table=source.eligible, columns=columns, every=every)
            for name, values in zip(own, rows, strict=False):
                samples[name].append(values.drop_nulls().to_list())
    forms = {name: long_code(each) or _short_decimal(each) for name, each in samples.items()}
    return {name: form for name, form in forms.items() if form}


def compact(value: str) -> str:
    return re.sub(r"[\W_]", "", value.lower()).lstrip("0")


def long_code(samples: Sequence[Sequence[str]]) -> str | None:
    """A number of a fixed length, such as a person's or a telephone's, is its letters and digits.

    So it is without separators, leading zeros, or a country's code that only some values have. In
    a code of varying length, separators could be all that tells 1-234 from 12-34.
    """
    values = [value for sample in samples for value in sample]
    codes = [compact(v) for v in values if sum(map(str.isdigit, v)) >= _SHORTEST - 1]
    dates = [value for value in values if _DATE.fullmatch(value)]
    if len(codes) < _USUAL * len(values) or len(dates) > 0.1 * len(values):
        return None
    lengths = Counter(len(code) for code in codes if len(code) >= _SHORTEST)
    if not lengths:
        return None
    width = min(length for length, count in lengths.items() if count >= 0.3 * max(lengths.values()))
    prefix = _country_code(codes, width)
    fitting = (
        len(code.removeprefix(prefix).lstrip("0")) in (width - 1, width, width + 1)
        for code in codes
    )
    layouts = {re.sub(r"[^\W_]", "9", value) for value in values if len(compact(value)) == width}
    if sum(fitting) < _USUAL * len(codes) or (len(layouts) == 1 and not prefix):
        return None
    form = f"ltrim(regexp_replace(lower({{}}), {_braced(_SEPARATORS)}, '', 'g'), '0')"
    if prefix:
        form = (
            f"ltrim(regexp_replace({form}, {_braced(f'^{prefix}0?(.{{{width}}})$')}, '\\1'), '0')"
        )
    return f"nullif({form}, '')"


def _country_code(codes: Sequence[str], width: int) -> str:
    """The start that nearly all longer codes share, and that codes of the usual width lack."""
    starts = Counter(
        code[:-width].rstrip("0")
        if code[-width - 1] == "0" and len(code) > width + 2
        else code[:-width]
        for code in codes
        if width < len(code) <= width + _LONGEST_PREFIX + 1
    )
    prefix, count = next(iter(starts.most_common(1)), ("", 0))
    if count < 2 or count < _USUAL * starts.total():
        return ""
    # Ten digits of which some have lost a leading zero are no nine digits after a code.
    plain = [code for code in codes if len(code) == width]
    is_serial = prefix.isdigit() and len(prefix) == 1 and count > 3 * len(plain)
    return "" if is_serial else prefix


def _short_decimal(samples: Sequence[Sequence[str]]) -> str | None:
    """A source that has 250.1 and never 250.10 held its codes as numbers, so they are one."""
    padded = [{v.rstrip("0").rstrip(".") for v in each if _PADDED.fullmatch(v)} for each in samples]
    unpadded = [set(each) for each, own in zip(samples, padded, strict=True) if not own]
    if not any(own & other for own in padded for other in unpadded):
        return None
    return r"regexp_replace({}, '^(-?\d+)(?:[.]0+|([.]\d*[1-9])0*)$', '\1\2')"


def _braced(pattern: str) -> str:
    return literal(pattern).replace("{", "{{").replace("}", "}}")
