"""The first screen of a report, as HTML. Shape and words carry all that colour does."""

import re
from collections.abc import Iterator, Sequence
from html import escape

from crcdsl.core.document import (
    Paragraph,
    Row,
    WarningBlock,
    bounds,
    cases_of,
    estimated,
    estimated_bounds,
    unseen,
)
from crcdsl.core.formatting import confidence, whole
from crcdsl.report.answer.summary_text import (
    Named,
    advice,
    caveat_sentences,
    correction_sentences,
    rows_of,
    seen_sentences,
    upper_limit,
)
from crcdsl.report.answer.verdict import HEADLINES
from crcdsl.report.markup import as_html

_MARKS = {
    "no fault found": ("fine", "✓"),
    "not assessed": ("unknown", "?"),
    "narrow": ("fine", "↔"),
    "wide": ("unknown", "↔"),
    "very wide": ("caution", "↔"),
    "caution": ("caution", "!"),
    "serious": ("serious", "✕"),
}
# Beyond this many times the estimate, the interval would leave no room for the bar.
_LONGEST_INTERVAL = 3
_HATCH = (
    '<defs><pattern id="unseen" width="7" height="7" patternUnits="userSpaceOnUse" '
    'patternTransform="rotate(45)"><rect width="2" height="7"/></pattern></defs>'
)


def first_screen(tables: Named, answer: Iterator[str], note: str = "") -> str:
    """The serious warnings come before any figure."""
    rows = rows_of(tables, "warnings")
    warnings = [WarningBlock(row["warning"]) for row in rows if row["severity"] == "serious"]
    verdict, kind, banner, topics = rows_of(tables, "verdict"), "", "", ""
    if verdict:
        kind, mark = _MARKS[verdict[0]["status"]]
        banner = (
            f'<p class="banner"><span class="mark {kind}" aria-hidden="true">{mark}</span> '
            f"<span><strong>{HEADLINES[verdict[0]['status']]}.</strong> "
            f"{escape(verdict[0]['finding'])}</span></p>"
        )
        topics = f"<h3>How far to trust it</h3><ul>{''.join(map(_topic, verdict[1:]))}</ul>"
    return (
        f'<header class="is-{kind}">{banner}{as_html(warnings)}\n<div class="columns">'
        f'<div>{"".join(answer)}</div>\n<div class="verdict">{topics}</div></div>\n'
        f"{as_html([Paragraph(note)] if note else [])}</header>"
    )


def list_answer(tables: Named, names_model: bool = False) -> Iterator[str]:
    """`names_model` is for a report that lacks some of the study's models."""
    if not (estimates := rows_of(tables, "estimates")):
        return
    main = estimates[0]
    where = f" where {main['where']}" if main["where"] else ""
    where += f", by the model {main['model']}" * names_model
    limit = upper_limit(tables, main)
    headline = limit or f"An estimated {estimated(main)} cases"
    yield f'<p class="number">{headline}{escape(where)}</p>'
    said = [
        *([] if limit else [_plausible(main, tables)]),
        *caveat_sentences(tables, main),
        *seen_sentences(main),
        *correction_sentences(tables, main["model"]),
    ]
    said += [
        f"That is by the model {main['model']}. The consensus of the estimates, model "
        f"{row['model']}, is {estimated(row)} ({estimated_bounds(row)})."
        for row in estimates
        if row["method"] == "consensus"
    ]
    yield f"<p>{_prose(' '.join(said))}</p>"
    if main["observed"] is not None:
        yield _picture(main["observed"], main, "Seen", "Unseen, estimated")
    yield _completeness(tables["completeness"].filter(model=main["model"]).to_dicts())


def survey_answer(tables: Named, headlines: dict[str, str]) -> Iterator[str]:
    """`headlines` has each model's answer, by its name."""
    for name, headline in headlines.items():
        yield f'<p class="answer"><small>{escape(name)}</small> {escape(headline)}</p>'
    sizes = [*rows_of(tables, "recapture_estimates"), *rows_of(tables, "multiplier_estimates")]
    for size in [row for row in sizes if row["estimate"] is not None][:1]:
        yield f"<h3>People counted and not, by the model {escape(size['model'])}</h3>"
        yield _picture(size["count"], size, "Counted", "Not counted, estimated")
        if lists := [r for r in rows_of(tables, "recapture_lists") if r["model"] == size["model"]]:
            yield _completeness(
                [
                    {**row, "observed": row["count"]}
                    | {key: row[f"completeness_{key}"] for key in ("lower", "upper")}
                    for row in lists
                ]
            )


