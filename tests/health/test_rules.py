"""The SQL rules on measurements written by hand. Each case is a pack, so that one build serves all."""

from datetime import date, timedelta

import polars as pl
import pytest

from lfpcore.config.thresholds import Thresholds
from lfpcore.store.build import build_in_memory

START = date(2026, 1, 1)
SOUND = {
    "balance_offset": 0.0,
    "balance_offset_std": 0.008,
    "offset_spread": 0.005,
    "self_discharge_std_pct_per_month": 0.5,
    "leak_spread": 0.4,
    "days_watched": 20.0,
}
SILENT = "no data"


def leak(*rates):
    return [rate if rate is SILENT else {"self_discharge_pct_per_month": float(rate)} for rate in rates]


def deficit(*deficits):
    return [{"rest_deficit": value, "balance_offset": -0.1} for value in deficits]


CASES = {
    "hovering": leak(0, 3.1, 3.2, 2.5, 3.1, 2.0, 1.0, 3.3, 2.9),
    "one day": leak(0, 5, 0, 0, 0),
    "only today": leak(0, 0, 5),
    "mended": leak(5, 5, 5, 0, 0, 0, 0),
    "twice": leak(5, 5, 0, 0, 0, 0, 5, 5),
    "silent": leak(5, 5, *[SILENT] * 20, 0),
    "noisy": [{"self_discharge_pct_per_month": 5.0, "self_discharge_std_pct_per_month": 2.0}] * 4,
    "among leaky siblings": [{"self_discharge_pct_per_month": 5.0, "leak_spread": 2.0}] * 4,
    "soft short": leak(50, 50),
    "leaking and low": [{"self_discharge_pct_per_month": 5.0, "balance_offset": -0.06}] * 4,
    "topped up lately": deficit(0.3, 0.1, 0.1),
    "topped up long ago": deficit(0.3, *[0.1] * 12),
    "sinking from above": [{"self_discharge_pct_per_month": 5.0, "balance_offset": 0.01}] * 3,
    "a little low": [{"balance_offset": -0.026}] * 4,
}


def stored():
    cells = [
        {"pack_id": pack_id, "cell_id": "1", "day": START + timedelta(number), **SOUND, **day}
        for pack_id, days in CASES.items()
        for number, day in enumerate(days)
        if day is not SILENT
    ]
    frame = pl.DataFrame(cells, infer_schema_length=None)
    return {"cell_measures": frame, "pack_measures": frame.select("pack_id", "day", cells=16)}


@pytest.fixture(scope="module")
def tables():
    return build_in_memory(stored(), Thresholds(self_discharge_pct_per_month=3.0))


def episodes(tables, pack_id):
    query = "SELECT kind, severity, day(first_day), day(raised_day), day(cleared_day) FROM flags WHERE pack_id = ?"
    return tables.execute(f"{query} ORDER BY first_day", [pack_id]).fetchall()


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("hovering", [("self_discharge", "warning", 2, 3, None)]),
        ("one day", []),
        ("only today", [("self_discharge", "info", 3, 3, None)]),
        ("mended", [("self_discharge", "warning", 1, 2, 6)]),
        ("twice", [("self_discharge", "warning", 1, 2, 5), ("self_discharge", "warning", 7, 8, None)]),
        ("silent", [("self_discharge", "warning", 1, 2, None)]),
        ("noisy", []),
        ("among leaky siblings", []),
        ("soft short", [("self_discharge", "critical", 1, 2, None)]),
        ("leaking and low", [("self_discharge", "warning", 1, 2, None)]),
        ("topped up lately", [("imbalance", "critical", 1, 1, None)]),
        ("topped up long ago", [("imbalance", "warning", 1, 1, None)]),
        ("sinking from above", [("self_discharge", "info", 1, 2, None)]),
        ("a little low", [("imbalance", "info", 1, 2, None)]),
    ],
)
def test_episodes(tables, case, expected):
    assert episodes(tables, case) == expected


def test_evidence_is_from_the_newest_day_that_bears_the_flag_out(tables):
    [row] = tables.sql("SELECT day(evidence_day), value, evidence FROM flags WHERE pack_id = 'hovering'").fetchall()
    assert row[:2] == (8, 3.3)
    assert row[2].startswith("Loses 3.3 ± 1.0 % a month more than its siblings")


def test_active_flags_are_ranked_gravest_first(tables):
    ranked = tables.sql("SELECT priority, severity FROM flags WHERE active ORDER BY priority").fetchall()
    assert [priority for priority, _ in ranked] == list(range(1, len(ranked) + 1))
    severities = [severity for _, severity in ranked]
    assert severities == sorted(severities, key=["critical", "warning", "info"].index)


def test_thresholds_need_no_new_measurements():
    tables = build_in_memory(stored(), Thresholds(self_discharge_pct_per_month=6.0, imbalance_soc=0.02))
    assert episodes(tables, "mended") == []
    assert episodes(tables, "a little low") == [("imbalance", "warning", 1, 2, None)]
