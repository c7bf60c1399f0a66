"""Read messages that are nearly JSON: several values in one, or the slips of C and Python publishers.

Only a message that the strict decoder has refused comes here. Its objects and lists are read one after
another, so that a bad line costs only itself. If any fails, the faulty tokens are rewritten as JSON, and
it is read again.
"""

import codecs
import json
import re
from typing import Any

from connectors.drops import Drop, Reason
from connectors.messages.limits import MessageLimits, over_limit, too_deep, too_many

# Repairing is slow, and each failure scans the text up to it. These bound the time that any message takes.
_LONGEST_REPAIRED = 2**20
_MOST_REPAIRS = 100_000
_MOST_CHARACTERS_RESCANNED = 8 * 2**20

_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_BARE_NUMBER = re.compile(_NUMBER)
_BARE_NON_NUMBER = re.compile(r"[-+]?(?:nan|inf)|None", re.IGNORECASE)
# A run of sound JSON, and then at most one faulty token. Nothing backtracks, so the time is linear.
_TOKEN = re.compile(
    r"""
    (?P<sound>(?:
        [\s{}\[\]:]++
      | "(?:[^"\\\n]++|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+"
      | ,(?!\s*+[}\]])
      | (?:-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?+(?:[eE][-+]?[0-9]++)?+|true|false|null)(?![\w.\#])
    )*+)
    (?:
        (?P<trailing_comma>,)
      | [bu]?(?P<string>"(?:[^"\\\n]++|\\.)*+"?|'(?:[^'\\\n]++|\\.)*+'?)
      | (?:Decimal|np\.\w++)\((?P<wrapped>[^()\n]{1,64}+)\)
      | (?P<key>[A-Za-z_]\w*+)(?=\s*+:)
      | (?P<word>[-+\w.\#]++(?:\((?:ind|snan)\))?)
      | .
      | \Z
    )
    """,
    re.VERBOSE,
)
_PYTHON_WORDS = {"True": "true", "False": "false", "None": "null"}
# How glibc, Microsoft's C library, Python and Arduino print a float that is not finite.
_NOT_FINITE = re.compile(r"[-+]?(?:nan.*|inf|infinity|ovf|1\.\#\w+)", re.IGNORECASE)
_ESCAPE_OR_QUOTE = re.compile(r"""\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})|\\'|\\|\"""")
_AS_JSON = {"\\'": "'", "\\": "\\\\", '"': '\\"'}
_SEPARATORS = re.compile(r"[\s,;\x1e]*+")
_NEXT_LINE = re.compile(r"\n(?=\x1e?[{\[])")
_read_value = json.JSONDecoder(strict=False).raw_decode


def read_leniently(data: bytes, limits: MessageLimits) -> list[Any]:
    """The values in the message, with a Drop for each part that is past repair. Empty if it has none."""
    text = _text(data)
    if _BARE_NUMBER.fullmatch(text):
        return [float(text)]
    if _BARE_NON_NUMBER.fullmatch(text):
        return [float("nan")]
    if not text.startswith(("{", "[")):
        return []
    values = _values(text, limits)
    if not any(isinstance(value, Drop) and value.reason is Reason.NOT_JSON for value in values):
        return values
    repaired = _repair(text)
    if repaired is None:
        return values
    # Repairs can bring to light brackets that seemed to be inside strings.
    drop = over_limit(_bytes(repaired), limits)
    return [drop] if drop else _values(repaired, limits)


def _text(data: bytes) -> str:
    """Bytes that are not UTF-8 become unprintable characters: harmless in a note, and refused in a symbol."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace").replace("\N{REPLACEMENT CHARACTER}", "\udcff")
    else:
        text = data.decode("utf-8-sig", "surrogateescape")
    # A C string ends at its NUL. What follows is the rest of a buffer, unless it opens another object.
    text = "\n{".join(part.partition("\0")[0] for part in text.split("\0{")).strip()
    is_repr_of_bytes = text.startswith("b'") and text.endswith("'")
    return text[2:-1] if is_repr_of_bytes else text


def _bytes(text: str) -> bytes:
    return text.encode(errors="replace")


def _repair(text: str) -> str | None:
    """None if it would take too long."""
    if len(text) > _LONGEST_REPAIRED:
        return None
    pieces: list[str] = []
    repairs = 0
    for token in _TOKEN.finditer(text):
        string = token["string"] or ""
        repairs += 1 + string.count("\\") + string.count('"')
        if repairs > _MOST_REPAIRS:
            return None
        pieces += token["sound"], _as_json(token)
    return "".join(pieces)


def _as_json(token: re.Match[str]) -> str:
    """The token's faulty end as JSON. What is not understood stays, for the decoder to refuse."""
    fault = token[0][len(token["sound"]) :]
    match token.lastgroup:
        case "trailing_comma":
            return ""
        case "string":
            string = token["string"]
            if len(string) < 2 or string[0] != string[-1]:
                return string
            inner = _ESCAPE_OR_QUOTE.sub(lambda found: _AS_JSON.get(found[0], found[0]), string[1:-1])
            return f'"{inner}"'
        case "wrapped":
            inner = token["wrapped"]
            return inner.replace("'", '"') if inner.startswith("'") else _word(inner)
        case "key":
            return f'"{fault}"'
        case "word":
            return _word(fault)
    return fault


def _word(word: str) -> str:
    if _NOT_FINITE.fullmatch(word):
        return "NaN"
    if _BARE_NUMBER.fullmatch(word):
        # As a string, since +1.5, .5, 5. and 007 are numbers to Python's `float`, which reads it later.
        return f'"{word}"'
    return _PYTHON_WORDS.get(word, word)


def _values(text: str, limits: MessageLimits) -> list[Any]:
    values: list[Any] = []
    start = rescanned = 0
    while start < len(text):
        if len(values) >= limits.batch:
            return [too_many(limits)]
        value, end = _value_at(text, start, limits)
        values.append(value)
        if isinstance(value, Drop):
            rescanned += end
            line = _NEXT_LINE.search(text, start)
            if line is None or rescanned > _MOST_CHARACTERS_RESCANNED:
                break
            end = line.end()
        separators = _SEPARATORS.match(text, end)
        start = separators.end() if separators else end
    return values


def _value_at(text: str, start: int, limits: MessageLimits) -> tuple[Any, int]:
    """The object or list that begins here, or a Drop, and how far the text was read."""
    if text[start] not in "{[":
        return Drop(Reason.NOT_JSON, "a message has stray text after its JSON"), start
    try:
        value, end = _read_value(text, start)
    except json.JSONDecodeError as error:
        return Drop(Reason.NOT_JSON, f"a message is not JSON: {error.msg} in line {error.lineno}"), error.pos
    except ValueError:
        return Drop(Reason.NOT_JSON, "a message holds an integer of thousands of digits"), len(text)
    except RecursionError:
        return too_deep(limits), len(text)
    # Stray closing brackets on an earlier line would have hidden this value's depth.
    return over_limit(_bytes(text[start:end]), limits) or value, end
