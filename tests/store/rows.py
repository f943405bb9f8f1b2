"""Stored rows made by hand, for tests that need a warehouse but no telemetry."""

from datetime import UTC, date, datetime

import polars as pl


def day(number):
    return date(2026, 1, number)


def estimates(packs=("a",), days=(1,), soc=0.5):
    return pl.DataFrame(
        {
            "pack_id": pack_id,
            "day": day(number),
            "estimator": "coulomb",
            "cell_id": "007",
            "timestamp": datetime(2026, 1, number, 12, tzinfo=UTC),
            "soc": soc,
            "soc_variance": 0.0625,
        }
        for pack_id in packs
        for number in days
    )
