"""Turns bytes into blocks of numbered lines, whatever the encoding and the line ends."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from streamfilter.errors import FileFormatError
from streamfilter.files.findings import Findings
from streamfilter.files.formats.source import InputFile

Line = tuple[int, str]

BLOCK_CHARACTERS = 1 << 20
_LONGEST_LINE = 1 << 20
MOST_LINES_IN_ROW = 10

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("gbk", "cp932", "cp1251", "big5", "cp949")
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
        raise FileFormatError("it is binary data, not CSV, JSON, Parquet or Feather: export the ticks as CSV")
    return encoding


def _unmarked_encoding(head: bytes) -> str:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


class Block(NamedTuple):
    """Whole lines of text. The first is numbered `start`."""

    start: int
    text: str

    def lines(self) -> Iterator[Line]:
        for number, line in enumerate(io.StringIO(self.text, newline=""), self.start):
            yield number, line.lstrip("\ufeff")  # files joined end to end have a mark each

    def line_count(self) -> int:
        ends = self.text.count("\n")
        if "\r" in self.text:
            ends += self.text.count("\r") - self.text.count("\r\n")
        return ends + (self.text[-1:] not in "\r\n")


class Text:
    """A file's characters. `head` is their start. Bytes that do not decode are kept for `as_western`."""

    def __init__(self, source: InputFile, encoding: str) -> None:
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        self._stream = io.TextIOWrapper(source.stream, encoding, errors, newline="")
        self.head = self.read().lstrip("\ufeff")

    def read(self) -> str:
        return self._stream.read(BLOCK_CHARACTERS)

    def blocks(self, findings: Findings) -> Iterator[Block]:
        """The whole text, `head` included."""
        start, text = 1, self.head
        while text:
            text += (rest := self._stream.readline(_LONGEST_LINE))
            if is_too_long := len(rest) == _LONGEST_LINE:
                text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
                while rest[-1:] not in "\r\n":
                    rest = self._stream.readline(_LONGEST_LINE)
            # A quoted cell may hold a line end, and must not be cut there.
            for _ in range(MOST_LINES_IN_ROW):
                if is_too_long or '"' not in text or text.count('"') % 2 == 0:
                    break
                text += self._stream.readline(_LONGEST_LINE)
            yield (block := Block(start, text))
            start += block.line_count()
            if is_too_long:
                findings.skip(f"more than {_LONGEST_LINE:,} characters", [start])
                start += 1
            text = self.read()

    def close(self) -> None:
        """Leave the stream open, since it may be standard input."""
        self._stream.detach()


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


def likely_code_page(head: bytes, is_known: Callable[[str], bool]) -> str | None:
    """If the first line is in another script and not UTF-8, the code page that gives it more known names."""
    line = b"".join(head.splitlines()[:1])
    if not has_stray_bytes(text := line.decode("utf-8", "surrogateescape")) or could_be_western(text):
        return None

    def known_names(page: str) -> int:
        return sum(map(is_known, re.split(r"[,;\t|]", line.decode(page, "replace"))))

    page = max(_CODE_PAGES, key=known_names)
    return page if known_names(page) > known_names("ascii") else None
