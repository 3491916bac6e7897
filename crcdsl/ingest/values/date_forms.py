"""The forms in which one date is written, and the patterns that state them."""

import re
from datetime import UTC, date, datetime
from functools import cache

from crcdsl.core.folding import fold

_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d{1,2})\2(\d{1,2})")
_COMPACT = re.compile(r"(\d{4})(\d{2})(\d{2})")
# 19 and 20 are no months, so 14022005 cannot be year-first.
YEAR_LAST = re.compile(r"(\d{1,2})([-/. ]|(?=\d\d(?:19|20)\d\d$)(?<=\d\d))(\d{1,2})\2(\d{4})")
WEEKDAY = r"(?i)^(lun|mar|mercre|jeu|vendre|same)di\s+|^dimanche\s+|^[a-z]{3,6}day,?\s+"
_DAY_NAME = re.compile(r"(\d{1,2})(?:er|st|nd|rd|th)?[-/ ]*([a-z]{3,})[-/., ]*(\d{4})")
_NAME_DAY = re.compile(r"([a-z]{3,})[-. ]*(\d{1,2})(?:st|nd|rd|th)?[-, ]+(\d{4})")
_UNKNOWN = r"(?: ?|00?|99|[x?*_u-]{1,3}|unk?|uk|nk)"
"""What is written for a day or a month that is not known."""
_YEAR_ONLY = re.compile(
    rf"(?:{_UNKNOWN}[-/.]{_UNKNOWN}[-/.])?(1[5-9]\d\d|20\d\d)(?:[-/.]{_UNKNOWN}(?:[-/.]{_UNKNOWN})?|0000)?"
)
_MONTH_ONLY = (
    re.compile(rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)(?:[-/.]{_UNKNOWN})?"),
    re.compile(rf"(?:{_UNKNOWN}[-/.])?(?P<month>\d\d?)[-/.](?P<year>\d{{4}})"),
    re.compile(rf"(?P<month>\d\d?)[-/.]{_UNKNOWN}[-/.](?P<year>\d{{4}})"),
    re.compile(rf"(?:{_UNKNOWN}[-/. ])?(?P<month>[a-z]{{3,}})[-/., ]*(?P<year>\d{{4}})"),
    re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?:00)?"),
)
_MONTHS = (
    "january february march april may june july august september october november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
)
_YEARS = range(1000, 3000)
_WIDTHS = {"%Y": 4, "%j": 3, "%w": 1, "%u": 1} | {f"%{letter}": 2 for letter in "ymdHIMSUW"}


def read_date(text: str, day_first: bool) -> date | None:
    if first := read_month(text):
        return first
    if found := _YEAR_FIRST.fullmatch(text):
        return _date(found[1], found[3], found[4])
    if found := YEAR_LAST.fullmatch(text):
        day, month = (found[1], found[3]) if day_first else (found[3], found[1])
        return _date(found[4], month, day)
    if found := _COMPACT.fullmatch(text):
        return _date(*found.groups())
    if found := _DAY_NAME.fullmatch(fold(text)):
        return _date(found[3], month_named(found[2]), found[1])
    if found := _NAME_DAY.fullmatch(fold(text)):
        return _date(found[3], month_named(found[1]), found[2])
    return None


def _date(year: str | int, month: str | int, day: str | int) -> date | None:
    try:
        return date(int(year), int(month), int(day)) if int(year) in _YEARS else None
    except ValueError:
        return None


def month_named(name: str) -> int:
    """The month that a name or its beginning stands for, or 0 if not just one."""
    numbers = {
        number
        for language in _MONTHS
        for number, month in enumerate(language.split(), 1)
        if month.startswith(name)
    }
    return numbers.pop() if len(numbers) == 1 else 0


def read_month(text: str) -> date | None:
    """A date without its day, or without its month too."""
    if found := _YEAR_ONLY.fullmatch(fold(text)):
        return date(int(found[1]), 7, 2)
    for pattern in _MONTH_ONLY:
        if found := pattern.fullmatch(fold(text)):
            month = found["month"]
            if first := _date(found["year"], month if month.isdigit() else month_named(month), 1):
                return first
    return None


def iso_spelling(text: str, form: str) -> str | None:
    """That of a whole date, if the text has but one reading under this `date_format`."""
    # Dates that stand for none often lie outside the years that are read.
    if odd := re.search("9999|0001", text):
        usual = iso_spelling(text.replace(odd[0], "2001", 1), form)
        return odd[0] + usual[4:] if usual and usual.startswith("2001") else None
    if "%" in form and has_day(form) and (moment := by_pattern(text, form)):
        return moment.date().isoformat()
    orders = [form == "day-first"] if form.endswith("-first") else [True, False]
    readings = {day for order in orders if (day := read_date(text, order))}
    return readings.pop().isoformat() if len(readings) == 1 and not read_month(text) else None


def has_day(pattern: str) -> bool:
    return bool(re.search("%-?[dejUW]", pattern))


def pattern_parts(pattern: str) -> list[tuple[str, str]]:
    """Each directive or sign of a pattern, with the regular expression of what it may match.

    Numbers with nothing between them need their full width, or 1122001 could be two dates.
    """
    plain = pattern.replace("%-", "%").replace("%e", "%d")
    parts, found = re.findall(r"%.|\s+|.", plain, re.DOTALL), []
    for index, part in enumerate(parts):
        if width := _WIDTHS.get(part):
            beside = [*parts[max(index - 1, 0) : index], *parts[index + 1 : index + 2]]
            full = part in ("%Y", "%y") or any(other in _WIDTHS for other in beside)
            found.append((part, f"[0-9]{{{width if full else 1},{width}}}"))
        elif part.isspace():
            found.append((part, r"\s+"))
        else:
            found.append((part, ".+?" if part.startswith("%") else re.escape(part)))
    return found


@cache
def _compiled(pattern: str) -> tuple[str, re.Pattern[str]]:
    directives, expressions = zip(*pattern_parts(pattern), strict=True)
    # strptime knows the month names of one locale.
    numbered = re.sub(r"%[bB]\.?", "<%m>", "".join(directives))
    return numbered, re.compile("".join(expressions).replace(r".+?\.", ".+?"), re.IGNORECASE)


def by_pattern(text: str, pattern: str) -> datetime | None:
    numbered, shape = _compiled(pattern)
    if not shape.fullmatch(text):
        return None
    if "<%m>" in numbered:

        def number(name: re.Match[str]) -> str:
            return f"<{month}>" if (month := month_named(name[1])) else name[0]

        text = re.sub(r"([a-z]{3,})\.?", number, fold(text))
    try:
        moment = datetime.strptime(text.upper(), numbered)
    except (ValueError, re.error):
        return None
    if "%y" in pattern and moment.year > date.today().year:
        moment = moment.replace(year=moment.year - 100)
    # strptime lets day 366 of a common year run into the next.
    if moment.year not in _YEARS or ("%Y" in pattern and str(moment.year) not in text):
        return None
    return moment.replace(tzinfo=UTC) if re.search("(?<!%)Z$|UTC$|%Z$", pattern) else moment
