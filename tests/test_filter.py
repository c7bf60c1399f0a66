import copy
import datetime
import os
import pickle
import subprocess
import sys
from decimal import Decimal

import msgspec
import numpy as np
import pandas as pd
import pytest

from streamfilter import GH, Filter, Langevin, ParameterError, State, TickError

PAPER = Langevin(-0.5, GH(-0.8, 1.0, 0.01), 0.3)
RNG = np.random.default_rng(0)
TIMES = 1.7e9 + np.cumsum(RNG.exponential(0.5, 600) * (RNG.random(600) < 0.8)).round(3)
PRICES = (100 + np.cumsum(RNG.standard_t(3, 600))).round(1)

either_model = pytest.mark.parametrize("model", [None, PAPER], ids=["self-calibrating", "paper"])


@either_model
@pytest.mark.parametrize("proposal", ["guided", "prior"])
def test_run_gives_the_bits_of_update_however_it_is_chunked(model, proposal):
    one, whole, chunked = (Filter(model, proposal=proposal) for _ in range(3))
    rows = pd.DataFrame(
        [msgspec.structs.asdict(one.update(*tick)) for tick in zip(TIMES, PRICES, strict=True)]
    ).astype({"reason": pd.Series(["text"]).dtype})
    pd.testing.assert_frame_equal(whole.run(TIMES, PRICES), rows, check_exact=True)
    parts = [chunked.run(TIMES[a:b], PRICES[a:b]) for a, b in ((0, 1), (1, 1), (1, 250), (250, 600))]
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), rows, check_exact=True)
    assert (one.count, one.time) == (600, TIMES[-1])


@either_model
def test_the_seed_chooses_the_random_numbers(model):
    first, other = (Filter(model, seed=seed).run(TIMES, PRICES).velocity for seed in (0, 1))
    assert not first.equals(other)
    assert first.corr(other) > 0.99


@pytest.mark.recompiles
def test_another_processor_gives_the_same_bits(tmp_path):
    """Compiles for the plainest processor of this architecture, with NumPy's wider routines off."""
    script = (
        "import pickle, sys; from streamfilter import Filter;"
        "times, prices, models = pickle.load(sys.stdin.buffer);"
        "pickle.dump([Filter(model).run(times, prices) for model in models], sys.stdout.buffer)"
    )
    wide = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path), "NPY_DISABLE_CPU_FEATURES": wide}
    job = pickle.dumps((TIMES, PRICES, [None, PAPER]))
    done = subprocess.run(
        [sys.executable, "-c", script], input=job, env=os.environ | plain, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    for model, theirs in zip([None, PAPER], pickle.loads(done.stdout), strict=True):
        pd.testing.assert_frame_equal(Filter(model).run(TIMES, PRICES), theirs, check_exact=True)


@either_model
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e60, 10**400, None, "1.5", True])
def test_an_unusable_tick_raises_and_changes_nothing(model, bad):
    tracker = Filter(model)
    tracker.run(TIMES, PRICES)
    before = tracker.to_bytes()
    with pytest.raises(TickError, match="price must be a finite number"):
        tracker.update(TIMES[-1], bad)
    with pytest.raises(TickError, match="time must be a finite number"):
        tracker.update(bad, 1.0)
    assert tracker.to_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3], [1, 2, np.nan]), "price at position 2"),
        (([1, 2], [1]), "one length"),
        (([1, 2], ["a", "b"]), "prices must be numbers"),
        (([1.0, 2.0],), "times and prices"),
        ((pd.Series([1.0, 2.0]),), "indexed by time"),
        ((pd.Series([1.0, 2.0], pd.DatetimeIndex(["2024-01-01", None])),), "time at position 1"),
    ],
)
def test_run_refuses_bad_ticks_before_it_takes_any(arguments, message):
    tracker = Filter()
    with pytest.raises(TickError, match=message):
        tracker.run(*arguments)
    assert (tracker.count, tracker.time) == (0, None)


