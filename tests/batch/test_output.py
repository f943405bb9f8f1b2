import polars as pl
import pyarrow.parquet as pq
from polars.testing import assert_frame_equal

from lfpcore.batch.calculation import output
from lfpcore.store.files import scan
from tests.store.rows import day, estimates


def test_rows_stream_into_few_files_that_know_their_days(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "ROW_GROUP_BYTES", 1)
    monkeypatch.setattr(output, "_LARGEST_FILE_BYTES", 200)
    with output.Output(tmp_path) as rows:
        for number in range(1, 8):
            piece = estimates(days=[number]).with_columns(pl.col("timestamp").dt.epoch("us")).to_dict(as_series=False)
            assert rows.add_checked([("a", day(number), {"estimates": [piece]})]) == {}
        files = rows.finish()
    assert 1 < len(files) < 7
    for file in files:
        days = scan(tmp_path, "estimates", [file]).collect()["day"]
        assert (file.first_day, file.last_day, file.rows) == (days.min(), days.max(), len(days))
        assert pq.read_metadata(file.path(tmp_path)).num_row_groups == file.rows
    expected = estimates(days=range(1, 8))
    assert_frame_equal(
        scan(tmp_path, "estimates", files).select(expected.columns).collect(), expected, check_dtypes=False
    )
