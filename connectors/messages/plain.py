"""Write a tick as plain JSON, which the parser reads back as the same tick."""

import msgspec

from connectors.messages.values import RawTick
from connectors.tick import Tick

_NAMES = [name for name in Tick.__struct_fields__ if name in RawTick.__struct_fields__ and name != "seq"]


def to_plain(tick: Tick) -> bytes:
    values = {name: value for name in _NAMES if (value := getattr(tick, name)) is not None}
    if type(tick.id) is int:
        # Even when null, or the parser would take the ids to count one by one.
        values["follows"] = tick.follows
    if tick.undated:
        del values["time"]
    return msgspec.json.encode(values)
