"""Decides from the values whether SQL sees a column's text or its typed copy, or is refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

from crcdsl.core.errors import InputError
from crcdsl.core.phrasing import listed, quoted
from crcdsl.engines.steps import identifier, literal
from crcdsl.ingest.probe import Probe, count_of, matches
from crcdsl.ingest.undeclared.copies import copy_name
from crcdsl.ingest.undeclared.uses import DATE_LIKE, ISO_DAY, NUMBER, Expression, Mention, Use

_ISO = r"^[0-9]{4}-[0-9]{2}(-[0-9]{2}([ T].*)?)?$"
_WHOLE = {"number": r"^[+-]?[0-9]*[.]?[0-9]+$", "date": ISO_DAY}
_TYPES = {"number": "double", "date": "date"}
_AS_DAYS = "as dates, without their time of day. Check the records of the boundary day"


def chosen_copies(probe: Probe, expression: Expression, lenient: bool) -> dict[Mention, str]:
    """The copy to see at each mention. If `lenient`, a value that does not fit is missing."""
    found: dict[Mention, str] = {}
    for use in expression.uses:
        if reading := _Choice(probe, expression.key, use, lenient).reading():
            found |= {mention: copy_name(mention.column, reading) for mention in use.mentions}
    return found


@dataclass(frozen=True)
class _Choice:
    probe: Probe
    key: str
    use: Use
    lenient: bool

    def reading(self) -> str | None:
        """None for text."""
        readings = [self.use.reading] if self.use.reading else ["date", "number"]
        seen = self.probe.figures(self._figures(readings))
        reading = min(readings, key=lambda each: seen[f"misfit {each}"])
        if not self.use.reading and not seen[f"fit {reading}"]:
            # Words, or dates in a form that is not known here.
            reading = "date" if seen["dates"] else ""
        if not reading:
            return None
        if self.use.role in ("order", "equality"):
            return self._where_text_is_valid(reading, seen)
        if seen[f"misfit {reading}"]:
            # The guard is for words. A date in another form would vanish behind it.
            foreseen = self.use.role == "guarded" and not seen[f"unread {reading}"]
            if not foreseen:
                self._misfit(reading)
        if seen["times"] and not self.use.reading:
            self._warn(_AS_DAYS)
        return reading

    def _where_text_is_valid(self, reading: str, seen: dict[str, int]) -> str | None:
        """A comparison that text gets right stays as it is."""
        words, misfit = self.use.quoted, seen[f"misfit {reading}"]
        whole = all(re.match(_WHOLE[reading], word) for word in words)
        if odd := [
            w for w in words if re.match(f"{DATE_LIKE}|.*[0-9],[0-9]", w) and not re.match(_ISO, w)
        ]:
            raise InputError(
                f"{self.key} compares {self._names} with '{odd[0]}' as text.",
                "Write a date as '2020-01-31', and a number as 9.5.",
            )
        iso = seen["dates"] and not seen["other dates"]
        timed = seen["times"] and not words
        # ISO dates sort as text, also against a year, a month or a time of day.
        if iso and (timed or not whole or reading == "number"):
            return None
        if seen["dates"] and not iso and (not whole or reading == "number"):
            raise InputError(
                f"{self.key} compares the dates of {self._names} as text.",
                "Compare them with a whole date, as in '2020-01-31', or declare the column as "
                "a date under [fields].",
            )
        differs = seen[f"differ {reading}"] or seen[f"unread {reading}"]
        if misfit or not whole:
            if whole and differs:
                self._misfit(reading)
                return reading
            if differs:
                raise InputError(
                    f"{self.key} compares {self._names} as text, which is not their order as "
                    f"{reading}s.",
                    f"Use try_cast(... as {_TYPES[reading]}), or declare it under [fields].",
                )
            # Such codes as 2A sort among numbers of their own length.
            if self.use.role == "order" and seen[f"fit {reading}"] and whole and not seen["codes"]:
                rows = self.probe.rows(self._misfits(reading))
                self._warn(
                    f"as text, since there is no {reading} at {rows}. To compare {reading}s, "
                    "correct such values or list them under `na`"
                )
            return None
        if reading == "number" and self._compares_prefixes(seen):
            if differs:
                self._warn("as text, taking them for codes. For numbers, leave out the quotes")
            return None
        if reading == "number" and words and differs:
            self._warn("as numbers, in spite of the quotes. For text, cast it to varchar")
        if reading == "date" and seen["times"]:
            return self._with_times(iso=bool(iso), differs=bool(differs))
        return reading

    def _with_times(self, *, iso: bool, differs: bool) -> str | None:
        """Is noon on a day after that day? As text it is, and as a date it is not."""
        instants = any(mention.instant for mention in self.use.mentions)
        if not iso or instants or self.probe.raw.options.timezone:
            if self.use.role == "order" and ">" in self.use.signs:
                self._warn(_AS_DAYS)
            return "date"
        if self.use.role == "equality":
            return "date"
        if differs:
            self._warn("with their time of day. For whole days, cast it to date")
        return None

    def _compares_prefixes(self, seen: dict[str, int]) -> bool:
        """As in postcode >= '97'."""
        coded = seen["zeros"] or seen["shortest"] == seen["longest"] > 3
        shorter = any(len(word) < seen["longest"] > 2 for word in self.use.quoted)
        return bool(coded and shorter)

    def _figures(self, readings: Sequence[str]) -> dict[str, str]:
        texts = [_text(column) for column in self.use.columns]

        def any_like(pattern: str, unless: str = "^$") -> str:
            return " or ".join(
                f"({matches(t, pattern)} and not {matches(t, unless)})" for t in texts
            )

        conditions = {
            "dates": any_like(DATE_LIKE),
            "other dates": any_like(DATE_LIKE, _ISO),
            "times": any_like("[0-9]:[0-9]", "[ T]00:00(:00)?$"),
            "zeros": any_like("^0[0-9]+$"),
            "codes": any_like("^[0-9][A-Z]$"),
        }
        for reading in readings:
            copies = [identifier(copy_name(column, reading)) for column in self.use.columns]
            pairs = list(zip(texts, copies, strict=True))
            stated = [
                (literal(word), f"cast({literal(word)} as {_TYPES[reading]})")
                for word in self.use.quoted
                if re.match(_WHOLE[reading], word)
            ]
            conditions[f"fit {reading}"] = " or ".join(f"{copy} is not null" for copy in copies)
            conditions[f"misfit {reading}"] = self._misfits(reading)
            conditions[f"unread {reading}"] = " or ".join(
                f"({copy} is null and {matches(text, DATE_LIKE if reading == 'date' else NUMBER)})"
                for text, copy in pairs
            )
            conditions[f"differ {reading}"] = " or ".join(
                [
                    f"({a} {sign} {b}) != ({typed_a} {sign} {typed_b})"
                    for (a, typed_a), (b, typed_b) in (
                        *combinations(pairs, 2),
                        *product(pairs, stated),
                    )
                    for sign in (self.use.signs if self.use.role == "order" else "=")
                ]
                or ["false"]
            )
        lengths = {"shortest": f"min(length({texts[0]}))", "longest": f"max(length({texts[0]}))"}
        return {name: count_of(sql) for name, sql in conditions.items()} | lengths

    def _misfits(self, reading: str) -> str:
        return " or ".join(
            f"({_text(column)} != '' and {identifier(copy_name(column, reading))} is null)"
            for column in self.use.columns
        )

    def _misfit(self, reading: str) -> None:
        rows = self.probe.rows(self._misfits(reading))
        what = f"{self.key} takes {self._names} for {reading}s, but there is none at {rows}."
        if self.lenient:
            self.probe.raw.warn(
                "invalid_values",
                "{what} Such values counted as missing. Correct them, or list them under `na`.",
                what=what,
            )
            return
        setting = "`date_format`" if reading == "date" else "`decimal`"
        raise InputError(
            f"{self.probe.raw.origin}: {what}",
            f"Correct the value, list it under `na`, or set {setting}. To compare text, write "
            f"cast({identifier(self.use.columns[0])} as varchar).",
        )

    def _warn(self, how: str) -> None:
        self.probe.raw.warn(
            "comparison_type",
            "{key} compares the values of {names} {how}.",
            key=self.key,
            names=self._names,
            how=how,
        )

    @property
    def _names(self) -> str:
        return listed(quoted(self.use.columns))


def _text(column: str) -> str:
    return f"trim(cast({identifier(column)} as varchar))"
