"""Why a message or a tick was not filtered."""

from enum import StrEnum

import msgspec


class Reason(StrEnum):
    """The `reason` label of the drop counter."""

    # A whole message, counted once.
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    NOT_JSON = "not_json"
    UNSUBSCRIBED = "unsubscribed"
    # One tick, judged by itself.
    NOT_A_TICK = "not_a_tick"
    BAD_SYMBOL = "bad_symbol"
    BAD_TIME = "bad_time"
    BAD_PRICE = "bad_price"
    RETAINED = "retained"
    OFF_MARKET = "off_market"
    OWN_OUTPUT = "own_output"
    # One tick, judged by the receiver against what it has seen.
    DUPLICATE = "duplicate"
    LATE = "late"
    FUTURE = "future"
    TOO_MANY_SYMBOLS = "too_many_symbols"
    TOO_MANY_VENUES = "too_many_venues"


class Drop(msgspec.Struct, frozen=True, gc=False):
    """`detail` is one short line for a log. It never quotes a whole message, which might hold a secret."""

    reason: Reason
    detail: str
