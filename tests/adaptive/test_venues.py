import numpy as np
import pandas as pd
import pytest

from benchmarks import markets
from benchmarks.known_states import tape
from streamfilter import Filter, TickError
from streamfilter.filter import forget_venue
from tests.adaptive.feeds import rms

TAPE, TRUTH = tape(venues=("a", "b", "c"), basis=0.1, gap=0.1)
TAPE = TAPE[["time", "venue", "price", "bid", "ask"]]
SINCE = (TAPE.time - TAPE.time[8000]).to_numpy()
DURING = (SINCE >= 0) & (SINCE < 400)


def shifted(change):
    return TAPE.assign(**{name: TAPE[name] + change for name in ("price", "bid", "ask")})


def test_the_basis_is_learned_as_an_offset_from_the_median_venue():
    tracker = Filter()
    out = tracker.run(TAPE)
    offsets = {name: venue.offset for name, venue in tracker.venues.items()}
    assert offsets == pytest.approx({"a": -0.1, "b": 0.0, "c": 0.1}, abs=0.02)
    assert sum(venue.weight for venue in tracker.venues.values()) == pytest.approx(1)
    assert rms((out.price - TRUTH)[2000:]) < 0.02
    assert (out.stray > 0.5).mean() < 0.001


def test_one_venue_gives_the_same_bits_whatever_its_name():
    part = TAPE[TAPE.venue == "a"]
    assert Filter().run(part).equals(Filter().run(part.drop(columns="venue")))


@pytest.mark.parametrize("venue", "abc")
@pytest.mark.parametrize("fault", ["drifts", "is corrupted", "freezes"])
def test_a_failing_venue_is_outvoted_and_then_trusted_again(venue, fault):
    failing, ramp = (TAPE.venue == venue).to_numpy() & DURING, 2.5 * np.clip(SINCE / 30, 0, 1)
    truth = TRUTH + ramp * (fault == "freezes")
    seen = TAPE.price.fillna((TAPE.bid + TAPE.ask) / 2)
    change = {
        "drifts": ramp,
        "is corrupted": 900.0,
        "freezes": seen[failing].iloc[0] - seen,
    }[fault]
    ticks, tracker = shifted(np.where(failing, change, truth - TRUTH)), Filter()
    first = tracker.run(ticks[SINCE < 399])
    assert {name for name, seen in tracker.venues.items() if seen.outvoted} == {venue}
    assert tracker.venues[venue].weight == 0 and first.venue_count.iloc[-1] == 2
    last = first[failing[SINCE < 399]].iloc[-1]
    assert last.stray == 1 and last.status == "ok"
    assert tracker.venues[venue].offset == pytest.approx(last.observed - last.price, abs=0.1)
    second = tracker.run(ticks[SINCE >= 399])
    assert not tracker.venues[venue].outvoted and tracker.venues[venue].weight > 0.2
    assert np.abs(np.r_[first.price, second.price] - truth)[2000:].max() < 0.3


def test_a_gap_on_every_venue_is_followed():
    out = Filter().run(shifted(2.5 * (SINCE >= 0)))
    assert np.abs(out.price - TRUTH - 2.5)[8030:].max() < 0.15


def test_silent_venues_fade_and_the_last_one_is_followed():
    kept = (SINCE < 0) | (TAPE.venue == "b")
    ramp, tracker = 2.5 * np.clip(SINCE / 600, 0, 1), Filter()
    out = tracker.run(shifted(ramp)[kept])
    assert tracker.venues["b"].weight > 0.98
    assert np.abs(out.price - (TRUTH + ramp)[kept])[SINCE[kept] > 0].max() < 0.3


def test_when_two_venues_part_the_band_widens_to_hold_both():
    kept = (TAPE.venue != "c").to_numpy()
    out = Filter().run(shifted(2.5 * ((TAPE.venue == "a") & DURING))[kept])
    parted = out[(SINCE[kept] > 2) & (SINCE[kept] < 20)]
    assert (parted.price_hi - parted.price_lo > 2.5).all() and (parted.reason == "split").all()


