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
    status: Literal["warming", "ok"]


class Prediction(msgspec.Struct, frozen=True, gc=False):
    """Price and velocity at a later time, with their bands. A band not yet known is None."""

    time: float
    price: float
    price_lo: float | None
    price_hi: float | None
    velocity: float
    velocity_lo: float | None
    velocity_hi: float | None
