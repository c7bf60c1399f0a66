import datetime

import msgspec
import pytest

from streamfilter.errors import ParameterError
from streamfilter.files.options import ReadOptions
from tests.files.reading import read, refusal, utc

INSTANT = 1710451845.25  # 2024-03-14 21:30:45.25 UTC
DAY = datetime.date(2024, 3, 14)


def table(*cells, name="time"):
    return f"{name};price\n" + "".join(f"{cell};1.5\n" for cell in cells)


@pytest.mark.parametrize(
    "cell",
    [
        "1710451845.25",
        "1710451845,25",
        "1710451845250",
        "1.71045184525e12",
        "1,710,451,845,250",
        "1710451845250000",
        "1710451845250000000",
        "2024-03-14T21:30:45.25Z",
        "2024-03-14t21:30:45.250000000z",
        "2024-03-15 03:00:45.250+05:30",
        "2024-03-14 16:30:45.250 -0500",
        "2024-03-14 23:30:45.25+02",
        "2024-03-14 21:30:45,25 UTC",
        "2024/3/14 21:30:45:250",
        "2024.03.14D21:30:45.250000000",
        "20240314-21:30:45.250",
        "20240314T213045.25Z",
        "20240314213045250",
        "14/03/2024 21:30:45.25",
        "3/14/24 9:30:45.25 PM",
        "14-MAR-2024 21:30:45.25",
        "Thu, 14 Mar 2024 21:30:45.25 GMT",
        "3/14/24\xa09:30:45.25\u202fPM",
        "March 14, 2024 9:30:45.25 pm",
    ],
)
def test_every_spelling_of_an_instant_gives_one_float(cell):
    assert read(table(cell)).times == [INSTANT]


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("2024-03-14 17:30:45.25", {"zone": "America/New_York"}),
        ("2024-03-14 16:30:45.25", {"zone": "UTC-5"}),
        ("2024-03-14 21:30:45.25Z", {"zone": "Asia/Tokyo"}),
        ("1710451845.25", {"zone": "Asia/Tokyo"}),
        ("1710451845250", {"time_format": "ms"}),
        ("21:30:45.25", {"date": DAY}),
        ("77445.25", {"date": DAY}),
        ("63045250000000", {"date": DAY, "time_format": "ns", "zone": "America/New_York"}),
        ("45365.8963570602", {"time_format": "excel"}),
        ("074 2024 22h30m45.25", {"time_format": "%j %Y %Hh%Mm%S.%f", "zone": "+01:00"}),
        ("0D21:30:45.250000000", {"date": DAY}),
        ("21h30m45.250000000", {"date": DAY, "time_format": "%Hh%Mm%S.%f"}),
        ("213045.25", {"time_format": "%H%M%S.%f", "date": DAY}),
    ],
)
def test_options_place_a_time(cell, options):
    assert read(table(cell), **options).times == [INSTANT]


@pytest.mark.parametrize(
    ("cell", "option"),
    [
        ("03/04/2024 10:00", "--time-format day-first or --time-format month-first"),
        ("21:30:45", "--date"),
        ("half past nine", "--time-format"),
        ("2024-03-14 10:00 CST", "--time-format"),
    ],
)
def test_a_doubtful_time_names_the_option(cell, option):
    assert option in refusal(table(cell))


def test_spreadsheet_days_are_not_taken_for_seconds():
    assert "--time-format excel" in refusal(table("45365.5", "45365.50001", "45365.50003"))


def test_day_and_month_order():
    doubtful = "03/04/2024 10:00"
    assert read(table(doubtful), time_format="day-first").times == [utc("2024-04-03 10:00")]
    assert read(table(doubtful), time_format="month-first").times == [utc("2024-03-04 10:00")]
    assert read(table(doubtful, "13/04/2024 10:00")).times[0] == utc("2024-04-03 10:00")
    assert read(table(doubtful, "03/13/2024 10:00")).times[0] == utc("2024-03-04 10:00")
    dotted = read(table("03.04.2024 10:00"))
    assert dotted.times == [utc("2024-04-03 10:00")]
    assert "day-first" in dotted.notes


def test_a_doubtful_date_past_the_sample_is_still_refused():
    assert "line 1202: the date '01/02/2024'" in refusal(
        table(*["01/01/2024 10:00"] * 1200, "01/02/2024 10:00")
    )


def test_the_hour_that_comes_twice_and_the_one_that_never_does():
    clocks = ["00:50", "01:10", "01:30", "01:55", "01:05", "01:30", "01:50", "02:10"]
    found = read(table(*(f"2024-11-03 {clock}" for clock in clocks)), zone="America/New_York")
    minutes = [(time - utc("2024-11-03 04:00")) / 60 for time in found.times]
    assert minutes == [50, 70, 90, 115, 125, 150, 170, 190]
    skipped = read(table("2024-03-10 01:59", "2024-03-10 02:30"), zone="America/New_York")
    assert "when clocks go forward (check --zone): line 3" in skipped.notes


def test_small_counts_are_seconds_unless_the_header_has_a_unit():
    found = read(table(0, 0.5, 2))
    assert found.times == [0, 0.5, 2]
    assert "seconds from an unstated start" in found.notes
    for name in ("time_ms", "Time (ms)", "timeMs", "time [milliseconds]"):
        assert read(table(0, 500, name=name)).times == [0, 0.5]


def test_units_and_spellings_may_change_within_a_file():
    for cells in (
        ["1710451845250", "1710451845250000", "2024-03-14T21:30:45.25Z"],
        ["2024-03-14 21:30:45.25"] * 2 + [INSTANT],
    ):
        assert read(table(*cells)).times == [INSTANT] * 3


def test_times_that_a_spreadsheet_rounded_are_pointed_out():
    assert "were the times rounded?" in read(table("1.71E+12", "1.71E+12")).notes


@pytest.mark.parametrize(
    "bad",
    [
        {"zone": "Mars/Olympus"},
        {"zone": "../x"},
        {"zone": "UTC+99"},
        {"time_format": "iso"},
        {"time_format": "%Q"},
        {"encoding": "hex"},
        {"price_scale": 0.0},
    ],
)
def test_bad_options_are_refused_directly_and_as_a_config_table(bad):
    with pytest.raises(ParameterError):
        ReadOptions(**bad)
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert(bad, ReadOptions)


def test_options_load_from_toml():
    options = msgspec.toml.decode('date = 2024-03-14\nprice_scale = 100\nzone = "UTC-5"', type=ReadOptions)
    assert options == ReadOptions(date=DAY, price_scale=100.0, zone="UTC-5")
