"""Which packs' rows break the limits that schemas/stored/ declares."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
import pyarrow as pa

from lfpcore.store.schema import Column, Schema


def offending_packs(rows: pa.Table, schema: Schema) -> dict[str, str]:
    """The packs with rows that break the declaration, each with one rule that it breaks."""
    if not len(rows):
        return {}
    broken = {
        f"{schema.name}.{name} {words}": where
        for name, column in schema.columns.items()
        for words, where in _broken(rows[name], column)
    }
    if schema.key and not _rises_within_runs(rows, schema.key):
        broken[f"{schema.name} repeats a key"] = pl.DataFrame(rows.select(schema.key)).is_duplicated()
    return {
        pack_id: words
        for words, where in broken.items()
        if where.any()
        for pack_id in pl.Series(rows["pack_id"]).filter(where).unique()
    }


def _broken(values: pa.ChunkedArray, column: Column) -> Iterator[tuple[str, pl.Series]]:
    """Rows are looked at one by one only where the column as a whole leaves its limits."""
    if column.required and values.null_count:
        yield "is missing", pl.Series(values).is_null()
    if column.min is not None and np.fmin.reduce(_stored_numbers(values)) < column.min:
        yield f"is below {column.min}", pl.Series(values) < column.min
    if column.max is not None and np.fmax.reduce(_stored_numbers(values)) > column.max:
        yield f"is above {column.max}", pl.Series(values) > column.max
    if column.values is not None and set(values.unique().to_pylist()) - {None, *column.values}:
        yield "has an undeclared value", ~pl.Series(values).cast(pl.String).is_in(list(column.values))


def _stored_numbers(values: pa.ChunkedArray) -> np.ndarray:
    """Or codes. Where a value is NULL, this has whatever stands in its place."""
    array = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
    dtype = f"{'f' if pa.types.is_floating(array.type) else 'i'}{array.type.byte_width}"
    return np.frombuffer(array.buffers()[1], dtype)[array.offset : array.offset + len(array)]


def _rises_within_runs(rows: pa.Table, key: Sequence[str]) -> bool:
    """A quick proof that a history repeats no key: its rows come in runs of rising times, and no two runs overlap."""
    if "timestamp" not in key or any(rows[name].null_count for name in key):
        return False
    time = _stored_numbers(rows["timestamp"])
    ids = [_stored_numbers(rows[name].dictionary_encode()) for name in key if name != "timestamp"]
    ends = time[1:] <= time[:-1]
    for codes in ids:
        ends |= codes[1:] != codes[:-1]
    last = np.append(np.flatnonzero(ends), len(time) - 1)
    first = np.append(0, last[:-1] + 1)
    order = np.lexsort([time[first], *(codes[first] for codes in ids)])
    earlier, later = last[order[:-1]], first[order[1:]]
    return not np.all([time[later] <= time[earlier], *(codes[later] == codes[earlier] for codes in ids)], axis=0).any()
