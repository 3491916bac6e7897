"""From a file's bytes to text."""

import codecs
import gzip
import math
import zlib
from pathlib import Path

from charset_normalizer import from_bytes

from crcdsl.core.diagnostics import DATA, Diagnostic
from crcdsl.core.errors import InputError

_GZIP = b"\x1f\x8b"
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def read_bytes(path: Path, most: int = -1) -> bytes:
    """The file's content or its start, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            return (gzip.open(file) if file.peek(2).startswith(_GZIP) else file).read(most)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{path} cannot be read: {reason}.", "Check the path.") from None


def decoded(data: bytes, origin: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with Unix line ends, and the encoding if it had to be guessed."""
    is_marked = data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    name = encoding if encoding and not is_marked else _likeliest_encoding(data)
    try:
        # DOS programs end a file with Ctrl-Z.
        text = data.decode(name).removeprefix("\ufeff").rstrip("\x1a")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{origin}, line {line}: this is not {name} text.",
            "Save the file as UTF-8, or set `encoding`.",
        ) from None
    if (first := text.find("\0")) >= 0:
        line = text.count("\n", 0, first) + 1
        raise InputError(
            f"{origin} is not a text file, or is damaged: line {line} holds a NUL character.",
            "Save it as CSV, or give it its usual extension. A copy that failed can end so.",
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, None if encoding or is_marked or name == "utf-8" else name


def _likeliest_encoding(data: bytes) -> str:
    """Lists of names are noise by the library's measure of prose, so that only breaks ties."""
    readings = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    # Most bytes pass for UTF-16, but then have no line breaks.
    sound = (each for each in readings if (b"\n" in data) == ("\n" in str(each)))
    best = min(sound, key=lambda each: ("\0" in str(each), each.encoding != "utf_8"), default=None)
    return best.encoding.replace("_", "-") if best else "utf-8"


def read_text(path: Path, warnings: list[Diagnostic]) -> str:
    """A settings file's text, however an editor saved it. A guess is added to `warnings`."""
    try:
        text, guess = decoded(read_bytes(path), path.name)
    except InputError as error:
        raise InputError(error.problem, error.hint.replace(", or set `encoding`", "")) from None
    if guess == "cp1252":
        words = "read as Windows-1252. If accents look wrong, save it as UTF-8."
        warnings.append(DATA.warning("encoding_guessed", words).about(path.name))
    return text
