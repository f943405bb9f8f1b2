import pytest
from pydantic import ValidationError

from lfpcore.config.fleet import Config


def capacity_of(config, pack_id):
    return config.cell_type(config.pack(pack_id)).capacity_ah


def test_a_packs_own_section_comes_before_a_pattern_and_the_default():
    config = Config(
        cell_types={"default": {"capacity_ah": 280}, "bus": {"capacity_ah": 505}},
        packs={"bus-*": {"cell_type": "bus"}, "bus-7": {"cell_type": "bus", "capacity_ah": 400}},
    )
    assert [capacity_of(config, pack_id) for pack_id in ("bus-1", "bus-7", "site")] == [505, 400, 280]


def test_the_only_cell_type_is_the_default():
    assert capacity_of(Config(cell_types={"eve": {"capacity_ah": 280}}), "any") == 280


def test_a_mistyped_cell_type_is_refused():
    with pytest.raises(ValidationError, match="did you mean 'eve280'"):
        Config(cell_types={"eve280": {}}, packs={"a": {"cell_type": "eve28"}})
