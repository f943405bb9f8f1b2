"""The SQL runner: from the stored relations, through sql/, to the tables that schemas/ declares."""

import glob
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import duckdb
import polars as pl

from lfpcore.config.thresholds import Thresholds
from lfpcore.errors import LfpcoreError
from lfpcore.resources import resource
from lfpcore.store.acknowledgements import apply_acknowledgements, read_acknowledgements
from lfpcore.store.checks import run_checks
from lfpcore.store.frames import conform
from lfpcore.store.manifest import StoredFile
from lfpcore.store.quoting import identifier, literal
from lfpcore.store.reader import ROOT_VARIABLE, prepare
from lfpcore.store.schema import Schema, published_schemas, stored_schemas
from lfpcore.store.scripts import Script, in_running_order, load_scripts, macros, union_of
from lfpcore.store.symptoms import SYMPTOMS, SymptomCache

# Each reads those before it.
_HINDSIGHT = ("revised_days", "revised_soc", "revised_estimates", "revised_cells", "revised_packs")
_FEW_FILES = 48  # their footers are read in a twentieth of a second
_MOST_GROUPS = 48  # more would make a query slow to plan


def build_database(path: Path, root: Path, files: Sequence[StoredFile], thresholds: Thresholds, timezone: str) -> None:
    """Write and check one generation's database. The old storage format lets older clients open it."""
    with duckdb.connect(path, config={"storage_compatibility_version": "v1.0.0"}) as connection:
        prepare(connection, timezone)
        connection.execute("SET parquet_metadata_cache = true")  # each rule reads the same files
        connection.execute("BEGIN; CREATE SCHEMA stored")
        folder = f"coalesce(getvariable({literal(ROOT_VARIABLE)}), {literal(glob.escape(str(root)))})"
        for schema in stored_schemas().values():
            own_files = [file for file in files if file.relation == schema.name]
            _create_stored(connection, "VIEW", schema, _file_reads(schema, own_files, folder))
        _build_marts(connection, thresholds, SymptomCache(root / ".cache", files, rules_digest(thresholds) + timezone))
        apply_acknowledgements(connection, read_acknowledgements(root))
        run_checks(connection)
        # DuckDB 2 stores a view's if() as a call of a function, which older clients lack.
        connection.execute('CREATE MACRO "if"(test, yes, no) AS CASE WHEN test THEN yes ELSE no END')
        connection.execute("COMMIT; CHECKPOINT")


def build_in_memory(
    stored: Mapping[str, pl.DataFrame | Sequence[Path]],
    thresholds: Thresholds | None = None,
    timezone: str = "UTC",
    check: bool = True,
) -> duckdb.DuckDBPyConnection:
    """The same tables from frames or parquet files, for trying out rules. A relation that is left out is empty."""
    connection = duckdb.connect()
    prepare(connection, timezone)
    connection.execute("CREATE SCHEMA stored")
    for name in sorted(stored.keys() | stored_schemas().keys()):
        schema, rows = stored_schemas()[name], stored.get(name, pl.DataFrame())
        if not isinstance(rows, pl.DataFrame):
            rows = pl.concat(map(pl.read_parquet, rows), how="diagonal_relaxed")
        connection.register("given", conform(rows, schema).to_arrow())
        _create_stored(connection, "TABLE", schema, ["FROM given"])
    connection.unregister("given")
    _build_marts(connection, thresholds or Thresholds())
    if check:
        run_checks(connection)
    return connection


def rules_digest(thresholds: Thresholds) -> str:
    """A digest that changes whenever the same stored files would give other tables."""
    scripts = macros(), load_scripts("hindsight", "rules", "staging", "marts")
    rules = (scripts, published_schemas(), stored_schemas(), thresholds.model_dump())
    return hashlib.sha256(repr(rules).encode()).hexdigest()[:16]


def _file_reads(schema: Schema, files: Sequence[StoredFile], folder: str) -> list[str]:
    """Reads by layout, since matching columns by name would open every file for every query."""
    reads = []
    for layout in sorted({file.layout for file in files}):
        for group, condition in _spans_of_days(schema, [file for file in files if file.layout == layout]):
            paths = ", ".join(f"{folder} || {literal(f'/{file.path(Path())}')}" for file in group)
            reads.append(f"FROM read_parquet([{paths}], hive_partitioning = false) {condition}")
    if any(file.layout != schema.layout for file in files) or not files:
        nulls = ", ".join(f"NULL::{column.type} AS {identifier(name)}" for name, column in schema.columns.items())
        reads.append(f"SELECT {nulls} WHERE false")
    return reads


