"""Turns bytes into numbered lines, whatever the encoding and the line ends."""

import codecs
import io
import re
from collections.abc import Iterator

from streamfilter.errors import FileFormatError
from streamfilter.files.findings import Findings
from streamfilter.files.formats.source import InputFile

Line = tuple[int, str]

LONGEST_LINE = 1 << 20

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1a\x1c-\x1e]")
# Python's surrogateescape keeps an undecodable byte b as the code point 0xDC00 + b.
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_OTHER_SCRIPT = re.compile(r"[^\x00-\x7f]{3}|^[^A-Za-z]*[^\x00-\x7f]{2}[^A-Za-z]*$")


def find_encoding(head: bytes, given: str | None) -> str:
    """A byte-order mark decides; then the user; then the zero bytes of UTF-16. The rest is UTF-8."""
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    encoding = marked or given or _unmarked_encoding(head)
    text = head.decode(encoding, "replace")
    if len(_CONTROL.findall(text)) > 2 + len(text) / 50 or text.count("\0") > len(text) / 2:
        raise FileFormatError(
            "it is binary data, not CSV, TSV, JSON lines or Parquet: export the ticks as CSV"
        )
    return encoding


def _unmarked_encoding(head: bytes) -> str:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_lines(source: InputFile, encoding: str, findings: Findings) -> Iterator[Line]:
    """Each line with its end, numbered from 1. Bytes that do not decode are kept for `as_western`."""
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    text = io.TextIOWrapper(source.stream, encoding, errors, newline="")
    number = 0
    try:
        while line := text.readline(LONGEST_LINE):
            number += 1
            if len(line) < LONGEST_LINE:
                yield number, line.lstrip("\ufeff")  # files joined end to end have a mark each
                continue
            while line and line[-1] not in "\r\n":
                line = text.readline(LONGEST_LINE)
            findings.skip(f"more than {LONGEST_LINE:,} characters", number)
    except UnicodeError as error:
        raise FileFormatError(f"it is not {encoding} text ({error}): give another --encoding") from None
    finally:
        # A wrapper that is collected closes its stream, which may be standard input.
        if not text.closed:
            text.detach()


def has_stray_bytes(text: str) -> bool:
    return _STRAY_BYTES.search(text) is not None


def could_be_western(text: str) -> bool:
    """Western text has an accent here and there. Other scripts have runs of bytes above 127."""
    return _OTHER_SCRIPT.search(text) is None


def as_western(text: str) -> str:
    """The text, with the bytes that were not UTF-8 read as Windows-1252."""
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode("ascii", "surrogateescape").decode("cp1252", "replace"), text
    )
