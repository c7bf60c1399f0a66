import struct
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from streamfilter import (
    GH,
    Brownian,
    CheckpointError,
    Filter,
    Langevin,
    NewerFormatError,
    NormalVarianceMean,
    State,
    TemperedStable,
)

FIXTURES = Path(__file__).with_name("saved_v1")
TICKS = np.arange(600)
TIMES, PRICES = 0.37 * TICKS + TICKS % 3 / 4, 50 + (TICKS**2 % 41) / 10 + TICKS // 97
TAPE = pd.DataFrame(
    {
        "time": TIMES,
        "venue": np.array(["b", "a\N{EURO SIGN}", ""])[TICKS % 3],
        "price": np.where(TICKS % 4 == 0, PRICES, np.nan),
        "bid": np.where(TICKS % 4 % 2 == 1, PRICES - 0.5, np.nan),
        "ask": np.where(TICKS % 4 > 1, PRICES + 0.5, np.nan),
    }
)
_rng = np.random.default_rng(0)
WALK = pd.DataFrame({"time": np.arange(4000.0), "venue": _rng.integers(16, size=4000)})
WALK["price"] = (100 + _rng.normal(0, 0.01, 4000).cumsum() + _rng.normal(0, 0.02, 4000)).round(2)
START = State(0.0, (50.0, 0.1), np.eye(2))
OPTIONS = {
    "self_calibrating": {"half_life": 30.0, "level": 0.9, "seed": 7},
    "gh": {"model": Langevin(-0.5, GH(-0.8, 1, 0.1, 0.05), 0.3), "start": START, "samples": 40},
    "mixture": {"model": Langevin(0, NormalVarianceMean(TemperedStable(0.5, 1, 1)), 1), "proposal": "prior"},
    "brownian": {"model": Langevin(-1, Brownian(), 1)},
}


def after(count, name):
    tracker = Filter(**OPTIONS[name])
    tracker.run(TIMES[:count], PRICES[:count])
    return tracker


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("count", [0, 1, 400])
def test_a_restored_filter_goes_on_with_the_same_bits(name, count):
    tracker = after(count, name)
    restored = Filter.from_bytes(tracker.to_bytes())
    assert restored.settings == tracker.settings
    assert restored.run(TIMES[count:], PRICES[count:]).equals(tracker.run(TIMES[count:], PRICES[count:]))


@pytest.mark.parametrize("name", ["gh", "mixture", "brownian"])
def test_a_filter_with_a_model_goes_on_from_format_1_as_if_unbroken(name):
    """The fixtures are `after(400, name).to_bytes()` from each format's first release. Never redo them."""
    restored, unbroken = Filter.from_bytes((FIXTURES / f"{name}.bin").read_bytes()), after(400, name)
    assert (restored.settings, restored.count, restored.time) == (unbroken.settings, 400, unbroken.time)
    ours, theirs = (f.run(TIMES[400:], PRICES[400:]).loc[:, :"jump"] for f in (restored, unbroken))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)


def test_the_default_filter_goes_on_warm_from_format_1():
    data = (FIXTURES / "self_calibrating.bin").read_bytes()
    restored, unbroken = Filter.from_bytes(data), after(400, "self_calibrating")
    assert (restored.settings, restored.count, restored.time) == (unbroken.settings, 400, unbroken.time)
    price, velocity = np.frombuffer(data[-4 - 8 * 664 : -4])[8:10]
    now = restored.predict(restored.time)
    assert (now.price, now.velocity, list(restored.venues)) == (price, velocity, [""])
    ours, theirs = (f.run(TIMES[400:], PRICES[400:]) for f in (restored, unbroken))
    assert (ours.status == "ok").all()
    for field in ("price", "velocity"):
        assert ((ours[field] - theirs[field]).abs() / theirs[f"{field}_sd"]).median() < 1
        assert (ours[f"{field}_sd"] / theirs[f"{field}_sd"]).median() == pytest.approx(1, abs=0.5)


def on_a_tape(name):
    tracker = Filter(**OPTIONS[name])
    tracker.run(TAPE[:400])
    return tracker


def opened(version, name):
    """The fixtures are `on_a_tape(name).to_bytes()` from each format's first release. Never redo them."""
    restored = Filter.from_bytes((FIXTURES.with_name(f"saved_v{version}") / f"{name}.bin").read_bytes())
    unbroken = on_a_tape(name)
    assert (restored.settings, restored.count, restored.time) == (unbroken.settings, 400, unbroken.time)
    assert list(restored.venues) == ["b", "a\N{EURO SIGN}", ""]
    return restored


@pytest.mark.parametrize("version", [2, 3])
def test_a_filter_with_a_model_opens_whole_with_its_venues_and_their_quotes(version):
    ours, theirs = (f.run(TAPE[400:]).loc[:, :"jump"] for f in (opened(version, "gh"), on_a_tape("gh")))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("version", [2, 3])
def test_the_default_filter_goes_on_warm_with_its_venues_and_their_quotes(version):
    ours, theirs = (
        f.run(TAPE[400:]) for f in (opened(version, "self_calibrating"), on_a_tape("self_calibrating"))
    )
    assert (ours.status == "ok").all() and ours.observed.equals(theirs.observed)
    for field in ("price", "velocity"):
        assert ((ours[field] - theirs[field]).abs() / theirs[f"{field}_sd"]).median() < 1


@pytest.mark.parametrize("name", ["self_calibrating", "gh"])
def test_format_3_is_written_as_it_was_read(name):
    assert opened(3, name).to_bytes() == (FIXTURES.with_name("saved_v3") / f"{name}.bin").read_bytes()


def test_a_default_filter_that_was_saved_in_format_2_while_frozen_recovers():
    """Its sixteen venues had followed this walk, and its price had not."""
    tracker = Filter.from_bytes((FIXTURES.with_name("saved_v2") / "frozen.bin").read_bytes())
    assert abs(tracker.predict(tracker.time).price - WALK.price[2999]) > 0.2
    out = tracker.run(WALK[3000:])[100:]
    assert (out.price - out.observed).abs().max() < 0.1 and (out.status == "ok").all()


def test_any_damage_is_noticed():
    data = after(400, "gh").to_bytes()
    for i in range(len(data)):
        for damaged in (data[:i], data[:i] + bytes([data[i] ^ 4]) + data[i + 1 :]):
            with pytest.raises(CheckpointError) as caught:
                Filter.from_bytes(damaged)
            assert not isinstance(caught.value, NewerFormatError)


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def test_a_newer_format_and_a_wrong_state_are_told_apart():
    body = Filter().to_bytes()[:-4]
    with pytest.raises(NewerFormatError, match="format 4"):
        Filter.from_bytes(sealed(body[:4] + b"\4\0" + body[6:]))
    with pytest.raises(CheckpointError, match="does not fit"):
        Filter.from_bytes(sealed(body[:-8]))
    with pytest.raises(CheckpointError, match="unreadable"):
        Filter.from_bytes(sealed(body.replace(b"Settings", b"Sittings")))