def _plausible(main: Row, tables: Named) -> str:
    if main["interval"] == "none":
        return "It has no interval."
    reach = f"from {estimated_bounds(main)}"
    reach = (
        reach if main["upper"] else f"at least {cases_of(main)(main['lower'])}, with no upper bound"
    )
    if any(row["status"] == "serious" for row in rows_of(tables, "verdict")):
        level = confidence(main["level"])
        return f"Its {level} interval is {reach}, but the true number may lie outside it."
    return (
        f"If the method's conditions hold, the true number is plausibly {reach} "
        f"({confidence(main['level'])} interval)."
    )


def _topic(row: Row) -> str:
    kind, mark = _MARKS[row["status"]]
    return (
        f'<li><span class="mark {kind}" aria-hidden="true">{mark}</span> <span><strong>'
        f"{row['topic'].capitalize()}: {row['status']}.</strong> {_prose(advice(row))}</span></li>"
    )


def _picture(seen: float, size: Row, seen_words: str, unseen_words: str) -> str:
    """A bar of the seen and the unseen, over the interval of their total."""
    total, lower, upper = size["estimate"], size["lower"], size["upper"]
    has_interval = lower is not None and size.get("interval") != "none"
    is_open = has_interval and (upper is None or upper > _LONGEST_INTERVAL * total)
    end = _LONGEST_INTERVAL * total if is_open else max(upper or 0, total, 1)

    def at(value: float) -> str:
        return f"{100 * value / end:.2f}%"

    shapes = (
        f'<rect class="unseen" y="1" width="{at(total)}" height="40"/>'
        f'<rect class="seen" y="1" width="{at(seen)}" height="40"/>'
    )
    missed = unseen({**size, "observed": seen})
    keys = [("■", f"{seen_words}: {whole(seen)}"), ("▨", f"{unseen_words}: {missed}")]
    if has_interval:
        ends = [lower] if is_open else [lower, upper]
        shapes += f'<line x1="{at(lower)}" x2="{at(end if is_open else upper)}" y1="54" y2="54"/>'
        shapes += "".join(f'<line x1="{at(x)}" x2="{at(x)}" y1="48" y2="60"/>' for x in ends)
        keys.append(
            ("⊢" if is_open else "⊢⊣", "Interval of the total" + ", off the scale" * is_open)
        )
    legend = " ".join(f'<span><i aria-hidden="true">{a}</i> {words}</span>' for a, words in keys)
    return (
        f'<figure class="cases"><svg width="100%" height="62" role="img" '
        f'aria-label="{keys[0][1]}. {keys[1][1]}.">{_HATCH}{shapes}</svg>'
        f"<figcaption>{legend}</figcaption></figure>"
    )


def _completeness(rows: Sequence[Row]) -> str:
    def share(value: float | None) -> str:
        return "n/a" if value is None else f"{value:.0%}"

    def cells(row: Row) -> str:
        if row["completeness"] is None:
            return '<td colspan="4">hidden</td>'
        cases = "hidden" if row["observed"] is None else whole(row["observed"])
        width = f"{100 * min(row['completeness'], 1):.0f}%"
        return (
            f"<td>{cases}</td><td><strong>{share(row['completeness'])}</strong>"
            f'</td><td class="bar"><div><div style="width: {width}"></div></div></td>'
            f"<td>{bounds(share)(row)}</td>"
        )

    body = "".join(f'<tr><th scope="row">{escape(r["source"])}</th>{cells(r)}</tr>' for r in rows)
    return (
        '<h3>Completeness: the share of all cases on each list</h3><table class="shares"><tr>'
        f'<th>list</th><th>cases</th><th colspan="2">share</th><th>interval</th></tr>{body}</table>'
    )


def _prose(text: str) -> str:
    """Our own sentences, with the name of a key or a method in the type of code."""
    return re.sub(r"`(\w+)`", r"<code>\1</code>", escape(text))
