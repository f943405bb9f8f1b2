import pytest

from lfpcore.config.sources import Source
from lfpcore.telemetry.naming import in_natural_order, pack_name


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("/site/bus7.csv", "bus7"),
        ("/site/007.parquet", "007"),
        ("/site/bus7_2026-01-13.csv.gz", "bus7"),
        ("/site/bus7_part2.csv", "bus7"),
        ("/site/UCam__A0001__20241031_001.bdf.csv", "UCam__A0001"),
        ("/site/bus7/2026/01/2026-01-13T10.parquet", "bus7"),
        ("/site/bus7/date=2026-01-13/part-0.parquet", "bus7"),
        ("/site/bus7/0b1c6e1ad0f34f5f8f0a3c2d1e4b5a69-0.parquet", "bus7"),
        ("/site/pack_id=A%2F7/day=3/x.parquet", "A/7"),
    ],
)
def test_a_pack_is_named_by_its_path(path, name):
    assert pack_name(path, Source(path="/site")) == name


def test_a_pattern_picks_the_name():
    assert pack_name("/hall 2/rack 11/v.csv", Source(path="/", pack_from_path=r"hall (\d+)/rack (\d+)")) == "2-11"


def test_numbers_in_names_sort_by_size():
    assert in_natural_order(["m2-c1", "m1-c10", "m1-c2", "m1-c2"]) == ("m1-c2", "m1-c10", "m2-c1")
