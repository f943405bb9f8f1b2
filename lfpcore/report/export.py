"""A query's rows as a file: CSV, JSON or parquet. DuckDB streams them, so a result need not fit in memory."""

import shutil
import tempfile
from pathlib import Path
from typing import BinaryIO

from duckdb import DuckDBPyConnection, DuckDBPyRelation

from lfpcore.store.quoting import identifier, literal

_CSV = "FORMAT csv, HEADER"
FORMATS = {"csv": _CSV, "csv-excel": _CSV, "csv-raw": _CSV, "json": "FORMAT json, ARRAY", "parquet": "FORMAT parquet"}

_FORMULA_STARTS = "=+-@\t\r\n"  # OWASP's list for CSV injection
_BYTE_ORDER_MARK = "\ufeff".encode()  # without it, Excel reads UTF-8 as the system's legacy encoding


def export(connection: DuckDBPyConnection, rows: DuckDBPyRelation, file_format: str, target: BinaryIO) -> None:
    columns = []
    for number, (name, column_type) in enumerate(zip(rows.columns, rows.types, strict=True), start=1):
        value = f"#{number}"
        if file_format in ("csv", "csv-excel"):
            name = f"'{name}" if name[0] in _FORMULA_STARTS else name
            value = _as_text_in_spreadsheets(value) if column_type.id in ("varchar", "enum") else value
        if file_format == "json" and column_type.id in ("float", "double"):
            value = f"CASE WHEN isfinite({value}) THEN {value} END"  # JSON has no NaN
        columns.append(f"{value} AS {identifier(name)}")
    connection.register("lfpcore_result", rows.project(", ".join(columns)))
    with tempfile.TemporaryDirectory(prefix="lfpcore-sql-") as folder:
        path = Path(folder) / "result"
        connection.execute(f"COPY lfpcore_result TO {literal(str(path))} ({FORMATS[file_format]})").fetchall()
        if file_format == "csv-excel":
            target.write(_BYTE_ORDER_MARK)
        with path.open("rb") as result:
            shutil.copyfileobj(result, target)


def _as_text_in_spreadsheets(value: str) -> str:
    """An apostrophe before whatever a spreadsheet would run as a formula."""
    text = f"({value}::VARCHAR)"
    is_formula = f"{text} <> '' AND contains({literal(_FORMULA_STARTS)}, {text}[1])"
    return f"CASE WHEN {is_formula} THEN '''' || {text} ELSE {text} END"
