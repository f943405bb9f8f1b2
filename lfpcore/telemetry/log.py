"""One string's clean telemetry: what every later stage works on."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints

MICROSECONDS = 1_000_000  # in a second
LONGEST_STEP_S = 300.0  # that is never a gap; a longer one is, unless the log's steps are all that long

Memory = dict[str, Floats]  # what the cleaning of one day leaves for the next; it is saved with the pack's state


@dataclass(frozen=True)
class FalseReadings:
    """A voltage channel that was wrong in spells. Those readings are masked."""

    cell_id: str
    spells: int
    duration_s: float  # of all of them
    error_v: float  # the largest, with its sign
    mirrored_cell_id: str | None  # a neighbour that erred as far the other way, as when their shared wire is loose
    first_us: int
    last_us: int


@dataclass(frozen=True)
class PackLog:
    """One string's readings, with at least one sample.

    Arrays are C-contiguous and writable, and NaN marks what is missing or masked.
    """

    pack_id: str
    cell_ids: tuple[str, ...]  # in natural order, so that neighbours in the string are neighbours here
    time_us: Ints  # [time], since 1970 in UTC, strictly rising
    current_a: Floats  # [time], positive charges
    voltage_v: Floats32  # [time, cell]
    temperature_c: Floats | None = None  # [time], the string's; the mean of its sensors, or their median if one is wild
    cell_temperature_c: Floats32 | None = None  # [time, cell]
    bms_soc: Floats | None = None  # [time], 0..1
    balancing: Bools | None = None  # [time, cell]
    extremes_only: bool = False  # the two "cells" are whichever is lowest and highest at each sample
    cells_in_series: int | None = None  # as the source states it, for a log that does not have every cell
    voltage_resolution_v: float = 0.0  # the step of the readings; 0 if it is fine
    sensor_ids: tuple[str, ...] = ()  # of every temperature sensor: a cell's id, a column's name, or "pack"
    sensor_temperature_c: Floats32 | None = None  # [time, sensor]
    false_readings: tuple[FalseReadings, ...] = ()
    # What the count of charge needs beside the current
    current_is: str | None = None  # a "sample", or the "mean" since the sample before; None leaves it to the steps
    bridged: Bools | None = None  # [time], where the current was not read but inferred
    counter_ah: Floats | None = None  # [time], the net count of the logger's own counters
    held_overnight: bool = False  # the day before's last current flowed until the first sample, however long that was

    @property
    def string_cells(self) -> int | None:
        """How many cells are in series, if that is known."""
        return self.cells_in_series or (None if self.extremes_only else len(self.cell_ids))

    @cached_property
    def has_temperature(self) -> bool:
        return self.temperature_c is not None and not np.isnan(self.temperature_c).all()

    def rows(self, selection: slice | Ints | Bools) -> "PackLog":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        chosen = {name: np.ascontiguousarray(a[selection]) for name, a in arrays.items() if isinstance(a, np.ndarray)}
        same_start = len(chosen["time_us"]) > 0 and chosen["time_us"][0] == self.time_us[0]
        return replace(self, held_overnight=self.held_overnight and bool(same_start), **chosen)  # type: ignore[arg-type]

    def days(self, timezone: str = "UTC") -> Iterator[tuple[date, "PackLog"]]:
        """The log cut at each midnight of a zone."""
        zone, first = ZoneInfo(timezone), 0
        while first < len(self.time_us):
            day = datetime.fromtimestamp(int(self.time_us[first]) // MICROSECONDS, zone).date()
            midnight = datetime.combine(day + timedelta(days=1), time(), zone)
            end = int(np.searchsorted(self.time_us, int(midnight.timestamp()) * MICROSECONDS))
            yield day, self.rows(slice(first, end))
            first = end
