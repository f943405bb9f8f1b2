"""Rows on their way to a stored relation: given their declared shape."""

from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from lfpcore.store.schema import Schema, stored_schemas

_TYPES: dict[str, pl.DataType] = {
    "VARCHAR": pl.String(),
    "BOOLEAN": pl.Boolean(),
    "INTEGER": pl.Int32(),
    "BIGINT": pl.Int64(),
    "FLOAT": pl.Float32(),
    "DOUBLE": pl.Float64(),
    "DATE": pl.Date(),
    "TIMESTAMPTZ": pl.Datetime("us", "UTC"),
    "BLOB": pl.Binary(),
}


def polars_schema(schema: Schema) -> dict[str, pl.DataType]:
    return {name: _polars_type(column.type) for name, column in schema.columns.items()}


def frame_of(relation: str, rows: Sequence[dict[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=polars_schema(stored_schemas()[relation]))


def conform(frame: pl.DataFrame, schema: Schema) -> pl.DataFrame:
    """The declared columns, in their order and types. What is absent, NaN or infinite becomes NULL."""
    require_declared(schema, frame.columns)
    types = polars_schema(schema)
    if frame.is_empty():
        return pl.DataFrame(schema=types)
    found = frame.schema
    columns = [_conformed(name, found.get(name), wanted).alias(name) for name, wanted in types.items()]
    return frame.with_columns(columns).select(*types)


def require_declared(schema: Schema, names: Iterable[str]) -> None:
    if undeclared := sorted(set(names) - schema.columns.keys()):
        raise ValueError(f"schemas/stored/{schema.name}.toml does not declare {', '.join(undeclared)}.")


def _polars_type(name: str) -> pl.DataType:
    return pl.List(_polars_type(name[:-2])) if name.endswith("[]") else _TYPES[name]


def _conformed(name: str, found: pl.DataType | None, wanted: pl.DataType) -> pl.Expr:
    if found is None:
        return pl.lit(None, wanted)
    values = pl.col(name)
    if found.is_float() and not wanted.is_float():
        return pl.when(values.is_finite()).then(values).cast(wanted)
    values = values.cast(wanted)
    return pl.when(values.is_finite()).then(values) if wanted.is_float() else values
