"""The rules of a schema are applied twice: by Arrow to stored rows, and by DuckDB to tables. Both must agree."""

import duckdb
import polars as pl
import pytest

from lfpcore.store.checks import CheckError, check_schema
from lfpcore.store.frames import conform
from lfpcore.store.limits import offending_packs
from lfpcore.store.schema import Column, Schema

SCHEMA = Schema(
    "example",
    "An example.",
    {
        "pack_id": Column("VARCHAR", "", required=True),
        "n": Column("INTEGER", "", required=True),
        "soc": Column("DOUBLE", "", min=0, max=1),
        "kind": Column("VARCHAR", "", values=("a", "it's")),
    },
    key=("pack_id", "n"),
)
SOUND = [("good", 1, 0.0, "a"), ("good", 2, 1.0, "it's"), ("bad", 1, None, None)]


def check_as_table(frame):
    connection = duckdb.connect()
    connection.register("example", frame.to_arrow())
    check_schema(connection, SCHEMA)


def frame_with(*rows):
    return conform(pl.DataFrame([*SOUND, *rows], schema=list(SCHEMA.columns), orient="row"), SCHEMA)


def test_sound_rows_pass():
    assert offending_packs(frame_with().to_arrow(), SCHEMA) == {}
    check_as_table(frame_with())


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("bad", None, 0.5, "a"), "n is missing"),
        (("bad", 2, -0.1, "a"), "soc is below 0"),
        (("bad", 2, 1.1, "a"), "soc is above 1"),
        (("bad", 2, 0.5, "b"), "kind has an undeclared value"),
        (("bad", 1, 0.5, "a"), "repeats"),
    ],
)
def test_a_broken_rule_is_named(row, words):
    offenders = offending_packs(frame_with(row).to_arrow(), SCHEMA)
    assert list(offenders) == ["bad"]
    assert words in offenders["bad"]
    with pytest.raises(CheckError, match=words):
        check_as_table(frame_with(row))


def test_what_is_absent_or_not_finite_is_stored_as_null():
    frame = pl.DataFrame({"soc": [float("nan"), float("inf"), 0.5], "n": [1.0, float("nan"), 3.0]})
    assert conform(frame, SCHEMA).rows() == [(None, 1, None, None), (None, None, None, None), (None, 3, 0.5, None)]


def test_an_undeclared_column_is_refused():
    with pytest.raises(ValueError, match="sco"):
        conform(pl.DataFrame({"sco": [0.5]}), SCHEMA)
