"""The first rows of each kind of file in an input."""

import re
from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from lfpcore.arrays import Floats
from lfpcore.config.sources import Source
from lfpcore.tabular.formats import damage_reported, tables
from lfpcore.tabular.header import squashed
from lfpcore.tabular.numbers import to_numbers, to_text
from lfpcore.tabular.table import Table, TableError
from lfpcore.telemetry.files import InputFile, opened
from lfpcore.telemetry.layout import find_layout

_MOST_FILES = 60
_FILES_OF_A_KIND = 6
_ROWS = 500
_NOT_A_READING = re.compile(
    r"limit|allow|set.?point|target|request|status|state$|alarm|warn|(?<![a-z])(id|no|nr|index)$", re.I
)


@dataclass(frozen=True)
class Sample:
    path: str
    columns: tuple[str, ...]
    numbers: dict[str, Floats]  # of the columns that hold numbers; finite
    text: dict[str, pl.Series]  # of the others


def kind_of(path: str) -> str:
    """Files whose paths differ in their digits alone are taken to have the same signals."""
    return re.sub(r"\d+", "0", path)


def take_samples(files: Sequence[InputFile]) -> list[Sample]:
    """What cannot be read is passed over here, and reported by the survey."""
    kinds: dict[str, list[InputFile]] = {}
    for file in files:
        kinds.setdefault(kind_of(file.path), []).append(file)
    chosen = [file for kind in kinds.values() for file in kind[:: len(kind) // _FILES_OF_A_KIND + 1]]
    samples = []
    for file in chosen[:: len(chosen) // _MOST_FILES + 1]:
        with suppress(TableError), damage_reported(), opened(file) as stream:
            for _, table in zip(range(_MOST_FILES), tables(stream, file.source.encoding), strict=False):
                samples.append(_sample(file.path, table))
    return samples


def unread_columns(samples: Sequence[Sample], source: Source) -> list[str]:
    unread: dict[str, None] = {}
    for sample in samples:
        with suppress(TableError):
            layout = find_layout(sample.columns, source)
            read = {"", *layout.time_columns, *layout.pack_id, *layout.value_columns}
            unread |= dict.fromkeys(name for name in sample.columns if name not in read)
    return list(unread)


def _sample(path: str, table: Table) -> Sample:
    names = [name for name in table.columns if name and table.columns.count(name) == 1]
    numbers, text = {}, {}
    if names and (batch := next(table.batches(names), None)) is not None:
        for name in names:
            column = batch[name]
            column = (
                column.take(np.arange(0, len(column), len(column) // _ROWS + 1))
                if not table.is_text(name)
                else column[: 20 * _ROWS]
            )
            try:
                parsed = to_numbers(column, table.decimal_mark)
                values = parsed.values[np.isfinite(parsed.values)].astype(np.float64)
            except TableError:
                parsed, values = None, np.empty(0)
            if parsed and len(values) > parsed.unreadable:
                numbers[name] = values
            else:
                with suppress(TableError), damage_reported():
                    text[name] = to_text(column).drop_nulls()
    return Sample(path, table.columns, numbers, text)


class Columns:
    """The columns of all samples together."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.numbers = {name: values for sample in samples for name, values in sample.numbers.items()}
        self.text = {name: values for sample in samples for name, values in sample.text.items()}
        self.names = list(dict.fromkeys(name for sample in samples for name in sample.columns))
        self._samples = samples

    def has(self, spellings: Container[str], per_cell: re.Pattern[str] | None = None) -> bool:
        return any(squashed(name) in spellings or (per_cell and per_cell.fullmatch(name)) for name in self.names)

    def readings(self, meaning: re.Pattern[str]) -> list[str]:
        """Shortest name first."""
        return sorted(
            (name for name in self.numbers if meaning.search(name) and not _NOT_A_READING.search(name)), key=len
        )

    def pattern(self, name: str, numbered: str = "") -> str:
        """The name with `*` for the numbers that differ between files, and `numbered` for those that differ in one."""
        sample = next(sample for sample in self._samples if name in sample.columns)
        here, anywhere = (
            [re.findall(r"\d+", other) for other in names if kind_of(other) == kind_of(name)]
            for names in (sample.columns, self.names)
        )
        parts = re.split(r"(\d+)", name)
        within = [n for n in range(len(parts) // 2) if len({numbers[n] for numbers in here}) > 1]
        if within and not numbered:
            return name
        for n in range(len(parts) // 2):
            if len({numbers[n] for numbers in anywhere}) > 1:
                parts[2 * n + 1] = "*"
        if within:  # module and cell numbers together make the cell's id
            parts[2 * within[0] + 1 : 2 * within[-1] + 2] = [numbered]
        return "".join(parts)

    def family(self, names: Sequence[str]) -> list[str]:
        """The most of these that differ in their numbers alone and share a file; empty unless there are several."""
        families: dict[tuple[int, str], list[str]] = {}
        wanted = set(names)
        for number, sample in enumerate(self._samples):
            for name in filter(wanted.__contains__, sample.columns):
                families.setdefault((number, kind_of(name)), []).append(name)
        largest = max(families.values(), key=len, default=[])
        return largest if len(largest) > 1 else []
