"""The sheets of an xlsx workbook."""

import io
import re
from collections.abc import Iterator, Sequence
from zipfile import ZipFile

import fastexcel
import polars as pl

from lfpcore.tabular.header import MOST_TITLE_ROWS, Header, find_header
from lfpcore.tabular.limits import LARGEST_HELD_BYTES, MOST_SHEET_CELLS
from lfpcore.tabular.table import Batch, Table, TableError

_CELL_COLUMN = re.compile(rb' r="([A-Z]{1,7})\d')
_CELL_ROW = re.compile(rb' r="[A-Z]*(\d{1,10})"')


class SheetTable(Table):
    def __init__(self, member: str, sheet: str, cells: pl.DataFrame, header: Header) -> None:
        super().__init__(member, header.names)
        self.sheet = sheet
        self._cells = cells.slice(header.first_data_row)
        self.decimal_mark = ",."  # true numbers come with a point; typed ones may have either

    def batches(self, columns: Sequence[str]) -> Iterator[Batch]:
        if self._cells.height:
            yield {name: self._cells.to_series(self.columns.index(name)).to_arrow() for name in columns}


def sheets(member: str, content: bytes) -> Iterator[Table]:
    """Each sheet that has a header."""
    _require_modest(content)
    workbook = fastexcel.read_excel(content)
    for name in workbook.sheet_names:
        cells = workbook.load_sheet(name, header_row=None, dtypes="string").to_polars()
        rows = [[field or "" for field in row] for row in cells.head(MOST_TITLE_ROWS).rows()]
        if header := find_header(rows):
            yield SheetTable(member, name, cells, header)


def _require_modest(content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so a single far-off cell can ask for gigabytes."""
    with ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > LARGEST_HELD_BYTES:
            raise TableError(f"unpacks to more than the limit of {LARGEST_HELD_BYTES // 2**20} MB; save it as CSV.")
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            rows = columns = 0
            with archive.open(name) as sheet:
                overlap = b""
                while block := sheet.read(2**22):
                    xml, overlap = overlap + block, block[-32:]
                    rows = max([rows, *map(int, set(_CELL_ROW.findall(xml)))])
                    columns = max([columns, *map(_column_number, set(_CELL_COLUMN.findall(xml)))])
                    if rows * columns > MOST_SHEET_CELLS:
                        raise TableError(
                            f"has a sheet that spans more than the limit of {MOST_SHEET_CELLS:,} cells; save it as CSV."
                        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
