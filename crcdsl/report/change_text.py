"""The changes since a study's last run, in words and as a table."""

from collections.abc import Iterator, Sequence

from crcdsl.core.document import Block, Heading, Paragraph, Row, Table
from crcdsl.core.formatting import ABSENT, percent, whole
from crcdsl.core.phrasing import listed


def change_blocks(changes: Row, rows: Sequence[Row], hiding: bool = False) -> Iterator[Block]:
    """With `hiding`, the `rows` hold only a rounded `change`."""
    yield Heading("Since the last run")
    said = [
        f"Compared with the run {changes['run_id']}." if changes["run_id"] else "",
        "" if changes["same_study"] else "The study file has changed since.",
        parameters_text(changes),
        "The changes were accepted as true." if changes["accepted"] else "",
        "Changes are rounded to the nearest 10%." if hiding else "",
    ]
    if not hiding and all(
        abs(row["change"] or 0) < 1e-9 and row["change"] is not None for row in rows
    ):
        said, rows = [*said, "No figure has changed."], []
    if any(said):
        yield Paragraph(" ".join(filter(None, said)))
    if rows and hiding:
        body = [[subject_of(row), _signed(row["change"], 0, "hidden")] for row in rows]
        yield Table(["figure", "relative change"], body)
    elif rows:
        body = [[subject_of(row), *_values(row), _signed(row["change"], 1, ABSENT)] for row in rows]
        yield Table(["figure", "last", "now", "relative change"], body)


def change_sentence(row: Row, limit: float, *, slow: bool = False) -> str:
    """It gives the limit and not the change, from which a hidden count could be worked out."""
    row = {**row, "last": row["baseline"]} if slow else row
    last, now = _values(row)
    verb = "fell" if row["now"] < row["last"] else "rose"
    return (
        f"Since the {'baseline' if slow else 'last run'}, the {subject_of(row)} {verb} by more "
        f"than {limit * 100:g}%, from {last} to {now}."
    )


def parameters_text(changes: Row) -> str:
    values = [f"{name} = {value}" for name, value in changes["other_parameters"].items()]
    return f"That run had {listed(values)}." if values else ""


def subject_of(row: Row) -> str:
    source = f" of {row['source']}" if row["source"] else ""
    return f"{row['figure']}{source}" + (f" in the model {row['model']}" if row["model"] else "")


def _values(row: Row) -> list[str]:
    show = percent if row["figure"] == "completeness" else whole
    return [show(row["last"]), show(row["now"])]


def _signed(change: float | None, places: int, absent: str) -> str:
    if change is None:
        return absent
    return f"{change:+.{places}%}" if round(100 * change, places) else "0%"
