"""From a text file's bytes to UTF-8."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import InputError

GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_LETTER = re.compile(rb"[\xc3\xc5][\x80-\xbf]")


def read_bytes(path: Path, most: int = -1) -> bytes:
    """The file's content or its start, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            return (gzip.open(file) if file.peek(2).startswith(GZIP) else file).read(most)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{path} cannot be read: {reason}.", "Check the path.") from None


def as_utf8(data: bytes, origin: str, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The text in UTF-8 with Unix line ends, and the encoding if it had to be guessed."""
    guess = None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None:
        encoding = _detect(data.rstrip(b"\0"))
        guess = None if encoding == "utf-8" else encoding
    if data.endswith(b"\0"):
        # Padding need not end on a whole character of UTF-16.
        data = data.rstrip(b"\0")
        data += b"\0" * (4 + -len(data) % 4)
    if not (encoding == "utf-8" and data.isascii()):
        try:
            data = data.decode(encoding).encode().removeprefix(codecs.BOM_UTF8)
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{origin}, line {line}: this is not {encoding} text.",
                "Save the file as UTF-8, or set `encoding`.",
            ) from None
    # DOS programs end a file with Ctrl-Z, and some exports fill their last block.
    data = data.rstrip(b"\0\x1a")
    if (first := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, first) + 1
        raise InputError(
            f"{origin} is not a text file, or is damaged: line {line} holds a NUL character.",
            "Save it as CSV, or give it its usual extension.",
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, guess


def read_text(path: Path, warnings: list[Diagnostic]) -> str:
    """A settings file's text, however an editor saved it. A guess is added to `warnings`."""
    try:
        data, guess = as_utf8(read_bytes(path), path.name)
    except InputError as error:
        raise InputError(error.problem, error.hint.replace(", or set `encoding`", "")) from None
    if guess == "cp1252":
        words = "read as Windows-1252. If accents look wrong, save it as UTF-8."
        warnings.append(DATA.warning("encoding_guessed", words).about(path.name))
    return data.decode()


def _detect(data: bytes) -> str:
    head = data[:400]
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return name
    try:
        data.isascii() or data.decode()
    except UnicodeError:
        # A file that is partly UTF-8 would be garbled as Windows-1252: better to name the line.
        return "utf-8" if _UTF8_LETTER.search(data) else "cp1252"
    return "utf-8"
