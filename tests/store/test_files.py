from dataclasses import replace

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from lfpcore.config.thresholds import Thresholds
from lfpcore.store.files import scan, without_pack_days, write_rows
from lfpcore.store.frames import conform
from lfpcore.store.limits import offending_packs
from lfpcore.store.publish import publish
from lfpcore.store.reader import connect
from lfpcore.store.schema import stored_schemas
from lfpcore.store.warehouse import Warehouse
from tests.store.rows import day, estimates


def test_replacing_days_rewrites_only_the_files_that_share_them(tmp_path):
    untouched, shared, whole = (
        write_rows(tmp_path, "estimates", rows)[0]
        for rows in (estimates(["b"], [2]), estimates(["a", "b"], [1, 3]), estimates(["a"], [2]))
    )
    unwanted = pl.DataFrame({"pack_id": "a", "day": [day(2), day(3)]})
    files = without_pack_days(tmp_path, [untouched, shared, whole], unwanted)

    left = scan(tmp_path, "estimates", files).select("pack_id", "day").collect().rows()
    assert sorted(left) == [("a", day(1)), ("b", day(1)), ("b", day(2)), ("b", day(3))]
    assert len(files) == 2
    assert files[0] == untouched
    assert scan(tmp_path, "estimates", [shared]).collect().height == 4  # older generations still read it


def test_an_added_column_is_null_in_older_files_and_a_dropped_column_or_relation_is_passed_over(tmp_path):
    old, new = (write_rows(tmp_path, "estimates", estimates(days=[n]).with_columns(gain=0.25))[0] for n in (1, 2))
    pl.read_parquet(old.path(tmp_path)).rename({"gain": "dropped"}).write_parquet(old.path(tmp_path))
    files = [replace(old, layout="earlier", checksum=None), new]

    assert scan(tmp_path, "estimates", files).collect()["gain"].to_list() == [None, 0.25]
    (tmp_path / "stored/dropped").mkdir()
    files = without_pack_days(tmp_path, [*files, replace(new, relation="dropped")], estimates(["other"], [2]))
    publish(Warehouse.at(tmp_path), files, Thresholds(), "UTC")
    with connect(tmp_path) as connection:
        assert connection.sql("SELECT gain FROM covariance_history ORDER BY day").fetchall() == [(None,), (0.25,)]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(0, 5)), min_size=1, max_size=6))
def test_a_repeated_key_is_found_in_whatever_order_the_rows_come(keys):
    schema = stored_schemas()["pack_history"]
    rows = pl.DataFrame(keys, ["pack_id", "timestamp"], orient="row").with_columns(day=day(1))
    repeating = {pack_id for pack_id, time in keys if keys.count((pack_id, time)) > 1}
    assert offending_packs(conform(rows, schema).to_arrow(), schema).keys() == repeating
