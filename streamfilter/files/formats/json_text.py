"""JSON, as a value on each line or as a document of any size. Nested keys become names such as data.price."""

import functools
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
from streamfilter.files.chunks import TICK_FIELDS
from streamfilter.files.findings import Findings, NoRowsError
from streamfilter.files.formats.json_rows import MOST_KEYS, Document, Row, rows_in
from streamfilter.files.formats.text import Block, Text
from streamfilter.files.sample import SAMPLE_ROWS, Batch, Sample, columns_of
from streamfilter.ticks.names import NAMES, candidates, find_fields

_Types = dict[Any, set[type]]
"""The types that each of the rows' keys has held."""

_BATCH_ROWS = 8192
_LINES_TO_JUDGE = 20
_LIST_OF_ROWS = re.compile(r"\[\s*[\[{]")
_ARROW_TYPES = ({int}, pa.int64()), ({int, float}, pa.float64()), ({str}, pa.string()), ({bool}, pa.bool_())
# The daemon's --record writes a version on each line. Its first format had none, and always this exact form.
_FLOAT = r"-?\d+(?:\.\d+|(?:\.\d+)?e[+-]?\d+)"
_RECORD_LINE = re.compile(
    r'\{"record":\d+,"symbol":.*'
    rf'|\{{"symbol":"(?:[^"\\]|\\.)*","time":(?!\d{{12}}){_FLOAT},"price":{_FLOAT}\}}\s*',
    re.DOTALL,
)
_RECORD_TYPES = {"record": int, **dict.fromkeys(TICK_FIELDS, float)}
_RECORD_TYPES |= dict.fromkeys(("symbol", "side", "venue", "event"), str)


class _Late(str):
    """A field that no row of the sample has. A later row may have it under any of its names."""


@functools.lru_cache(maxsize=256)
def _late_key(field: str, keys: tuple[Any, ...]) -> Any:
    by_name = {key[-1]: key for key in keys if isinstance(key, tuple)}
    return next(map(by_name.get, candidates(NAMES[field], by_name)), None)


def is_json(head: str) -> bool:
    """Judged by several lines, since the first may be a title or the tail of a cut line."""
    lines = _first_lines(head)
    starts = [re.match(r'\s*(?:[{\[\]}]|"[^"]*"\s*:)', line) is not None for line in lines]
    return 2 * sum(starts) > len(starts) or lines[0].strip() in ("[", "{")


def _first_lines(head: str) -> list[str]:
    return list(
        itertools.islice((line for _, line in Block(1, head).lines() if line.strip()), _LINES_TO_JUDGE)
    )


def read_json(text: Text, findings: Findings, share_read: Callable[[], float | None]) -> Sample:
    is_whole = [type(_decode(line)) in (dict, list) for line in _first_lines(text.head)]
    if is_lines := is_whole[0] or 2 * sum(is_whole) >= len(is_whole):
        blocks = text.blocks(findings)
        first = next(blocks)
        sample = list(itertools.islice(_line_rows(first, Findings()), SAMPLE_ROWS))
        lines = dict(first.lines())
    else:
        findings.unit = "row"
        rest = Document(text).numbered_rows(findings)
        sample = list(itertools.islice(rest, SAMPLE_ROWS))
    rows = [row for _, row in sample]
    _refuse_columns(rows)
    is_record = is_lines and all(_RECORD_LINE.fullmatch(lines[number]) for number, _ in sample)
    types = _types(rows, is_record)
    keys = list(types)

    def batches(indices: Sequence[int]) -> Iterator[Batch]:
        wanted = {keys[index]: types[keys[index]] for index in indices}
        if not is_lines:
            yield from _in_python(itertools.chain(sample, rest), wanted)
            return
        for block in itertools.chain([first], blocks):
            batch = _in_arrow(block, wanted)
            yield from [batch] if batch else _in_python(_line_rows(block, findings), wanted)

    headers = [".".join(key) if isinstance(key, tuple) else key if type(key) is _Late else "" for key in keys]
    columns = columns_of(headers, [_cells(row, keys) for row in rows])
    kind = "JSON lines" if is_lines else "JSON"
    description = "a record of the daemon's, taken verbatim" if is_record else kind
    return Sample(
        description, columns, [number for number, _ in sample], batches, share_read, is_record=is_record
    )


def _refuse_columns(rows: list[Row]) -> None:
    if not any(rows):
        raise NoRowsError("it has no rows of ticks")
    numbered = [
        type(value) is list or key[-1].isdecimal() for key, value in rows[0].items() if 0 not in rows[0]
    ]
    if len(rows) == 1 and 2 * sum(numbered) > len(numbered):
        raise FileFormatError(
            "its JSON holds whole columns: save an object for each row, as pandas does with orient='records'"
        )


def _types(rows: list[Row], is_record: bool) -> _Types:
    types: _Types = {}
    for key, value in itertools.chain.from_iterable(map(dict.items, rows)):
        if key in types or len(types) < MOST_KEYS:
            types.setdefault(key, set()).update(() if value is None else [type(value)])
    # A tape's first quote, or its first trade, may come after the sample.
    present = find_fields(key[-1] for key in types if isinstance(key, tuple))
    if is_record:
        return {(name,): types.get((name,), {kind}) for name, kind in _RECORD_TYPES.items()}
    if len(rows) == SAMPLE_ROWS and present.keys() & {"price", "bid", "ask"}:
        for name in TICK_FIELDS[1:]:
            if name not in present:
                types[_Late(name)] = set()
    return types


def _in_python(rows: Iterator[tuple[int, Row]], wanted: _Types) -> Iterator[Batch]:
    while part := list(itertools.islice(rows, _BATCH_ROWS)):
        yield Batch.of([(number, _cells(row, wanted)) for number, row in part])


def _in_arrow(block: Block, types: _Types) -> Batch | None:
    """None unless every line is one object, which has the wanted keys at its top and in their usual types."""
    fields = {
        key[0]: next((arrow for held, arrow in _ARROW_TYPES if found <= held), None)
        for key, found in types.items()
        if isinstance(key, tuple) and len(key) == 1
    }
    late = [key for key in types if type(key) is _Late]
    if len(fields) + len(late) < len(types) or None in fields.values() or _LIST_OF_ROWS.search(block.text):
        return None
    try:
        content = block.text.encode()
        table = pyarrow.json.read_json(
            pa.BufferReader(content),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(content) + 1),
            pyarrow.json.ParseOptions(
                pa.schema(fields), unexpected_field_behavior="infer" if late else "ignore"
            ),
        )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if len(table) != block.line_count():
        return None
    present = tuple((name,) for name in table.column_names)
    keys = (_late_key(key, present) if key in late else key for key in types)
    cells = [table[key[0]].combine_chunks() if key else pa.nulls(len(table), pa.float64()) for key in keys]
    return Batch(block.start + np.arange(len(table)), cells)


def _line_rows(block: Block, findings: Findings) -> Iterator[tuple[int, Row]]:
    for number, line in block.lines():
        if type(value := _decode(line)) in (dict, list):
            yield from zip(itertools.repeat(number), rows_in(value))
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


def _cells(row: Row, keys: Iterable[Any]) -> list[str]:
    values = (row.get(_late_key(key, tuple(row)) if type(key) is _Late else key) for key in keys)
    return ["" if value is None or type(value) in (dict, list) else str(value) for value in values]
