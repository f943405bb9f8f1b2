"""What must hold of the tables before they are published."""

from collections.abc import Iterator

import duckdb

from lfpcore.errors import LfpcoreError
from lfpcore.store.quoting import identifier, literal
from lfpcore.store.schema import Column, Schema, published_schemas
from lfpcore.store.scripts import load_scripts


class CheckError(LfpcoreError):
    """A table breaks its declaration in schemas/ or a rule in sql/checks/."""


def run_checks(connection: duckdb.DuckDBPyConnection) -> None:
    """Views are not scanned: they grow without end, and their rows were checked when they were stored."""
    for mart in load_scripts("marts"):
        if (schema := published_schemas()[mart.name]).storage == "table":
            check_schema(connection, schema)
    for script in load_scripts("checks"):
        _expect_no_rows(connection, script.select, f"the check {script.label} found")


def check_schema(connection: duckdb.DuckDBPyConnection, schema: Schema) -> None:
    table = identifier(schema.name)
    cases = " ".join(
        f"WHEN {broken} THEN {literal(f'{name} {words}')}"
        for name, column in schema.columns.items()
        for words, broken in _rules(identifier(name), column)
    )
    if cases:
        offending = f"SELECT CASE {cases} END AS broken_rule, * FROM {table} WHERE broken_rule IS NOT NULL"
        _expect_no_rows(connection, offending, f"{schema.name} breaks its schema in")
    if key := ", ".join(map(identifier, schema.key)):
        repeated = f"SELECT {key} FROM {table} GROUP BY {key} HAVING count(*) > 1"
        _expect_no_rows(connection, repeated, f"{schema.name} repeats the key")


def _rules(value: str, column: Column) -> Iterator[tuple[str, str]]:
    if column.required:
        yield "is missing", f"{value} IS NULL"
    if column.type in ("DOUBLE", "FLOAT"):
        yield "is not finite", f"NOT isfinite({value})"
    if column.min is not None:
        yield f"is below {column.min}", f"{value} < {column.min}"
    if column.max is not None:
        yield f"is above {column.max}", f"{value} > {column.max}"
    if column.values is not None:
        yield "has an undeclared value", f"{value} NOT IN ({', '.join(map(literal, column.values))})"


def _expect_no_rows(connection: duckdb.DuckDBPyConnection, select: str, complaint: str) -> None:
    rows = connection.execute(f"SELECT offending::VARCHAR FROM ({select}\n) AS offending LIMIT 1").fetchall()
    if rows:
        raise CheckError(f"Nothing was published, because {complaint} {rows[0][0]}.")
