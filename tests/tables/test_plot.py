import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from streamfilter.inference.estimate import Prediction
from streamfilter.tables.outline import MOST_BINS, Outline
from streamfilter.tables.plot import Plot


def estimates(times, values):
    return dict.fromkeys(("observed", *Prediction.__struct_fields__), np.asarray(values, float)) | {
        "time": np.asarray(times, float)
    }


def test_an_outline_stays_small_and_keeps_each_bins_extremes():
    chance = np.random.default_rng(0)
    times, values = 1.7e9 + chance.exponential(1, 50_000).cumsum(), chance.standard_cauchy(50_000)
    outline = Outline()
    for rows in np.array_split(np.arange(50_000), 17):
        outline.add(estimates(times[rows], values[rows]))
    bins = np.split(values, np.searchsorted(times, outline.least("time")[1:]))
    assert MOST_BINS / 2 < len(bins) <= MOST_BINS
    assert outline.least("price").tolist() == [each.min() for each in bins]
    assert outline.greatest("price").tolist() == [each.max() for each in bins]


def test_a_late_tick_is_drawn_at_the_latest_time():
    outline = Outline()
    outline.add(estimates([0, 5], [1, 2]))
    outline.add(estimates([3, 6], [9, np.nan]))
    assert outline.least("time").tolist() == [0, 5, 6]
    assert outline.greatest("price")[1] == 9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("times", [[1.7e9], [0, 0, 0], [1.7e9, 1e19]])
def test_odd_runs_can_be_drawn(times):
    plot, image = Plot("ticks", 0.9, "filtered"), io.BytesIO()
    unknown = np.full(len(times), np.nan)
    plot.add(estimates(times, np.ones(len(times))) | {"price_lo": unknown, "price_hi": unknown})
    plot.save(image, "svg")
    assert b"90% band" in image.getvalue()


def test_strays_are_marked_and_neither_they_nor_a_bad_first_tick_set_the_axis():
    rows = estimates(np.arange(500), 100 + np.sin(np.arange(500)))
    rows |= {
        "observed": rows["price"].copy(),
        "stray": np.zeros(500),
        "status": np.array(["ok"] * 500, object),
    }
    rows["observed"][[100, 200, 300]], rows["stray"][[100, 200, 300]] = (100.5, 1e6, 0.01), 0.9
    rows["price"][0], rows["observed"][0], rows["status"][0] = 5000, 5000, "warming"
    plot = Plot("ticks", 0.95, "filtered")
    plot.add(rows)
    axes = plot.draw(Figure()).axes[0]
    low, high = axes.get_ylim()
    assert 98 < low < 99 and 101 < high < 102
    marks = {line.get_marker(): set(zip(*line.get_data(), strict=True)) for line in axes.lines}
    assert (marks["x"], marks["^"], marks["v"]) == ({(100, 100.5)}, {(200, high)}, {(300, low)})


def test_doubtful_stretches_are_shaded():
    status = np.array(["ok"] * 100, object)
    status[20:30] = status[95:] = "doubtful"
    plot = Plot("ticks", 0.95, "filtered")
    plot.add(estimates(np.arange(100), np.arange(100)) | {"status": status})
    for axes in plot.draw(Figure()).axes:
        (shade,) = (each for each in axes.collections if each.get_label() == "doubtful")
        assert [tuple(path.get_extents().intervalx) for path in shade.get_paths()] == [(20, 30), (95, 99)]
