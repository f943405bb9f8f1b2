"""Stacked columns against the same rows in polars."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from lfpcore.health.ids import repeated
from lfpcore.store.frames import conform, polars_schema
from lfpcore.store.limits import offending_packs
from lfpcore.store.schema import stored_schemas
from lfpcore.store.stacking import stacked
from tests.store.rows import day

MICROSECONDS_NOW = 1_797_741_568_123_457


def values_of(kind, rows, random):
    if kind == "VARCHAR":
        return random.permutation(["it's", "007", "Zelle ä", ""])[:rows].tolist()
    if kind == "DATE":
        return random.choice(np.array(["2031-05-17", "1969-12-31", "NaT"], "datetime64[D]"), rows)
    if kind == "DOUBLE[]":
        return random.normal(size=(rows, 3))
    if kind in ("FLOAT", "DOUBLE"):
        values = random.choice([0.1, -2.5, np.nan, np.inf, 1e300], rows)
    else:
        values = random.integers(0, 2, rows) + MICROSECONDS_NOW * (kind == "TIMESTAMPTZ")
        values = values.astype(bool) if kind == "BOOLEAN" else values
    return values if random.random() < 0.5 else [*values.tolist()[1:], None]


@pytest.mark.parametrize("relation", ["estimates", "cell_measures", "pack_measures", "reference_versions"])
@settings(derandomize=True, deadline=None, max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_stacked_rows_equal_conformed_ones(relation, seed):
    random, schema, pieces = np.random.default_rng(seed), stored_schemas()[relation], []
    for number, rows in enumerate(random.integers(1, 4, 3)):
        kinds = {name: column.type for name, column in schema.columns.items() if name not in ("pack_id", "day")}
        given_kinds = {name: kind for name, kind in kinds.items() if kind == "DOUBLE[]" or random.random() < 0.8}
        columns = {name: values_of(kind, rows, random) for name, kind in given_kinds.items()}
        pieces.append((f"pack {number % 2}", day(1 + number), columns))
    frames = [pl.DataFrame(piece).with_columns(pack_id=pl.lit(pack), day=date) for pack, date, piece in pieces]
    found = pl.DataFrame(stacked(relation, pieces)).cast(polars_schema(schema))
    assert_frame_equal(found, pl.concat(conform(frame, schema) for frame in frames), check_exact=True)


def test_each_piece_keeps_its_own_coded_ids():
    ids = [("b", "a"), ("c", "a"), ("b", "a")]
    pieces = [("p", day(1), {"cell_id": repeated(each, 2)}) for each in ids]
    assert "".join(stacked("voltage_history", pieces)["cell_id"].to_pylist()) == "bbaaccaabbaa"


def test_an_undeclared_column_is_refused():
    with pytest.raises(ValueError, match="sco"):
        stacked("estimates", [("p", day(1), {"sco": [0.5]})])


@pytest.mark.parametrize(("ids", "offenders"), [(("a", "b"), set()), (("a", "a"), {"p"})])
def test_a_history_in_which_two_cells_share_an_id_is_refused(ids, offenders):
    columns = {"cell_id": repeated(ids, 3), "timestamp": np.tile([1, 2, 3], 2)}
    rows = stacked("voltage_history", [("p", day(1), columns)])
    assert offending_packs(rows, stored_schemas()["voltage_history"]).keys() == offenders
