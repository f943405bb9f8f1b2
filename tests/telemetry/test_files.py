import pytest

from lfpcore.config.sources import Source
from lfpcore.telemetry.files import list_files
from tests.telemetry.samples import written

NAMES = (
    "a.csv",
    "b.log",
    "deep/c.PARQUET",
    "deep/~$c.xlsx",
    ".partial/d.csv",
    "README.txt",
    "ocv.csv",
    "out/e.parquet",
)


@pytest.mark.parametrize(
    ("path", "found"),
    [
        ("{}", ["a.csv", "deep/c.PARQUET"]),
        ("file://{}/deep", ["deep/c.PARQUET"]),
        ("{}/*", ["a.csv", "deep/c.PARQUET"]),
        ("{}/**/*.log", ["b.log"]),
        ("{}/b.log", ["b.log"]),
    ],
)
def test_tables_are_found_and_the_rest_is_left(tmp_path, path, found):
    for name in NAMES:
        written(tmp_path, "", name)
    (tmp_path / "deep/loop").symlink_to(tmp_path / "deep")
    files = list_files([Source(path=path.format(tmp_path))], exclude=[tmp_path / "out", tmp_path / "ocv.csv"])
    assert [file.path for file in files] == [str(tmp_path / name) for name in found]


def test_the_fingerprint_follows_the_file_and_the_way_it_is_read(tmp_path):
    def fingerprint(**settings):
        return list_files([Source(path=str(tmp_path), **settings)])[0].fingerprint

    written(tmp_path, "a")
    first = fingerprint()
    assert fingerprint() == first != fingerprint(positive_current="discharge")
    written(tmp_path, "ab")
    assert fingerprint() != first
