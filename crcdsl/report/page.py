"""report.html: one file, with no script and nothing to fetch."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files

from crcdsl.core.document import Figure, Folded, Heading, Paragraph, Part, Row, Table
from crcdsl.report.display import drawn
from crcdsl.report.markup import GENERATOR, as_html
from crcdsl.report.paper.references import references
from crcdsl.report.renderer import as_svg
from crcdsl.report.sections import Sections


def study_parts(
    sections: Sections, methods: Sequence[Paragraph], own: Iterable[Part]
) -> list[Part]:
    """`own` are the sections of the models that have charts of their own."""
    return [
        *sections.warnings(),
        *sections.changes(),
        *sections.records(),
        *sections.gate(),
        *sections.linkage(),
        *sections.dependence(),
        *sections.models(),
        *own,
        *sections.strata(),
        *sections.conditions(),
        Heading("Methods"),
        *methods,
        Folded("References", [p for p in references(methods) if isinstance(p, Paragraph)]),
    ]


def page_of(title: str, opening: str, parts: Sequence[Part]) -> str:
    """`opening` is HTML. Each heading among the `parts` gets a link under it."""
    title, style = escape(title), (files("crcdsl.report") / "page.css").read_text("utf-8")
    links = "\n".join(
        f'<a href="#part-{number}">{escape(part.text)}</a>'
        for number, part in enumerate(parts)
        if isinstance(part, Heading)
    )
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'{GENERATOR}\n<link rel="icon" href="data:,">\n'
        f"<title>{title}</title>\n<style>\n{style}</style>\n<h1>{title}</h1>\n{opening}\n"
        f'<nav id="contents" aria-label="Contents">{links}</nav>\n'
        f"<main>{_as_page(parts)}</main>\n</html>\n"
    )


def provenance_parts(provenance: Row, hiding: bool) -> Iterator[Part]:
    """A table's hash could be tried against each value of a small count, so hiding omits it."""
    yield Heading("Provenance")
    versions = ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())
    yield Paragraph(f"Seed {provenance['seed']}; {versions}.")
    if not hiding:
        kinds = ("inputs", "suites", "review", "tables")
        read = [provenance["study"], *(f for key in kinds for f in provenance.get(key, ()))]
        rows = [[each["file"] or each["source"], (each["sha256"] or "n/a")[:16]] for each in read]
        yield Folded("The files read", [Table(["input", "SHA-256, first digits"], rows, 2)])


def _as_page(parts: Iterable[Part]) -> str:
    return "\n".join(_element(part, number) for number, part in enumerate(parts))


def _element(part: Part, number: int) -> str:
    if isinstance(part, Heading):
        heading = f'<h2 id="part-{number}">{escape(part.text)}</h2>'
        return f'{heading}<a href="#contents">Contents</a>'
    if isinstance(part, Figure):
        caption = f"<figcaption>{escape(part.caption)}</figcaption>"
        return f"<figure>{as_svg(drawn(part.chart))}{caption}</figure>"
    if isinstance(part, Folded):
        summary = f"<summary>{escape(part.summary)}</summary>"
        return f'<details>{summary}</details><div class="folded">{_as_page(part.blocks)}</div>'
    if isinstance(part, Table):
        return f'<div class="wide">{as_html([part])}</div>'
    return as_html([part])
