"""Sets a paper's parts as a Word document."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from crcdsl.core.document import Figure, Heading, Paragraph, Part, Table
from crcdsl.core.phrasing import listed
from crcdsl.report.answer.summary_text import Named, rows_of
from crcdsl.report.answer.verdict import HEADLINES
from crcdsl.report.display import drawable, drawn
from crcdsl.report.paper.references import references
from crcdsl.report.renderer import as_png, as_svg

if TYPE_CHECKING:
    from docx.document import Document

_TEXT_POINTS, _POINTS_A_PIXEL, _POINTS_A_LETTER = 450, 0.7, 6


@dataclass(frozen=True)
class Captioned:
    table: Table
    caption: str


@dataclass(frozen=True)
class Drawing:
    svg: str
    caption: str


Exhibit = Captioned | Drawing | Figure


def paper_of(
    title: str,
    tables: Named,
    methods: Sequence[Paragraph],
    results: Sequence[Paragraph],
    exhibits: Iterable[Exhibit],
    hide_below: int | None,
    left_out: Sequence[str] = (),
) -> bytes:
    """A serious verdict or warning comes first, so that no figure is copied without it."""
    import docx

    notes = [r["warning"] for r in rows_of(tables, "warnings") if r["severity"] == "serious"]
    for row in rows_of(tables, "verdict")[:1]:
        notes[:0] = [f"{HEADLINES['serious']}. {row['finding']}"] * (row["status"] == "serious")
    if left_out:
        notes.append(
            f"This paper lacks the models that would give a small count away: {listed(left_out)}. "
            "To report them, run the study without `hide_below`."
        )
    if hide_below:
        hidden = f"Counts below {hide_below} are hidden, with those that would give them away."
        methods = [
            *methods,
            Paragraph(f"{hidden} No figure was computed from a hidden count."),
        ]
    parts: list[Part] = [Paragraph(text, strong=True) for text in notes]
    parts += [Heading("Methods"), *methods, Heading("Results"), *results]
    document = docx.Document()
    _set_styles(document, _text(title))
    for part in (*parts, *references(parts)):
        if isinstance(part, Heading):
            document.add_heading(part.text, 1)
        elif isinstance(part, Paragraph):
            document.add_paragraph().add_run(_text(part.text)).bold = part.strong or None
    numbers = Counter[str]()
    for exhibit in exhibits:
        numbers[kind := "Table" if isinstance(exhibit, Captioned) else "Figure"] += 1
        caption = document.add_paragraph(
            _text(f"{kind} {numbers[kind]}. {exhibit.caption}"), "Caption"
        )
        caption.paragraph_format.page_break_before = numbers.total() == 1
        if isinstance(exhibit, Captioned):
            _add_table(document, exhibit.table)
        else:
            _add_picture(document, exhibit)
    document.save(saved := io.BytesIO())
    return _undated(saved)


def _text(text: str) -> str:
    return str(drawable(text))


def _set_styles(document: "Document", title: str) -> None:
    from docx.shared import Cm, Pt, RGBColor

    properties, page = document.core_properties, document.sections[0]
    properties.title, properties.author, properties.comments = title[:255], "", ""
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = Cm(2.5)
    for name, size in (("Normal", 11), ("Caption", 10), ("Heading 1", 13), ("Title", 18)):
        font = document.styles[name].font
        font.name, font.size, font.color.rgb = "Calibri", Pt(size), RGBColor(0, 0, 0)
    caption = document.styles["Caption"].paragraph_format
    caption.keep_with_next, caption.space_before, caption.space_after = True, Pt(18), Pt(6)
    cell = document.styles.add_style("Table Text", document.styles["Normal"].type)
    cell.font.name, cell.font.size, cell.paragraph_format.space_after = "Calibri", Pt(8.5), Pt(1)
    document.add_heading(title, 0)


def _widths(table: Table) -> list[float]:
    """In points. Each column has room for its longest word or figure, and labels get the rest."""
    least, wanted = [], []
    for index, (heading, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        pieces = " ".join(cells).split() if index < table.labels else cells
        least.append(4 + min(max(map(len, [*heading.split(), *pieces, ""])), 24))
        wanted.append(max(map(len, [heading, *cells])) + 5 - least[-1])
    spare = max(_TEXT_POINTS / _POINTS_A_LETTER - sum(least), 0) / sum(wanted)
    letters = [own + spare * more for own, more in zip(least, wanted, strict=True)]
    return [_TEXT_POINTS * each / sum(letters) for each in letters]


def _add_table(document: "Document", table: Table) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Pt

    grid = document.add_table(0, len(table.header), "Table Grid")
    for column, width in zip(grid.columns, _widths(table), strict=True):
        column.width = Pt(width)
    # A style that is given by name is looked up among hundreds, for every cell.
    style = document.styles["Table Text"].style_id
    for number, texts in enumerate([table.header, *table.rows]):
        row = grid.add_row()
        for setting in ["w:cantSplit", "w:tblHeader"][: 1 + (not number)]:
            row._tr.get_or_add_trPr().append(OxmlElement(setting))
        for index, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            (paragraph := cell.paragraphs[0])._p.style = style
            paragraph.add_run(_text(text)).bold = not number or None
            paragraph.paragraph_format.keep_with_next = number < min(len(table.rows), 20)
            if index >= table.labels:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _add_picture(document: "Document", exhibit: Drawing | Figure) -> None:
    from docx.shared import Pt

    svg = exhibit.svg if isinstance(exhibit, Drawing) else as_svg(drawn(exhibit.chart))
    pixels = float(re.findall(r'width="([\d.]+)"', svg)[0])
    picture = io.BytesIO(as_png(svg))
    shape = document.add_picture(picture, Pt(min(pixels * _POINTS_A_PIXEL, _TEXT_POINTS)))
    shape._inline.docPr.set("descr", exhibit.caption)


def _undated(saved: io.BytesIO) -> bytes:
    """Without the time of writing, so that the same results give the same file."""
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(undated := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), old.read(name), zipfile.ZIP_DEFLATED, 1)
    return undated.getvalue()
