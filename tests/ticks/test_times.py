import pytest

from streamfilter.ticks.times import read_time

COUNTS = [1_700_000_000.25, 1_700_000_000_250, 1_700_000_000_250_000, 1_700_000_000_250_000_000]
DATES = [
    "2023-11-14T22:13:20.25Z",
    "2023-11-14t22:13:20.250000000z",
    "2023-11-14 22:13:20.250",
    "2023-11-15T03:43:20.25+05:30",
]


@pytest.mark.parametrize(
    "spelling", [*COUNTS, *map(str, COUNTS), 1.70000000025e12, "1.70000000025e9", *DATES]
)
def test_every_spelling_gives_the_same_bits(spelling):
    assert read_time(spelling) == 1_700_000_000.25


def test_small_and_negative_counts_are_seconds():
    assert [read_time(value) for value in (0, "12.5", -86_400)] == [0.0, 12.5, -86_400.0]


def test_a_leap_second_has_the_stamp_of_the_next():
    assert read_time("2016-12-31T23:59:60.5Z") == 1_483_228_800.5


@pytest.mark.parametrize(
    "bad",
    [None, True, "", "nan", "12:30", "0001-01-01T00:00:00Z", "2023-13-01T00:00:00Z", 10**20, "9" * 5000, []],
)
def test_anything_else_is_refused(bad):
    assert read_time(bad) is None


def test_text_keeps_the_nanoseconds_that_a_count_has():
    assert read_time("2023-11-14T22:13:20.250000789Z") == read_time(1_700_000_000_250_000_789) > COUNTS[0]