def test_a_venue_that_trails_or_is_noisy_weighs_less():
    rng = np.random.default_rng(0)
    times, venue = (
        np.cumsum(rng.exponential(0.1, 30_000)),
        rng.choice(["good", "fine", "late", "noisy"], 30_000),
    )
    truth = 100 + np.cumsum(0.003 * rng.standard_normal(len(times)))
    prices = np.where(venue == "late", np.interp(times - 15, times, truth), truth)
    prices += rng.standard_normal(len(times)) * np.where(venue == "noisy", 0.05, 0.002)
    tracker = Filter()
    out = tracker.run(TAPE[:0].reindex(range(len(times))).assign(time=times, venue=venue, price=prices))
    weights = {name: venue.weight for name, venue in tracker.venues.items()}
    assert max(weights["late"], weights["noisy"]) < 0.7 * min(weights["good"], weights["fine"])
    assert rms((out.price - truth)[3000:]) < 0.015


def test_a_venue_whose_clock_is_behind_still_counts():
    tracker = Filter()
    out = tracker.run(TAPE.assign(time=TAPE.time - 3.0 * (TAPE.venue == "a")))
    assert tracker.venues["a"].weight > 0.2 and rms((out.price - TRUTH)[2000:]) < 0.02


def test_a_seventeenth_venue_is_refused_and_changes_nothing():
    tracker = Filter()
    for number in range(16):
        tracker.update(float(number), 100.0, venue=f"v{number}")
    before = tracker.to_bytes()
    with pytest.raises(TickError, match="'v16' is one too many"):
        tracker.update(16.0, 100.0, venue="v16")
    assert tracker.to_bytes() == before


@pytest.mark.parametrize("bad", range(8))
def test_a_bad_print_among_a_new_venues_first_ticks_does_not_become_its_offset(bad):
    kept = ((TAPE.venue != "c") | (TAPE.index >= 3000)) & (TAPE.index < 5000)
    wrong = TAPE.index == TAPE.index[kept & (TAPE.venue == "c")][bad]
    tracker = Filter()
    out = tracker.run(shifted(900.0 * wrong)[kept])
    assert tracker.venues["c"].offset == pytest.approx(0.1, abs=0.05) and not tracker.venues["c"].outvoted
    assert np.abs(out.price - TRUTH[kept])[2000:].max() < 0.3


def test_a_long_dead_venue_gives_up_its_place_in_a_run_as_in_updates():
    rng = np.random.default_rng(0)
    ticks = pd.DataFrame({"time": np.arange(4000.0), "price": 100 + rng.normal(0, 0.01, 4000).cumsum()})
    ticks["venue"] = [f"v{row // 200 + row % 2}" for row in ticks.index]
    one, whole = Filter(), Filter()
    prices = [one.update(**tick).price for tick in ticks.to_dict("records")]
    assert whole.run(ticks).price.tolist() == prices and whole.to_bytes() == one.to_bytes()
    assert list(one.venues) == [f"v{number}" for number in range(5, 21)]
    assert np.abs(prices - ticks.price).max() < 0.1


@pytest.mark.parametrize("kept", "ab")
def test_a_forgotten_venue_stops_counting_at_once(kept):
    ticks, tracker = shifted(8.0 * (TAPE.venue == "a"))[TAPE.venue != "c"], Filter()
    assert tracker.run(ticks[:3000]).reason.iloc[-1] == "split"
    forget_venue(tracker, "ab".replace(kept, ""))
    out = tracker.run(ticks[3000:4000].query("venue == @kept"))
    assert (out.status == "ok").all() and (out.venue_count == 1).all()
    assert (out.price - out.observed).abs().max() < 0.1


def test_a_bad_print_is_not_vouched_for_by_a_venue_that_has_long_been_off_by_as_much():
    m = markets.market(2, (3,), "trades")
    row = m.ticks.index[(m.ticks.venue == 1) & (m.since > 100)][0]
    out = markets.filtered(m.shift(abs(m.size) * (m.on(1) | (m.ticks.index == row))))
    assert out.stray[row] > 0.9 and out.status[row] == "ok"
    assert abs(out.price[row] - m.ticks.truth[row]) < markets.MINUTE
