"""From untrusted bytes to JSON values, within limits on what one message may cost."""

import re
import zlib
from typing import Any

import msgspec

from connectors.drops import Drop, Reason
from connectors.messages.lenient import read_leniently
from connectors.messages.limits import MessageLimits, over_limit, too_large

decode_json = msgspec.json.Decoder().decode

_GZIP_MAGIC = b"\x1f\x8b"
# zlib's `wbits` for data with a gzip or zlib header, and for deflate data with no header.
_WITH_HEADER, _HEADERLESS = 32 + zlib.MAX_WBITS, -zlib.MAX_WBITS
# Gzip files may be joined end to end. Each costs a copy of the rest of the message.
_MOST_GZIP_MEMBERS = 100
_LOOKS_LIKE_TEXT = re.compile(rb'\s*[{\[]\s*["{\[\d]|[\w.-]{4,32}\Z')

_BYTES_EXAMINED = 256
# Formats that publishers often send in place of JSON. The first that matches is named in the log.
_OTHER_FORMATS = [
    (name, re.compile(pattern))
    for name, pattern in (
        ("compressed with zstd, lz4, bzip2 or xz", rb'\x28\xb5\x2f\xfd|\x04"M\x18|BZh\d1AY|\xfd7zXZ'),
        ("FIX", rb"8=FIX"),
        (
            "binary, such as Protobuf, MessagePack or CBOR",
            rb"(?s).*(?:[\x00-\x08\x0e-\x1f\xf8-\xff]|(?<![\x80-\xff])[\x80-\xbf])",
        ),
        ("XML or HTML", rb"\s*<"),
        ("Influx line protocol", rb"(?:\\ |\S)++ [^\s=]+=\S"),
        ("CSV", rb"[^,;\t|\n]*[,;\t|]"),
    )
]


def decode(data: bytes, limits: MessageLimits) -> list[Any]:
    """The JSON values in a message, of which there is usually one. A Drop stands for each unreadable part."""
    if len(data) > limits.message_bytes:
        return [too_large(limits)]
    if data[:1] not in b"{[":
        data = unpack(data, limits)
    if drop := over_limit(data, limits):
        return [drop]
    try:
        value = decode_json(data)
    except (ValueError, RecursionError):
        return read_leniently(data, limits) or [_name_the_format(data)]
    is_encoded_twice = type(value) is str and value.startswith(('{"', "[{"))
    return decode(value.encode(), limits) if is_encoded_twice else [value]


def unpack(data: bytes, limits: MessageLimits) -> bytes:
    """Undo gzip, zlib or deflate, stopping one byte past the size limit. Other data comes back as it is."""
    if data.isascii():
        return data
    most = limits.message_bytes + 1
    try:
        return _inflate(data, most)
    except zlib.error:
        pass
    try:
        text = zlib.decompressobj(_HEADERLESS).decompress(data, most)
    except zlib.error:
        return data
    # With no header and no checksum, only the result shows whether it was compressed at all.
    return text if _LOOKS_LIKE_TEXT.match(text) else data


def _inflate(data: bytes, most: int) -> bytes:
    text = b""
    for _ in range(_MOST_GZIP_MEMBERS):
        inflater = zlib.decompressobj(_WITH_HEADER)
        text += inflater.decompress(data, most - len(text))
        data = inflater.unused_data
        if len(text) < most and not inflater.eof:
            raise zlib.error("the data is cut short")
        if len(text) == most or not data.startswith(_GZIP_MAGIC):
            return text
    raise zlib.error("there are too many members")


def _name_the_format(data: bytes) -> Drop:
    if data.startswith(_GZIP_MAGIC):
        return Drop(Reason.NOT_JSON, "a message is gzip, but damaged or cut short")
    for name, pattern in _OTHER_FORMATS:
        if pattern.match(data[:_BYTES_EXAMINED]):
            advice = "have the publisher send JSON, or convert it with a bridge such as Telegraf"
            return Drop(Reason.NOT_JSON, f"a message is not JSON, and seems to be {name}: {advice}")
    return Drop(Reason.NOT_JSON, "a message is not JSON, nor a bare number")
