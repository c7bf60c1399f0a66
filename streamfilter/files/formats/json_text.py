"""JSON, as a value on each line or as a document of any size. Nested keys become names such as data.price."""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.json

from streamfilter.errors import FileFormatError
from streamfilter.files.cells.arrays import printed
from streamfilter.files.chunks import TICK_FIELDS
from streamfilter.files.columns import names
from streamfilter.files.findings import Findings, quoted
from streamfilter.files.formats.text import BLOCK_CHARACTERS, Block, Text
from streamfilter.files.sample import SAMPLE_ROWS, Batch, Sample, columns_of, name_key

_Path = tuple[str, ...]
_Record = dict[Any, Any]
"""A row's values by their keys, or by their places if the row is a list."""

_DEEPEST, _MOST_KEYS, _BATCH_ROWS = 6, 500, 8192
_LIST_OF_ROWS = re.compile(r"\[\s*[\[{]")
_BETWEEN_VALUES = re.compile(r"[\s,:]*")
_ARROW_TYPES = ({int}, pa.int64()), ({int, float}, pa.float64()), ({str}, pa.string()), ({bool}, pa.bool_())
# The daemon's --record writes a version on each line. Its first format had none, and always this exact form.
_FLOAT = r"-?\d+(?:\.\d+|(?:\.\d+)?e[+-]?\d+)"
_RECORD_LINE = re.compile(
    rf'\{{"record":\d+,"symbol":.*|\{{"symbol":"(?:[^"\\]|\\.)*","time":(?!\d{{12}}){_FLOAT},"price":{_FLOAT}\}}\s*',
    re.DOTALL,
)
_RECORD_TYPES = dict.fromkeys(TICK_FIELDS, float) | {"record": int, "side": str, "venue": str, "event": str}


def is_json(head: str) -> bool:
    """Judged by several lines, since the first may be a title or the tail of a cut line."""
    starts = [re.match(r'\s*(?:[{\[\]}]|"[^"]*"\s*:)', line) is not None for line in _first_lines(head)]
    return 2 * sum(starts) > len(starts) or re.match(r'\s*(?:\[\s*[\[{]|\{\s*")', head) is not None


def _first_lines(head: str) -> list[str]:
    return list(itertools.islice((line for _, line in Block(1, head).lines() if line.strip()), 20))


def read_json(text: Text, findings: Findings, share_read: Callable[[], float | None]) -> Sample:
    lines = _first_lines(text.head)
    is_whole = [type(_decode(line)) in (dict, list) for line in lines]
    is_lines = 2 * sum(is_whole) >= len(lines) or (is_whole[0] and len(lines) > 1 and "\n " not in text.head)
    if is_lines:
        blocks = text.blocks(findings)
        first = next(blocks)
        sample = list(itertools.islice(_line_records(first, Findings()), SAMPLE_ROWS))
        sampled = dict(itertools.islice(first.lines(), sample[-1][0] if sample else 0))
    else:
        findings.unit = "record"
        records = enumerate((record for value in _Document(text).values() for record in _records(value)), 1)
        sample = list(itertools.islice(records, SAMPLE_ROWS))
    _refuse_columnar([record for _, record in sample])
    is_record = is_lines and all(_RECORD_LINE.fullmatch(sampled[number]) for number, _ in sample)
    types = _types([record for _, record in sample], is_record)
    paths = list(types)

    def in_python(rows: Iterator[tuple[int, _Record]], wanted: list[_Path | int]) -> Iterator[Batch]:
        while part := list(itertools.islice(rows, _BATCH_ROWS)):
            yield Batch.of([(number, _cells(record, wanted)) for number, record in part])

    def batches(indices: Sequence[int]) -> Iterator[Batch]:
        wanted = [paths[index] for index in indices]
        if not is_lines:
            yield from in_python(itertools.chain(sample, records), wanted)
            return
        for block in itertools.chain([first], blocks):
            batch = _in_arrow(block, {path: types[path] for path in wanted})
            yield from [batch] if batch else in_python(_line_records(block, findings), wanted)

    headers = ["" if isinstance(path, int) else ".".join(path) for path in paths]
    columns = columns_of(headers, [_cells(record, paths) for _, record in sample])
    description = "a record of the daemon's, taken verbatim" if is_record else "JSON" + " lines" * is_lines
    return Sample(description, columns, batches, share_read, is_record=is_record)


def _refuse_columnar(sample: list[_Record]) -> None:
    if not sample:
        raise FileFormatError("it has no rows of ticks")
    keys = [(path[-1], value) for path, value in sample[0].items() if isinstance(path, tuple)]
    if len(sample) == 1 and 2 * sum(key.isdecimal() or type(value) is list for key, value in keys) > len(
        keys
    ):
        raise FileFormatError(
            "its JSON holds whole columns: save an object for each row, as pandas does with orient='records'"
        )


def _types(sample: list[_Record], is_record: bool) -> dict[_Path | int, set[type]]:
    """The types that each key has held. A tape may hold only trades, or only quotes, in its sample."""
    types: dict[_Path | int, set[type]] = {}
    for path, value in itertools.chain.from_iterable(map(dict.items, sample)):
        if path in types or len(types) < _MOST_KEYS:
            types.setdefault(path, set()).update(() if value is None else [type(value)])
    if is_record or (len(sample) == SAMPLE_ROWS and types.keys() & {("price",), ("bid",), ("ask",)}):
        present = {name_key(path[-1]) for path in types if isinstance(path, tuple)}
        for name in _RECORD_TYPES if is_record else TICK_FIELDS[1:]:
            if name_key(name) not in present:
                types[name,] = {_RECORD_TYPES[name]}
    return types


