"""review.html: one file on which a person decides pairs of records. It fetches nothing."""

import base64
import hashlib
import json
from html import escape
from importlib.resources import files

from crcdsl.core.result import Json
from crcdsl.report.markup import GENERATOR


def review_page(content: Json) -> str:
    """The records go in as JSON, which the script only ever sets as text."""
    style, body, script = (
        (files("crcdsl.report") / f"review.{kind}").read_text("utf-8")
        for kind in ("css", "html", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'{GENERATOR}\n<link rel="icon" href="data:,">\n'
        f"<title>Review: {escape(content['title'])}</title>\n<style>\n{style}</style>\n{body}"
        f'<script id="content" type="application/json">{data}</script>\n'
        f"<script>{script}</script>\n</html>\n"
    )
