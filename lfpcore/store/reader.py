"""Connections to DuckDB."""

import glob
from pathlib import Path

import duckdb

from lfpcore.store.quoting import identifier, literal
from lfpcore.store.warehouse import Warehouse

# The views look for their parquet files under this DuckDB variable, and else where the warehouse was written.
ROOT_VARIABLE = "lfpcore_warehouse"


def connect(folder: Path | str) -> duckdb.DuckDBPyConnection:
    """A read-only connection to the current generation, in the fleet's zone, wherever the folder now is."""
    warehouse = Warehouse.at(folder)
    manifest = warehouse.published()
    connection = duckdb.connect(warehouse.database(manifest.generation), read_only=True)
    prepare(connection, manifest.timezone)
    connection.execute(f"SET VARIABLE {identifier(ROOT_VARIABLE)} = {literal(glob.escape(str(warehouse.root)))}")
    return connection


def prepare(connection: duckdb.DuckDBPyConnection, timezone: str) -> None:
    connection.execute("SET autoinstall_known_extensions = false")
    connection.execute("SET enable_progress_bar = false")
    connection.execute(f"SET TimeZone = {literal(timezone)}")
