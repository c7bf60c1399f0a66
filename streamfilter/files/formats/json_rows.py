"""Finds the rows in JSON values, however they are wrapped, and in documents larger than memory."""

import json
import re
from collections.abc import Iterator
from typing import Any

from streamfilter.errors import FileFormatError
from streamfilter.files.columns.scores import ANY_PRICE, ANY_TIME, PLAIN_SYMBOL
from streamfilter.files.findings import Findings, quoted
from streamfilter.files.formats.text import BLOCK_CHARACTERS, Text
from streamfilter.ticks.names import NAMES, name_key

Keys = tuple[str, ...]
Row = dict[Any, Any]
"""A row's values by their Keys, from the outside in, or by their places if the row is a list."""

MOST_KEYS = 500
_DEEPEST = 6
_SYMBOL, _VENUE = frozenset().union(*PLAIN_SYMBOL), frozenset().union(*NAMES["venue"])
_NEXT_VALUE = re.compile(r"[^\s,:]|\Z")


def rows_in(value: Any, above: Keys = (), depth: int = 0) -> Iterator[Row]:
    """The value itself, or the rows that it wraps, as in {"result": {"trades": [...]}}."""
    if _is_rows(value) and depth < _DEEPEST:
        for item in value:
            yield from rows_in(item, above, depth + 1)
    elif type(value) is list:
        yield from [dict(enumerate(value))] if value else ()
    else:
        flat = _flat(value, above) if type(value) is dict else {}
        lists = [keys for keys, item in flat.items() if _is_rows(item)]
        if not lists or (_named(flat, ANY_PRICE) and _named(flat, ANY_TIME)):
            yield flat
        else:
            for keys in lists:
                yield from _unwrapped(flat, keys, depth)


def _unwrapped(wrapper: Row, keys: Keys, depth: int) -> Iterator[Row]:
    """The rows of one list. They take the wrapper's time, symbol and venue if they have none of their own."""
    # Some vendors keep a list under each symbol, and some give the names of a row's values apart.
    symbol = {("symbol",): keys[-1]} if keys[-1].isupper() else {}
    header = wrapper.get((*keys[:-1], "columns"))
    for row in rows_in(wrapper[keys], keys[:-1] if symbol else keys, depth + 1):
        if 0 in row and isinstance(header, list):
            row = {(str(name),): item for name, item in zip(header, row.values(), strict=False)}
        if 0 in row:
            yield dict(enumerate([*symbol.values(), *row.values()]))
            continue
        for shared in (ANY_TIME, _SYMBOL, _VENUE):
            if not _named(row, shared):
                row |= _named(wrapper | symbol, shared)
        yield row


def _is_rows(value: Any) -> bool:
    return type(value) is list and bool(value) and type(value[0]) in (dict, list)


def _flat(value: dict[str, Any], above: Keys = ()) -> Row:
    flat: Row = {}
    for key, item in value.items():
        if type(item) is not dict:
            flat[*above, key] = item
        elif len(above) < _DEEPEST:
            flat |= _flat(item, (*above, key))
    return flat


def _named(row: Row, wanted: frozenset[str]) -> Row:
    return {keys: item for keys, item in row.items() if name_key(keys[-1]) in wanted}


class Document:
    """JSON values one after another, laid out in any way."""

    def __init__(self, text: Text) -> None:
        self._read, self._text, self._at = text.read, text.head, 0
        self._decode = json.JSONDecoder().raw_decode

    def numbered_rows(self, findings: Findings) -> Iterator[tuple[int, Row]]:
        number = 0
        while opening := self._peek():
            if opening in "[{":
                for row in (row for piece in self._pieces(0) for row in rows_in(piece)):
                    yield (number := number + 1), row
            else:  # a title or a remark
                start, self._at = self._at, self._text.find("\n", self._at) + 1 or len(self._text)
                findings.skip("no JSON object", [number + 1], [self._text[start : self._at].strip()])

    def _peek(self) -> str:
        """The next value's first character. At least a block of text then lies ahead, or else the end."""
        while True:
            self._at = next(_NEXT_VALUE.finditer(self._text, self._at)).start()
            if len(self._text) - self._at >= BLOCK_CHARACTERS or not (more := self._read()):
                return self._text[self._at : self._at + 1]
            self._text, self._at = self._text[self._at :] + more, 0

    def _pieces(self, depth: int) -> Iterator[Any]:
        """The next value. One that is too large comes in pieces: each row in the same wrapping."""
        opening = self._peek()
        try:
            value, self._at = self._decode(self._text, self._at)
        except (ValueError, RecursionError):
            if opening not in ("[", "{") or depth > _DEEPEST:
                place = quoted(self._text[self._at :]) if opening else "its end"
                raise FileFormatError(
                    f"the JSON is damaged or cut short at {place}: fetch it again"
                ) from None
        else:
            yield value
            return
        self._at += 1
        wrapper: dict[str, Any] = {}
        while self._peek() not in ("]", "}"):
            key = str(next(self._pieces(_DEEPEST + 1))) if opening == "{" else None
            for piece in self._pieces(depth + 1):
                if key is None:
                    yield [piece]
                elif any(map(_is_rows, _flat({key: piece}).values())):
                    yield wrapper | {key: piece}
                elif len(wrapper) < MOST_KEYS:
                    wrapper[key] = piece
        self._at += 1
