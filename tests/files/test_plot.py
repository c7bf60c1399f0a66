import io

import numpy as np
import pytest

from streamfilter.files.outline import FIELDS, MOST_BINS, Outline
from streamfilter.files.plot import Plot


def estimates(times, values):
    return dict.fromkeys(FIELDS, np.asarray(values, float)) | {"time": np.asarray(times, float)}


def test_an_outline_stays_small_and_keeps_each_bins_extremes():
    chance = np.random.default_rng(0)
    times, values = 1.7e9 + chance.exponential(1, 50_000).cumsum(), chance.standard_cauchy(50_000)
    outline = Outline()
    for rows in np.array_split(np.arange(50_000), 17):
        outline.add(estimates(times[rows], values[rows]), slice(None))
    bins = np.split(values, np.searchsorted(times, outline.least("time")[1:]))
    assert MOST_BINS / 2 < len(bins) <= MOST_BINS
    assert outline.least("price").tolist() == [each.min() for each in bins]
    assert outline.greatest("price").tolist() == [each.max() for each in bins]


def test_a_late_tick_is_drawn_at_the_latest_time():
    outline = Outline()
    outline.add(estimates([0, 5], [1, 2]), slice(None))
    outline.add(estimates([3, 6], [9, np.nan]), slice(None))
    assert outline.least("time").tolist() == [0, 5, 6]
    assert outline.greatest("price")[1] == 9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("times", [[1.7e9], [0, 0, 0], [1.7e9, 1e19]])
def test_odd_runs_can_be_drawn(times, tmp_path):
    plot, image = Plot(tmp_path / "a.svg", "ticks", 0.9), io.BytesIO()
    unknown = np.full(len(times), np.nan)
    plot.add(estimates(times, np.ones(len(times))) | {"price_lo": unknown, "price_hi": unknown})
    plot.save(image)
    assert b"90% band" in image.getvalue()
