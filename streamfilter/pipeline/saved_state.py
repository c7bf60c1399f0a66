"""The bytes that a symbol is saved as, in a state directory or in Kafka.

They are a CRC-32 of the rest, a version, and a body. In format 2 the body is a `SavedState` in MessagePack,
so the field names of every record within it are part of the format.
"""

import math
import struct
import zlib

import msgspec

from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.filter import Filter
from streamfilter.inference.estimate import Estimate
from streamfilter.pipeline.admission import Admission, VenueHistory
from streamfilter.pipeline.timeline import Timeline
from streamfilter.pipeline.trade_ids import TradeIds

FORMAT = 2
_CHECKSUM, _VERSION = struct.Struct("<I"), struct.Struct("<H")
# The length of the admission's part, its latest time, price and step, whether a price was negative, and the
# highest trade id. The window of ids follows, and then the filter.
_FORMAT_1 = struct.Struct("<Iddd?q")
_FORMAT_1_LENGTH_BYTES = 4


class DamagedStateError(CheckpointError):
    """Saved bytes fail their checksum."""


class SavedState(msgspec.Struct, gc=False):
    """The fields of a `SymbolState`. `filter` is None after a reset, and then fits any settings."""

    seq: int
    filter: bytes | None
    admission: Admission
    estimate: Estimate | None = None
    arrival: float = 0.0
    event: str | None = None


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(SavedState).decode


def encode_state(state: SavedState) -> bytes:
    body = _VERSION.pack(FORMAT) + _encode(state)
    return _CHECKSUM.pack(zlib.crc32(body)) + body


def decode_state(symbol: str, data: bytes) -> SavedState:
    """Raises DamagedStateError or NewerFormatError."""
    checksum, rest = data[: _CHECKSUM.size], data[_CHECKSUM.size :]
    if len(rest) < _VERSION.size or _CHECKSUM.pack(zlib.crc32(rest)) != checksum:
        raise DamagedStateError(f"the saved state of {symbol} is damaged")
    (version,), body = _VERSION.unpack_from(rest), rest[_VERSION.size :]
    if version > FORMAT:
        raise NewerFormatError(f"a later release of streamfilter saved the state of {symbol}: upgrade")
    try:
        return _decode(body) if version == FORMAT else _from_format_1(body)
    except (msgspec.DecodeError, struct.error):
        raise DamagedStateError(f"the saved state of {symbol} is damaged") from None


def _from_format_1(body: bytes) -> SavedState:
    length, latest, price, step, been_negative, highest = _FORMAT_1.unpack_from(body)
    filter_at = _FORMAT_1_LENGTH_BYTES + length
    tracker = Filter.from_bytes(body[filter_at:])
    admission = Admission(price=price, step=step, been_negative=been_negative)
    if tracker.time is not None and latest > -math.inf:
        # Format 1 held `latest` to the clock, so it is the nearest thing to an arrival time.
        admission.timeline = Timeline(tracker.time, latest)
        ids = TradeIds(highest, tracker.time, inherited=body[_FORMAT_1.size : filter_at])
        admission.venues[""] = VenueHistory("", True, tracker.time, ids)
    return SavedState(tracker.count, body[filter_at:], admission)