def _spans_of_days(schema: Schema, files: list[StoredFile]) -> Iterator[tuple[list[StoredFile], str]]:
    """Groups of files, each with a condition that all its rows meet. A query of other days then never opens them."""
    if len(files) <= _FEW_FILES or "day" not in schema.columns or not schema.columns["day"].required:
        yield files, ""
        return
    files = sorted(files, key=lambda file: file.last_day or date.max)
    size = max(_FEW_FILES, len(files) // _MOST_GROUPS)
    for group in (files[first : first + size] for first in range(0, len(files), size)):
        first_day = min(file.first_day or date.min for file in group)
        yield group, f"WHERE day BETWEEN DATE '{first_day}' AND DATE '{group[-1].last_day or date.max}'"


def _create_stored(connection: duckdb.DuckDBPyConnection, kind: str, schema: Schema, reads: list[str]) -> None:
    _create(connection, kind, f"stored.{identifier(schema.name)}", schema, " UNION ALL BY NAME ".join(reads))


def _build_marts(
    connection: duckdb.DuckDBPyConnection, thresholds: Thresholds, cache: SymptomCache | None = None
) -> None:
    _create_thresholds(connection, thresholds)
    connection.execute(macros())
    for name in _HINDSIGHT:
        select = resource(f"sql/hindsight/{name}.sql").read_text(encoding="utf-8")
        connection.execute(f"CREATE VIEW stored.{name} AS {select}")
        columns = dict.fromkeys(map(identifier, connection.sql(f"FROM stored.{name}").columns), "Internal.")
        _comment(connection, "VIEW", f"stored.{name}", select.splitlines()[0].removeprefix("-- "), columns)
    rules, scripts = load_scripts("rules"), {script.name: script for script in load_scripts("staging", "marts")}
    select = f"WITH every_rule AS ({union_of(rules)}) FROM (\n{scripts[SYMPTOMS].select}\n)"
    scripts[SYMPTOMS] = replace(scripts[SYMPTOMS], select=select)
    try:
        ordered = in_running_order(connection, list(scripts.values()))
    except LfpcoreError:
        in_running_order(connection, rules)  # a rule's syntax error is reported under its own name
        raise
    for script in ordered:
        try:
            if script.name == SYMPTOMS and cache:
                connection.execute("COMMIT")  # after an error within a transaction, no rule could be tried alone
                cache.create_table(connection, scripts)
                connection.execute("BEGIN")
            else:
                _run(connection, script)
        except duckdb.Error as error:
            unbound = script.name == SYMPTOMS and isinstance(error, duckdb.BinderException | duckdb.CatalogException)
            label = (unbound and _faulty_rule(connection, rules)) or script.label
            raise LfpcoreError(f"Nothing was published, because {label} failed: {error}") from error


def _faulty_rule(connection: duckdb.DuckDBPyConnection, rules: list[Script]) -> str | None:
    for rule in rules:
        try:
            connection.execute(f"DESCRIBE {union_of([rule])}")
        except duckdb.Error:
            return rule.label
    return None


def _run(connection: duckdb.DuckDBPyConnection, script: Script) -> None:
    name = identifier(script.name)
    if script.folder == "marts":
        schema = published_schemas()[script.name]
        _create(connection, schema.storage, name, schema, script.select)
    else:
        connection.execute(f"CREATE TEMP {'TABLE' if script.materialized else 'VIEW'} {name} AS {script.select}")


def _create(connection: duckdb.DuckDBPyConnection, kind: str, name: str, schema: Schema, select: str) -> None:
    """A relation with exactly the declared columns, types and comments."""
    columns = {identifier(column_name): column for column_name, column in schema.columns.items()}
    casts = ", ".join(f"CAST({quoted} AS {column.type}) AS {quoted}" for quoted, column in columns.items())
    connection.execute(f"CREATE {kind} {name} AS SELECT {casts} FROM ({select}\n)")
    _comment(connection, kind, name, schema.description, {quoted: c.comment for quoted, c in columns.items()})


def _create_thresholds(connection: duckdb.DuckDBPyConnection, thresholds: Thresholds) -> None:
    values, fields = thresholds.model_dump(), type(thresholds).model_fields
    columns = [f"?{'::DOUBLE' * isinstance(value, float)} AS {identifier(name)}" for name, value in values.items()]
    connection.execute(f"CREATE TABLE thresholds AS SELECT {', '.join(columns) or 'NULL'}", list(values.values()))
    comments = {identifier(name): field.description or "" for name, field in fields.items()}
    _comment(connection, "TABLE", "thresholds", "The limits that the flag rules applied: one row.", comments)


def _comment(connection: duckdb.DuckDBPyConnection, kind: str, name: str, text: str, columns: dict[str, str]) -> None:
    statements = [f"COMMENT ON {kind} {name} IS {literal(text)}"]
    statements += [f"COMMENT ON COLUMN {name}.{column} IS {literal(words)}" for column, words in columns.items()]
    connection.execute(";".join(statements))