@pytest.mark.parametrize(
    "options",
    [
        {"samples": 0},
        {"samples": 1.5},
        {"samples": 10**9},
        {"level": 1},
        {"level": np.nan},
        {"seed": -1},
        {"seed": 2**64},
        {"proposal": "best"},
        {"half_life": 0},
        {"half_life": 5, "model": PAPER},
        {"model": "paper"},
        {"start": State(0, (0, 0), np.eye(2))},
        {"start": State(0, (0,), np.eye(1)), "model": PAPER},
    ],
)
def test_a_bad_setting_is_named(options):
    with pytest.raises(ParameterError, match=f"^{next(iter(options))} "):
        Filter(**options)


@either_model
def test_a_slightly_late_tick_counts_as_arriving_with_the_latest(model):
    late, level = Filter(model), Filter(model)
    for tracker in (late, level):
        tracker.run(TIMES, PRICES)
    e = late.update(TIMES[-1] - 0.2, 90.0)
    assert e.time == TIMES[-1] - 0.2 and late.time == level.time
    assert msgspec.structs.replace(e, time=TIMES[-1]) == level.update(TIMES[-1], 90.0)
    assert late.run(TIMES + TIMES[-1] - TIMES[0], PRICES).equals(
        level.run(TIMES + TIMES[-1] - TIMES[0], PRICES)
    )


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_series_and_datetimes_give_the_bits_of_seconds(unit, zone):
    seconds = np.array([float(f"{time:.3f}") for time in TIMES])
    index = pd.to_datetime(np.round(seconds * 1000).astype(np.int64), unit="ms").as_unit(unit)
    index = index.tz_localize("UTC").tz_convert(zone) if zone else index
    expected = Filter().run(seconds, PRICES)
    pd.testing.assert_frame_equal(
        Filter().run(pd.Series(PRICES, index)), expected.set_index(index), check_exact=True
    )
    pd.testing.assert_frame_equal(
        Filter().run(list(index.to_pydatetime()), PRICES), expected, check_exact=True
    )


@pytest.mark.parametrize(
    "time",
    [
        datetime.datetime(2023, 11, 14, 22, 13, 20, 250_000),
        datetime.datetime.fromisoformat("2023-11-14T23:13:20.25+01:00"),
        pd.Timestamp("2023-11-14 17:13:20.25", tz="America/New_York"),
        np.datetime64("2023-11-14T22:13:20.250"),
        Decimal("1700000000.25"),
    ],
)
def test_update_takes_any_kind_of_time(time):
    assert Filter().update(time, 3).time == 1700000000.25


@either_model
def test_predict_widens_from_the_estimate_and_leaves_no_trace(model):
    tracker = Filter(model)
    last = tracker.run(TIMES, PRICES).iloc[-1]
    before = tracker.to_bytes()
    now, soon, late = (tracker.predict(TIMES[-1] + wait) for wait in (0, 5, 3e7))
    for name in now.__struct_fields__:
        assert getattr(now, name) == pytest.approx(last[name], rel=1e-4, abs=1e-4)
    assert (
        now.price_hi - now.price_lo < soon.price_hi - soon.price_lo < late.price_hi - late.price_lo < np.inf
    )
    assert abs(late.velocity) < 1e-9 < abs(soon.velocity) < abs(now.velocity)
    assert tracker.to_bytes() == before
    with pytest.raises(TickError, match="before the latest"):
        tracker.predict(TIMES[0])
    with pytest.raises(TickError, match="before the first tick"):
        Filter(model).predict(0)


def test_a_copy_goes_its_own_way():
    tracker = Filter()
    tracker.run(TIMES, PRICES)
    before = tracker.to_bytes()
    twin = copy.copy(tracker)
    e = twin.update(TIMES[-1] + 1, 99.0)
    assert tracker.to_bytes() == before
    assert tracker.update(TIMES[-1] + 1, 99.0) == e


def test_the_library_needs_neither_connectors_nor_pandas_to_import():
    script = "import sys; from streamfilter import *; print([*{'connectors', 'pandas'} & {*sys.modules}])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
