"""From untrusted bytes to JSON values, within limits on what one message may cost."""

import json
from array import array
from itertools import accumulate
from typing import Annotated, Any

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
_decode = msgspec.json.Decoder().decode


def over_limit(data: bytes, limits: MessageLimits) -> Drop | None:
    """The drop for a message that is too large or too deep to decode."""
    if len(data) > limits.message_bytes:
        return too_large(limits)
    if data.count(b"{") + data.count(b"[") <= limits.nesting:
        return None
    steps, most = _steps(data), _CONTAINERS_PER_TICK * limits.batch + _CONTAINERS_BESIDES
    # Brackets past these come after too many have opened, or after the JSON has ended.
    if max(accumulate(array("b", steps[: 2 * most])), default=0) > limits.nesting:
        return _too_deep(limits)
    if steps.count(1) > most:
        return Drop(Reason.TOO_LARGE, f"a message has over {most} lists and objects: see limits.batch")
    return None


def too_large(limits: MessageLimits) -> Drop:
    return Drop(Reason.TOO_LARGE, f"a message is over limits.message_bytes ({limits.message_bytes})")


def too_many(limits: MessageLimits) -> Drop:
    return Drop(Reason.TOO_LARGE, f"a message lists more ticks than limits.batch ({limits.batch})")


def decode(data: bytes, limits: MessageLimits) -> Any:
    """The message's JSON value, or a Drop."""
    if drop := over_limit(data, limits):
        return drop
    try:
        try:
            return _decode(data)
        except msgspec.DecodeError:
            # Python publishers write NaN and Infinity. The standard library reads them, so that one such
            # price costs one tick and not its whole batch.
            return json.loads(data.decode("utf-8-sig"))
    except RecursionError:
        return _too_deep(limits)
    except UnicodeDecodeError as error:
        return Drop(Reason.NOT_JSON, f"a message is not UTF-8 at byte {error.start}")
    except ValueError as error:
        return Drop(Reason.NOT_JSON, f"a message is not JSON: {error}")


def _too_deep(limits: MessageLimits) -> Drop:
    return Drop(Reason.TOO_DEEP, f"a message is nested deeper than limits.nesting ({limits.nesting})")


def _steps(data: bytes) -> bytes:
    """The brackets outside text. Every other stretch between quotes is text."""
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = unescaped.translate(_STEPS, _NOT_STRUCTURE).replace(b'""', b"")
    return b"".join(structure.split(b'"')[::2])
