"""What a filter returns."""

from typing import Literal

import msgspec


class Estimate(msgspec.Struct, frozen=True, gc=False):
    """The filter's answer to one tick. While `status` is "warming", what is not yet known is None."""

    time: float
    observed: float
    price: float
    price_sd: float | None
    price_lo: float | None
    price_hi: float | None
    velocity: float | None
    velocity_sd: float | None
    velocity_lo: float | None
    velocity_hi: float | None
    expected: float | None
    expected_lo: float | None
    expected_hi: float | None
    log_likelihood: float | None
    jump: float | None
    status: Literal["warming", "ok", "doubtful"]
    stray: float = 0.0
    volatility: float | None = None
    trend: Literal["up", "down", "flat"] = "flat"
    venue_count: int = 1
    reason: Literal["split", "outvoted", "quote", "strays", "stuck"] | None = None


class Venue(msgspec.Struct, frozen=True, gc=False):
    """What a filter has learned of one venue."""

    offset: float  # of its prices from the filtered price
    weight: float  # its share in the filtered price
    time: float  # of its last tick
    outvoted: bool  # whether it has drifted off or frozen, and counts for nothing


class Prediction(msgspec.Struct, frozen=True, gc=False):
    """Price and velocity at a later time, with their bands. A band not yet known is None."""

    time: float
    price: float
    price_lo: float | None
    price_hi: float | None
    velocity: float
    velocity_lo: float | None
    velocity_hi: float | None
