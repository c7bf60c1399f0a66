"""Bounds on what one message may cost."""

from typing import Annotated

import msgspec


class Limits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The defaults are well above real use: 1,024 trades in one Bybit message take 200 kB, 3 levels deep."""

    message_bytes: Annotated[int, msgspec.Meta(ge=64)] = 4 * 2**20
    # Two bytes make an item of a list, so size alone would let one message hold the loop for seconds.
    batch: Annotated[int, msgspec.Meta(ge=1)] = 100_000
    # The decoder recurses, and Python's stack ends at about 1,000.
    nesting: Annotated[int, msgspec.Meta(ge=2, le=500)] = 64
    symbol_length: Annotated[int, msgspec.Meta(ge=1)] = 128
