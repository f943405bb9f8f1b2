import pytest

from lfpcore.store.frames import polars_schema
from lfpcore.store.schema import load_schema, published_schemas, stored_schemas
from lfpcore.store.scripts import load_scripts

CONTRACT = {
    "soc_history": "pack_id cell_id estimator timestamp soc soc_std",
    "covariance_history": "pack_id cell_id estimator timestamp soc_variance",
    "soc_drift": "pack_id cell_id day",
    "integrity_deviations": "pack_id cell_id timestamp",
    "cell_health": "pack_id cell_id day soc soc_offset capacity_ah capacity_std_ah resistance_ohm "
    "self_discharge_pct_per_month",
    "pack_health": "pack_id day soc current_bias_a",
    "flags": "pack_id cell_id kind severity first_day last_day active evidence action",
    "data_quality": "pack_id day problem",
    "runs": "run_id settings",
}


@pytest.mark.parametrize("table", CONTRACT)
def test_the_promised_columns_are_declared(table):
    assert set(CONTRACT[table].split()) <= set(published_schemas()[table].columns)


def test_every_declaration_has_its_sql_and_the_reverse():
    assert {script.name for script in load_scripts("marts")} == set(published_schemas())


def test_stored_relations_have_known_types_and_can_be_replaced_by_pack_and_day():
    for name, schema in stored_schemas().items():
        assert name == "runs" or {"pack_id", "day"} <= set(polars_schema(schema))


def test_key_columns_are_required_unless_they_say_otherwise(tmp_path):
    path = tmp_path / "example.toml"
    path.write_text(
        'description = "An example."\nkey = ["a", "b"]\n[columns]\n'
        'a = { type = "DATE", description = "A." }\n'
        'b = { type = "DATE", description = "B.", required = false }\n'
        'c = { type = "DOUBLE", description = "C.", unit = "V" }\n'
    )
    schema = load_schema(path)
    assert [column.required for column in schema.columns.values()] == [True, False, False]
    assert schema.columns["c"].comment == "C. Unit: V."
