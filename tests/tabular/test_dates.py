from datetime import UTC, datetime

import polars as pl
import pytest

from lfpcore.tabular.date_order import possible_orders
from lfpcore.tabular.dates import NO_TIME, parse_durations, parse_stamps

MOMENT_US = int(datetime(2026, 2, 1, 15, 4, 5, tzinfo=UTC).timestamp()) * 1_000_000


@pytest.mark.parametrize(
    ("text", "zoned"),
    [
        ("2026-02-01T15:04:05", False),
        ("2026/2/1 15:04:05,000", False),
        ("1.2.2026 15:04:05", False),
        ("Feb 1, 2026 3:04:05 PM", False),
        ("01-Feb-26 15:04:05", False),
        ("2026年2月1日 15:04:05", False),
        ("20260201T150405Z", True),
        ("2026-02-01 16:04:05 CET", True),
        ("2026-02-01 11:34:05-03:30", True),
        ("2026-02-01T16:04:05+01:00[Europe/Berlin]", True),
    ],
)
def test_spellings_of_one_moment(text, zoned):
    stamps = parse_stamps(pl.Series([text]), None)
    assert (stamps.microseconds[0], stamps.zoned[0]) == (MOMENT_US, zoned)


@pytest.mark.parametrize("text", ["2026-02-30 10:00", "2026-02-01 25:00", "2026-02-01 10:00 CST", "Total", None])
def test_what_is_no_certain_time(text):
    assert parse_stamps(pl.Series([text], dtype=pl.String), None).microseconds[0] == NO_TIME


def test_durations():
    assert parse_durations(pl.Series(["1d 02:03:04.5", "26:03:04,5"])).tolist() == [93_784.5, 93_784.5]


@pytest.mark.parametrize(
    ("dates", "orders"),
    [
        ({(13, 1, 2026)}, ["dmy"]),
        ({(1, 13, 2026)}, ["mdy"]),
        ({(2, 2, 2026)}, ["dmy"]),
        ({(1, 2, 2026)}, ["dmy", "mdy"]),
        ({(1, 2, 2026), (1, 3, 2026)}, ["mdy"]),
        ({(24, 1, 13), (24, 1, 14)}, ["ymd"]),
    ],
)
def test_the_orders_that_dates_allow(dates, orders):
    assert possible_orders(dates) == orders
