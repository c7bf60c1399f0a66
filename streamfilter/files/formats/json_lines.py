"""JSON lines: an object, or a list of objects, on each line. Nested keys become names such as data.price."""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import msgspec

from streamfilter.errors import FileFormatError
from streamfilter.files.findings import Findings
from streamfilter.files.formats.text import Line
from streamfilter.files.table import SAMPLE_ROWS, Row, Table, columns_of

_Path = tuple[str, ...]

_DEEPEST, _MOST_KEYS = 4, 500
_FLOAT = r"-?\d+(?:\.\d+|(?:\.\d+)?e[+-]?\d+)"
_RECORDED = re.compile(rf'\{{"symbol":"(?:[^"\\]|\\.)*","time":({_FLOAT}),"price":{_FLOAT}\}}\s*')
# Numbers keep their digits, to be rounded once, by the code that reads every other format.
_DECODER = msgspec.json.Decoder(float_hook=str)


def is_json(head: list[Line]) -> bool:
    """Judged by several lines, since the first may be a title or the tail of a cut line."""
    starts = [
        re.match(r'\s*(?:[{\[\]}]|"[^"]*":)', line) is not None for _, line in head[:20] if line.strip()
    ]
    return 2 * sum(starts) > len(starts)


def read_json_lines(
    head: list[Line], rest: Iterator[Line], findings: Findings, share_read: Callable[[], float | None]
) -> Table:
    sample = list(_objects(head, findings))
    if not sample:
        raise FileFormatError(
            "it is not JSON lines, with an object on each line: convert an array with `jq -c '.[]' FILE`"
        )
    found = dict.fromkeys(path for _, record in sample for path in _paths(record))
    paths = list(found)[:_MOST_KEYS]

    def rows(indices: Sequence[int]) -> Iterator[Row]:
        wanted = [paths[index] for index in indices]
        for line, record in itertools.chain(sample, _objects(rest, findings)):
            yield line, [_cell(record, path) for path in wanted]

    cells = [[_cell(record, path) for path in paths] for _, record in sample[:SAMPLE_ROWS]]
    columns = columns_of([".".join(path) for path in paths], cells)
    lines = dict(head)
    is_recording = all(_is_recorded(lines[number]) for number, _ in sample)
    description = "JSON lines as the daemon records them, taken verbatim" if is_recording else "JSON lines"
    return Table(description, columns, rows, share_read, is_recording=is_recording)


def _is_recorded(line: str) -> bool:
    from connectors.messages.timestamps import SECONDS_BELOW

    found = _RECORDED.fullmatch(line)
    return found is not None and float(found[1]) < SECONDS_BELOW


def _objects(lines: Iterable[Line], findings: Findings) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in lines:
        value = _decode(line)
        if type(value) is dict:
            yield number, value
        elif type(value) is list and all(type(item) is dict for item in value):
            yield from zip(itertools.repeat(number), value)
        elif line.strip():
            findings.skip("no JSON object", number, line.strip())


def _decode(line: str) -> Any:
    try:
        return _DECODER.decode(line)
    except (ValueError, RecursionError):
        pass
    try:
        # Python's own parser also takes NaN, which its writer emits, and undecoded bytes.
        return json.loads(line, parse_float=str)
    except (ValueError, RecursionError):
        return None


def _paths(record: dict[str, Any], above: _Path = ()) -> Iterator[_Path]:
    for key, value in record.items():
        if type(value) is not dict:
            yield (*above, key)
        elif len(above) < _DEEPEST:
            yield from _paths(value, (*above, key))


def _cell(value: Any, path: _Path) -> str:
    for key in path:
        value = value.get(key) if type(value) is dict else None
    if type(value) is str:
        return value
    return "" if value is None or type(value) in (dict, list) else str(value)
