"""Limits on what one message may cost, checked before it is decoded."""

from array import array
from itertools import accumulate
from typing import Annotated

import msgspec

from connectors.drops import Drop, Reason


class MessageLimits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The defaults are well above real use: 1,024 trades in one Bybit message take 200 kB, 3 levels deep."""

    message_bytes: Annotated[int, msgspec.Meta(ge=64)] = 4 * 2**20
    # Two bytes make an item of a list, so size alone would let one message hold the loop for seconds.
    batch: Annotated[int, msgspec.Meta(ge=1)] = 100_000
    # The decoder recurses, and Python's stack ends at about 1,000.
    nesting: Annotated[int, msgspec.Meta(ge=2, le=500)] = 64
    symbol_length: Annotated[int, msgspec.Meta(ge=1)] = 128


# Making a list or an object is the slow part of decoding, and two bytes can ask for one.
_CONTAINERS_PER_TICK, _CONTAINERS_BESIDES = 2, 10_000
# As signed bytes, +1 for each bracket that opens and -1 for each that closes.
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def over_limit(data: bytes, limits: MessageLimits) -> Drop | None:
    """The drop for a message that is too large or too deep to decode."""
    if len(data) > limits.message_bytes:
        return too_large(limits)
    if data.count(b"{") + data.count(b"[") <= limits.nesting:
        return None
    steps, most = _steps(data), _CONTAINERS_PER_TICK * limits.batch + _CONTAINERS_BESIDES
    # Only the first 2 × `most` brackets need a look: a message with more is refused below.
    if max(accumulate(array("b", steps[: 2 * most])), default=0) > limits.nesting:
        return too_deep(limits)
    if steps.count(1) > most:
        return Drop(Reason.TOO_LARGE, f"a message has over {most} lists and objects: see limits.batch")
    return None


def too_large(limits: MessageLimits) -> Drop:
    return Drop(Reason.TOO_LARGE, f"a message is over limits.message_bytes ({limits.message_bytes})")


def too_many(limits: MessageLimits) -> Drop:
    return Drop(Reason.TOO_LARGE, f"a message lists more ticks than limits.batch ({limits.batch})")


def too_deep(limits: MessageLimits) -> Drop:
    return Drop(Reason.TOO_DEEP, f"a message is nested deeper than limits.nesting ({limits.nesting})")


def _steps(data: bytes) -> bytes:
    """The brackets outside strings. Splitting at the quotes leaves the strings at the odd places."""
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = unescaped.translate(_STEPS, _NOT_STRUCTURE).replace(b'""', b"")
    return b"".join(structure.split(b'"')[::2])
