"""All that is kept for one symbol, and the bytes that it is saved as."""

import struct
import zlib

import msgspec

from streamfilter.errors import CheckpointError, NewerFormatError
from streamfilter.filter import Filter
from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.symbol_view import message_opening
from streamfilter.pipeline.admission import Admission

_VERSION = 1
_CHECKSUM = struct.Struct("<I")
_HEADER = struct.Struct(
    "<HI"
)  # The version, and the length of the admission's bytes. The filter's follow them.


class DamagedStateError(CheckpointError):
    """Saved bytes fail their checksum."""


class SymbolState:
    """Only the filter and the admission are saved.

    `estimate`, `arrival` and `source` tell of the last tick, and `shared` that several sources send it.
    """

    __slots__ = (
        "admission",
        "arrival",
        "estimate",
        "filter",
        "opening",
        "saved_count",
        "shared",
        "source",
        "symbol",
    )

    def __init__(self, symbol: str, tracker: Filter, admission: Admission) -> None:
        self.symbol = symbol
        self.filter = tracker
        self.admission = admission
        self.opening = message_opening(symbol)
        self.saved_count = tracker.count
        self.estimate: Estimate | None = None
        self.arrival = 0.0
        self.source: str | None = None
        self.shared = False

    def message(self) -> bytes:
        """The last estimate as JSON, after `symbol` and `seq`."""
        return b"%b%d,%b" % (self.opening, self.filter.count, _encode(self.estimate)[1:])

    def to_bytes(self) -> bytes:
        admission = self.admission.to_bytes()
        body = b"".join((_HEADER.pack(_VERSION, len(admission)), admission, self.filter.to_bytes()))
        return _CHECKSUM.pack(zlib.crc32(body)) + body

    @classmethod
    def from_bytes(cls, symbol: str, data: bytes) -> "SymbolState":
        body = data[_CHECKSUM.size :]
        if len(body) < _HEADER.size or _CHECKSUM.pack(zlib.crc32(body)) != data[: _CHECKSUM.size]:
            raise DamagedStateError(f"the saved state of {symbol} is damaged")
        version, admission_length = _HEADER.unpack_from(body)
        if version > _VERSION:
            raise NewerFormatError(f"a later release of streamfilter saved the state of {symbol}: upgrade")
        split = _HEADER.size + admission_length
        return cls(symbol, Filter.from_bytes(body[split:]), Admission.from_bytes(body[_HEADER.size : split]))


_encode = msgspec.json.Encoder().encode
