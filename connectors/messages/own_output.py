"""Recognise an estimate that comes back as input, which would otherwise go round for ever.

Most estimates have fields that no tick has. One that a sink has cut down to `symbol`, `seq`, `time` and
`price` looks just like a numbered tick, so the sinks note such messages as they send them. The notes are
one table for the whole process, since any sink's output can reach any source.
"""

from typing import Any

import msgspec

_ONLY_IN_ESTIMATES = frozenset(
    ["observed", "log_likelihood", "price_sd", "velocity_sd"]
    + [f"{name}_{end}" for name in ("price", "velocity", "expected") for end in ("lo", "hi")]
)
_NOTES_KEPT = 100_000


class _Identity(msgspec.Struct, frozen=True, gc=False):
    symbol: str
    seq: int
    time: float | None = None
    price: float | None = None


_decode_identity = msgspec.json.Decoder(_Identity).decode
# Hashes of the messages noted: the older set is discarded each time that the newer one is full.
_notes: list[set[int]] = [set(), set()]


def note_output(message: bytes) -> None:
    """Call this with each message that a sink sends."""
    if b'"price_sd"' in message:
        return
    try:
        identity = _decode_identity(message)
    except msgspec.DecodeError:
        return
    if len(_notes[-1]) >= _NOTES_KEPT:
        _notes[:] = _notes[-1], set()
    _notes[-1].add(hash(identity))


def is_estimate(message: dict[str, Any]) -> bool:
    if "seq" not in message:
        return False
    telltales = len(_ONLY_IN_ESTIMATES.intersection(message))
    if (
        telltales > 1
        or message.get("status") == "stale"
        or (telltales and list(message)[:2] == ["symbol", "seq"])
    ):
        return True
    try:
        noted = hash(msgspec.convert(message, _Identity))
    except ValueError:
        return False
    return noted in _notes[0] or noted in _notes[1]
