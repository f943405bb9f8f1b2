"""Parquet and Arrow files."""

import json
from collections.abc import Iterator, Sequence
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from lfpcore.tabular.numbers import is_text
from lfpcore.tabular.table import BATCH_VALUES, Batch, Table, arrays_of

_NANOSECONDS_IN = {"milliseconds": 1_000_000, "microseconds": 1000, "nanoseconds": 1}
_BUFFER_BYTES = 2**20
_BUFFERS_BYTES = 64 * 2**20  # of all columns together

# A wide row group of about a day is read a column at a time: pages of all columns together would take more memory.
_MANY_COLUMNS = 32
_MOST_ROWS_BY_COLUMN = 300_000
_MOST_VALUES_BY_COLUMN = 300_000_000


class _RowGroup:
    def __init__(self, file: pq.ParquetFile, number: int) -> None:
        self._file, self._number = file, number

    def __getitem__(self, column: str) -> pa.Array:
        read = self._file.read_row_group(self._number, [column], use_threads=False).column(0)
        return read.chunk(0) if read.num_chunks == 1 else read.combine_chunks()


class ParquetTable(Table):
    def __init__(self, member: str, stream: IO[bytes], metadata: pq.FileMetaData | None = None) -> None:
        self._stream = stream
        self.metadata = metadata or pq.read_metadata(stream)
        self.schema = self.metadata.schema.to_arrow_schema()
        self.row_groups: Sequence[int] = range(self.metadata.num_row_groups)  # those that `batches` reads
        super().__init__(member, self.schema.names)

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        text = [name for name in columns if self.schema.field(name).type in (pa.string(), pa.large_string())]
        file = pq.ParquetFile(
            self._stream,
            metadata=self.metadata,
            read_dictionary=text,
            buffer_size=min(_BUFFER_BYTES, _BUFFERS_BYTES // len(columns)),
            pre_buffer=False,
            page_checksum_verification=True,
        )
        rows = BATCH_VALUES // max(len(columns), 16)
        sizes = [self.metadata.row_group(group).num_rows for group in self.row_groups]
        most_rows = min(_MOST_ROWS_BY_COLUMN, _MOST_VALUES_BY_COLUMN // len(columns))
        if len(columns) > _MANY_COLUMNS and rows < max(sizes, default=0) <= most_rows:
            yield from (_RowGroup(file, group) for group, size in zip(self.row_groups, sizes, strict=True) if size)
            return
        for batch in file.iter_batches(rows, list(self.row_groups), list(columns), use_threads=False):
            if batch.num_rows:
                yield arrays_of(batch)

    def is_text(self, column: str) -> bool:
        return is_text(self.schema.field(column).type)

    def time_span_us(self, row_group: int, column: str) -> tuple[int, int] | None:
        """The bounds of a timestamp column, in microseconds since 1970."""
        bounds = self.bounds(row_group, column)
        if bounds is None or bounds.logical_type.type != "TIMESTAMP":
            return None
        nanoseconds = _NANOSECONDS_IN[json.loads(bounds.logical_type.to_json())["timeUnit"]]
        return bounds.min_raw * nanoseconds // 1000, bounds.max_raw * nanoseconds // 1000

    def bounds(self, row_group: int, column: str) -> pq.Statistics | None:
        """A column's lowest and highest value, if the writer recorded them and no value is null."""
        if self.metadata.num_columns != len(self.columns):  # nested columns are numbered otherwise
            return None
        statistics = self.metadata.row_group(row_group).column(self.schema.get_field_index(column)).statistics
        if statistics is not None and statistics.has_min_max and statistics.null_count == 0:
            return statistics
        return None


class ArrowTable(Table):
    """The IPC file format (Feather), or the IPC stream format."""

    def __init__(self, member: str, stream: IO[bytes], is_stream: bool) -> None:
        self._stream = stream
        self._open = pa.ipc.open_stream if is_stream else pa.ipc.open_file
        self.schema = self._reader().schema
        super().__init__(member, self.schema.names)

    def is_text(self, column: str) -> bool:
        return is_text(self.schema.field(column).type)

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        reader, rows = self._reader(), BATCH_VALUES // max(len(columns), 16)
        is_file = isinstance(reader, pa.ipc.RecordBatchFileReader)
        for batch in map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader:
            wanted = batch.select(list(columns))
            wanted.validate(full=True)  # the format has no checksum, and a damaged offset would crash the process
            for first in range(0, batch.num_rows, rows):
                yield arrays_of(wanted.slice(first, rows))

    def _reader(self) -> pa.ipc.RecordBatchFileReader | pa.ipc.RecordBatchStreamReader:
        self._stream.seek(0)
        return self._open(self._stream)
