"""Real vendor files, against values taken from them by pandas with each layout spelt out."""

import datetime
from fractions import Fraction

import pandas as pd
import pytest

from streamfilter.errors import FileFormatError
from tests.files.reading import read_path
from tests.shared_data import DATA, needs_data

pytestmark = needs_data

# The start of a file's name: header lines, time column and format, price columns, symbol column.
LAYOUTS = {
    "truefx": (0, 1, "%Y%m%d %H:%M:%S.%f", [2, 3], 0),
    "histdata": (0, 0, "%Y%m%d %H%M%S%f", [1, 2], None),
    "dukascopy_USATECH": (1, 0, "%d.%m.%Y %H:%M:%S.%f", [1, 2], None),
    "mt5": (1, 1, 10**3, [2, 3], None),
    "binance_spot_BTCUSDT-aggTrades": (0, 5, 10**6, [1], None),
    "binance_spot_BTCUSDT-trades": (0, 4, 10**3, [1], None),
    "tardis_binance-futures_trades": (1, 2, 10**6, [6], 1),
    "tardis_binance-futures_quotes": (1, 2, 10**6, [5, 6], 1),
    "kraken": (0, 0, 1, [1], None),
    "bybit": (1, 0, 1, [4], 1),
}


def vendor_file(start):
    (path,) = (DATA / "vendor").glob(f"{start}*")
    return path


@pytest.mark.parametrize("vendor", LAYOUTS)
def test_reads_with_no_options(vendor):
    path, (skip, time, spelling, prices, symbol) = vendor_file(vendor), LAYOUTS[vendor]
    separator = "\t" if vendor == "mt5" else ","
    frame = pd.read_csv(path, sep=separator, header=None, skiprows=skip, dtype=str)
    if isinstance(spelling, str):
        moments = pd.to_datetime(frame[time], format=spelling).dt.tz_localize(
            "-05:00" if vendor == "histdata" else "UTC"
        )
        times = [moment.to_pydatetime().timestamp() for moment in moments]
    else:
        times = [float(Fraction(cell) / spelling) for cell in frame[time]]
    symbols = None if symbol is None else frame[symbol].tolist()
    assert read_path(path).ticks == (times, frame[prices].map(float).mean(axis=1).tolist(), symbols)


def test_lean_with_options_matches_the_series_made_from_it():
    found = read_path(
        vendor_file("lean"),
        time_column="1",
        price_column="2",
        time_format="ms",
        date=datetime.date(2013, 10, 7),
        zone="America/New_York",
        price_scale=10_000.0,
    )
    series = pd.read_csv(DATA / "ticks/ibm_trades_2013-10-07.csv.gz", nrows=300, dtype=str).map(float)
    assert found.ticks == (series["time"].tolist(), series["price"].tolist(), None)


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ("lean", "--date"),
        ("lobster*message", "order book"),
        ("lobster*orderbook", "no time"),
        ("dukascopy_GBP", "binary"),
    ],
)
def test_the_rest_are_refused(start, cause):
    with pytest.raises(FileFormatError, match=cause):
        read_path(vendor_file(start))