def _in_arrow(block: Block, types: dict[_Path | int, set[type]]) -> Batch | None:
    """None unless every line is one object, which has the wanted keys at its top and in their usual types."""
    fields = {
        path[0]: next((arrow for held, arrow in _ARROW_TYPES if found <= held), None)
        for path, found in types.items()
        if isinstance(path, tuple) and len(path) == 1
    }
    if len(fields) < len(types) or None in fields.values() or _LIST_OF_ROWS.search(block.text):
        return None
    try:
        content = block.text.encode()
        table = pyarrow.json.read_json(
            pa.BufferReader(content),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(content) + 1),
            pyarrow.json.ParseOptions(pa.schema(fields), unexpected_field_behavior="ignore"),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if len(table) != block.line_count():
        return None
    return Batch(
        block.start + np.arange(len(table)), [printed(table[name].combine_chunks()) for name in fields]
    )


def _line_records(block: Block, findings: Findings) -> Iterator[tuple[int, _Record]]:
    for number, line in block.lines():
        if type(value := _decode(line)) in (dict, list):
            yield from zip(itertools.repeat(number), _records(value))
        elif line.strip():
            findings.skip("no JSON object", [number], [line.strip()])


def _decode(line: str) -> Any:
    # Python's parser is slower, but also takes NaN, which its writer emits, and undecoded bytes.
    decoders: tuple[Callable[[str], Any], ...] = msgspec.json.decode, json.loads
    for decode in decoders:
        try:
            return decode(line)
        except (ValueError, RecursionError):
            continue
    return None


class _Document:
    """Reads JSON that may be larger than memory."""

    def __init__(self, text: Text) -> None:
        self._read, self._text, self._at = text.read, text.head, 0
        self._decode = json.JSONDecoder().raw_decode

    def values(self) -> Iterator[Any]:
        while self._peek():
            yield from self._pieces(0)

    def _peek(self) -> str:
        """The next value's first character. At least a block of text then lies ahead, or else the end."""
        self._at += len(_BETWEEN_VALUES.match(self._text, self._at)[0])  # type: ignore[index]
        if len(self._text) - self._at < BLOCK_CHARACTERS and (more := self._read()):
            self._text, self._at = self._text[self._at :] + more, 0
            return self._peek()
        return self._text[self._at : self._at + 1]

    def _pieces(self, depth: int) -> Iterator[Any]:
        """The next value. One that is too large comes in pieces: each row in the same wrapping."""
        opening = self._peek()
        try:
            value, self._at = self._decode(self._text, self._at)
        except (ValueError, RecursionError):
            if opening not in ("[", "{") or depth > _DEEPEST:
                place = quoted(self._text[self._at : self._at + 50]) if opening else "its end"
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
                elif len(wrapper) < _MOST_KEYS:
                    wrapper[key] = piece
        self._at += 1


def _is_rows(value: Any) -> bool:
    return type(value) is list and bool(value) and type(value[0]) in (dict, list)


def _flat(value: dict[str, Any], above: _Path = ()) -> dict[_Path, Any]:
    flat: dict[_Path, Any] = {}
    for key, item in value.items():
        if type(item) is not dict:
            flat[*above, key] = item
        elif len(above) < _DEEPEST:
            flat |= _flat(item, (*above, key))
    return flat


def _records(value: Any, above: _Path = (), depth: int = 0) -> Iterator[_Record]:
    """The rows in a value: itself, or those that it wraps, as in {"result": {"trades": [...]}}."""
    if _is_rows(value) and depth < _DEEPEST:
        for item in value:
            yield from _records(item, above, depth + 1)
    elif type(value) is list:
        yield from [dict(enumerate(value))] if value else ()
    elif type(value) is not dict:
        yield {}
    elif not any(map(_is_rows, (flat := _flat(value, above)).values())) or (
        _named(flat, names.ANY_PRICE) and _named(flat, names.ANY_TIME)
    ):
        yield flat
    else:
        for path in (path for path, item in flat.items() if _is_rows(item)):
            # Some vendors keep a list under each symbol, and some give the names of a row's values apart.
            symbol = {("symbol",): path[-1]} if path[-1].isupper() else {}
            header: Any = flat.get((*path[:-1], "columns"))
            for record in _records(flat[path], path[:-1] if symbol else path, depth + 1):
                if 0 in record and type(header) is not list:
                    yield dict(enumerate([*symbol.values(), *record.values()]))
                    continue
                if 0 in record:
                    record = {(str(name),): item for name, item in zip(header, record.values(), strict=False)}
                for shared in (names.ANY_TIME, names.PLAIN_SYMBOL, names.VENUE[0]):
                    record |= {} if _named(record, shared) else _named(flat | symbol, shared)
                yield record


def _named(record: _Record, wanted: frozenset[str]) -> _Record:
    return {
        path: item for path, item in record.items() if type(path) is tuple and name_key(path[-1]) in wanted
    }


def _cells(record: _Record, paths: Iterable[_Path | int]) -> list[str]:
    return [
        "" if value is None or type(value) in (dict, list) else str(value) for value in map(record.get, paths)
    ]
