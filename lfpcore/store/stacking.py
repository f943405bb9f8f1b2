"""The rows of many pack-days as one Arrow table, in the form in which a stored relation is written.

Each column is built once, and straight from its bytes: a data frame costs more by the call than by the row, and
`pa.array` would import pandas.
"""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import cache
from itertools import accumulate, chain
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import ArrayLike

from lfpcore.store.frames import polars_schema, require_declared
from lfpcore.store.schema import stored_schemas

Columns = Mapping[str, Any]  # arrays or lists of one length; a column of lists is a matrix
Piece = tuple[str, date, Columns]  # some rows of one pack and day

CODED_TEXT = pa.dictionary(pa.int32(), pa.large_string())
_EPOCH, _DAY = date(1970, 1, 1), np.timedelta64(1, "D")
_NUMBERS = {
    pa.float32(): np.float32,
    pa.float64(): np.float64,
    pa.int32(): np.int32,
    pa.int64(): np.int64,
    pa.bool_(): np.bool_,
    pa.date32(): np.int32,
    pa.timestamp("us", "UTC"): np.int64,
}


@cache
def arrow_schema(relation: str) -> pa.Schema:
    """A history repeats each id for all the times of a day, so its ids are coded."""
    schema = stored_schemas()[relation]
    plain = pl.DataFrame(schema=polars_schema(schema)).to_arrow().schema
    if "timestamp" not in schema.columns:
        return plain
    coded = {name for name, column in schema.columns.items() if column.type == "VARCHAR" and column.required}
    return pa.schema(field.with_type(CODED_TEXT) if field.name in coded else field for field in plain)


def table_of(relation: str, frame: pl.DataFrame) -> pa.Table:
    """Of rows that already conform."""
    return frame.to_arrow().cast(arrow_schema(relation))


def height(piece: Columns) -> int:
    return len(next(iter(piece.values()), ()))


def stacked(relation: str, pieces: Sequence[Piece]) -> pa.Table:
    """What is absent, NaN or infinite becomes NULL."""
    pack_ids, days, columns = zip(*pieces, strict=True)
    require_declared(stored_schemas()[relation], set().union(*columns))
    schema, heights = arrow_schema(relation), list(map(height, columns))
    codes = {pack_id: code for code, pack_id in enumerate(dict.fromkeys(pack_ids))}
    owners = _array(_joined([codes[pack_id] for pack_id in pack_ids], heights, np.int32), pa.int32())
    packs = pa.DictionaryArray.from_arrays(owners, _texts(list(codes)), safe=False)
    arrays = {
        "pack_id": packs.cast(schema.field("pack_id").type),
        "day": _array(_joined([day.toordinal() - _EPOCH.toordinal() for day in days], heights, np.int32), pa.date32()),
    }
    for name, wanted in zip(schema.names, schema.types, strict=True):
        if name not in arrays:
            arrays[name] = _column([piece.get(name) for piece in columns], heights, wanted)
    return pa.Table.from_arrays([arrays[name] for name in schema.names], schema=schema)


def _column(parts: list[Any], heights: list[int], wanted: pa.DataType) -> pa.Array:
    """A part that is None is a piece without this column."""
    if wanted == pa.date32():
        parts = [None if part is None else (np.asarray(part, "M8[D]") - np.datetime64(_EPOCH)) / _DAY for part in parts]
    if wanted in _NUMBERS:
        return _numbers(parts, heights, wanted)
    if wanted == CODED_TEXT and all(isinstance(part, pa.DictionaryArray) for part in parts):
        return pa.concat_arrays(parts)
    if pa.types.is_large_list(wanted):
        ends = np.cumsum(np.repeat([0, *(part.shape[1] for part in parts)], [1, *heights]))
        values = _array(np.concatenate(parts, axis=None, dtype=np.float64), wanted.value_type)
        return pa.LargeListArray.from_arrays(_array(ends, pa.int64()), values)
    rows = [row for part, n in zip(parts, heights, strict=True) for row in ([None] * n if part is None else part)]
    return _blobs(rows, wanted) if pa.types.is_large_binary(wanted) else _texts(rows).cast(wanted)


def _numbers(parts: list[Any], heights: list[int], wanted: pa.DataType) -> pa.Array:
    dtype = np.dtype(_NUMBERS[wanted])
    if dtype.kind != "f" and all(isinstance(part, np.ndarray) and part.dtype.kind == dtype.kind for part in parts):
        return _array(np.concatenate(parts, dtype=dtype), wanted)
    # Double precision holds any count, and any time in microseconds, exactly.
    with np.errstate(over="ignore"):
        values = _joined(parts, heights, dtype.type if dtype.kind == "f" else np.float64)
    known = np.isfinite(values)
    return _array(values if dtype.kind == "f" else np.where(known, values, 0.0).astype(dtype), wanted, known)


def _joined(parts: list[Any], heights: list[int], dtype: type) -> np.ndarray:
    """A single value stands for all the rows of its part, and None for NaN."""
    if (kinds := set(map(type, parts))) == {np.ndarray}:
        return np.concatenate(parts, dtype=dtype, casting="unsafe")
    if kinds == {list}:
        return np.array(list(chain.from_iterable(parts)), dtype)
    values: np.ndarray = np.empty(sum(heights), dtype)
    for part, end, rows in zip(parts, accumulate(heights), heights, strict=True):
        values[end - rows : end] = np.nan if part is None else part
    return values


def _texts(rows: list[str | None]) -> pa.Array:
    return _blobs([None if text is None else text.encode() for text in rows], pa.large_string())


def _blobs(rows: list[bytes | None], wanted: pa.DataType) -> pa.Array:
    blobs = [blob or b"" for blob in rows]
    buffers = _bits([blob is not None for blob in rows]), np.cumsum([0, *map(len, blobs)]), b"".join(blobs)
    return pa.Array.from_buffers(wanted, len(rows), list(map(pa.py_buffer, buffers)))


def _array(values: np.ndarray, wanted: pa.DataType, known: np.ndarray | None = None) -> pa.Array:
    data = pa.py_buffer(_bits(values) if values.dtype == np.bool_ else values)
    return pa.Array.from_buffers(wanted, len(values), [None if known is None else pa.py_buffer(_bits(known)), data])


def _bits(flags: ArrayLike) -> np.ndarray:
    return np.packbits(np.asarray(flags), bitorder="little")
