"""The bytes that a symbol is saved as, in a state directory or in Kafka.

They are a CRC-32 of the rest, a version, and a body. Since format 2 the body is MessagePack, so the field
names of `SavedState`, and of every record within it, are part of the format.
"""

import math
import struct
import zlib

import msgspec
from msgspec import Struct, field

from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.filter import Filter, zeros_of
from streamfilter.inference.estimate import Estimate
from streamfilter.pipeline.timeline import Timeline
from streamfilter.pipeline.trade_ids import TradeIds

FORMAT = 3
_CHECKSUM, _VERSION = struct.Struct("<I"), struct.Struct("<H")


class DamagedStateError(CheckpointError):
    """Saved bytes fail their checksum."""


class VenueHistory(Struct, gc=False):
    """What is kept for one venue of one symbol, beside what the filter has learned of it."""

    name: str  # the filter's name for it, which outlives a change of its source's name
    source: str = ""  # the source that fed it last, if that is known
    latest: float = -math.inf  # its latest stamp
    ids: TradeIds = field(default_factory=TradeIds)


class SymbolHistory(Struct, gc=False, eq=False, kw_only=True):
    """All that is saved of a symbol, but for its filter. Arrivals are by the machine's clock."""

    seq: int = 0  # how many estimates it has had
    estimate: Estimate | None = None  # the last of them
    arrival: float = 0.0  # of the last tick
    advanced_at: float = 0.0  # the arrival of the last tick that moved its venue's time on, or had no stamp
    lag: float = 0.0  # the last tick's arrival less its stamp
    usual_gap: float = 0.0  # seconds between ticks, as monitoring has learned it
    event: str | None = None  # what befell the filter since the last tick, to be recorded with the next
    timeline: Timeline = field(default_factory=Timeline)
    histories: dict[str, VenueHistory] = field(default_factory=dict)  # by a tick's venue, or else its source


class SavedState(SymbolHistory, kw_only=True):
    """`filter` is None if it has had no tick, and then fits any settings."""

    filter: bytes | None = None


_encode = msgspec.msgpack.Encoder().encode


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
        return _DECODERS[version](body)
    except (msgspec.DecodeError, struct.error, KeyError):
        raise DamagedStateError(f"the saved state of {symbol} is damaged") from None


# Earlier formats did not count the ticks at the latest time, so any tick at that time may have been seen.
_TIES_NOT_KNOWN = 2**32


class _Venue2(VenueHistory):
    is_source: bool = False


class _Admission2(Struct):
    venues: dict[str, _Venue2]
    timeline: Timeline
    step: float
    been_negative: bool


class _Format2(SavedState, kw_only=True):
    admission: _Admission2


def _from_format_2(body: bytes) -> SavedState:
    old = msgspec.msgpack.decode(body, type=_Format2)
    old.admission.timeline.ties = _TIES_NOT_KNOWN
    return SavedState(
        seq=old.seq,
        filter=old.filter and _with_zeros(old.filter, old.admission.step, old.admission.been_negative),
        estimate=old.estimate,
        arrival=old.arrival,
        advanced_at=old.arrival,
        lag=old.arrival - old.estimate.time if old.estimate else 0.0,
        event=old.event,
        timeline=old.admission.timeline,
        histories={
            key: VenueHistory(venue.name, key if venue.is_source else "", venue.latest, venue.ids)
            for key, venue in old.admission.venues.items()
        },
    )


# The length of the part before the filter, the latest time, the last price and its step, whether a price was
# negative, and the highest trade id. The window of ids follows, and then the filter.
_FORMAT_1 = struct.Struct("<Iddd?q")
_FORMAT_1_LENGTH_BYTES = 4


def _from_format_1(body: bytes) -> SavedState:
    length, latest, _, step, been_negative, highest = _FORMAT_1.unpack_from(body)
    filter_at = _FORMAT_1_LENGTH_BYTES + length
    tracker = Filter.from_bytes(body[filter_at:])
    state = SavedState(seq=tracker.count, filter=_with_zeros(body[filter_at:], step, been_negative))
    if tracker.time is not None and latest > -math.inf:
        # Format 1 held `latest` to the clock, so it is the nearest thing to an arrival time.
        state.timeline = Timeline(tracker.time, latest, ties=_TIES_NOT_KNOWN)
        ids = TradeIds(highest, tracker.time, inherited=body[_FORMAT_1.size : filter_at])
        state.histories[""] = VenueHistory("", "", tracker.time, ids)
    return state


def _with_zeros(saved: bytes, step: float, been_negative: bool) -> bytes:
    """Earlier formats kept these beside the filter. They tell a true price of zero from a placeholder."""
    zeros = zeros_of(tracker := Filter.from_bytes(saved))
    zeros.step, zeros.been_negative = step, been_negative
    return tracker.to_bytes()


_DECODERS = {1: _from_format_1, 2: _from_format_2, FORMAT: msgspec.msgpack.Decoder(SavedState).decode}
