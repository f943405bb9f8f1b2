"""Bring each signal of a merged day to the log's samples and cells, with impossible values masked."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from lfpcore.arrays import Bools, Floats, Floats32, Ints
from lfpcore.kernels import kernel
from lfpcore.telemetry.alignment.merge import Merged
from lfpcore.telemetry.cleaning.voltages import HIGHEST_V, LOWEST_V
from lfpcore.telemetry.cleaning.wrap import unwrap
from lfpcore.telemetry.gaps import longest_step_s
from lfpcore.telemetry.log import LONGEST_STEP_S, MICROSECONDS
from lfpcore.telemetry.mapping.columns import listed
from lfpcore.telemetry.naming import in_natural_order
from lfpcore.telemetry.problems import Kind, UnusableDayError, counted
from lfpcore.telemetry.rows import EXTRA, OF_THE_PACK, Readings, Signal

# Beyond these lie the codes for "missing": a raw 0 with an offset of -40, 127, 255.
COLDEST_C, HOTTEST_C = -40.0, 120.0
_HIGHEST_SOC = 1.1  # some BMS count on past full
_LARGEST_CURRENT_A = 1e7  # leaves room for mA that are read as A, to be told apart later
_MISSING_CODES_A = np.array([65535, 6553.5, 655.35, 65.535, 32767, 3276.7, 32768, 3276.8], np.float32)
_LAST_ROWS, _LOW_CELL_V, _LOW_CELL_GAP_V = 10, 2.5, 0.04
_SHARE_OF_DROPOUTS = 0.25
_SHARE_OF_A_WRONG_UNIT = 0.5
_WILD_PROBE_C = 15.0  # from the sensors' mean
_SLOW_SIGNAL_GAP_S = 2000.0  # temperatures and SOC are often logged far more rarely than the current


@dataclass(frozen=True)
class _Sensors:
    mean_c: Floats  # [time]
    reported: Bools  # [time]
    differ: bool


class Channels:
    """The log's samples are the times at which the current or the voltages were reported."""

    def __init__(self, merged: Merged, files: Sequence[str]) -> None:
        self._merged, self.files, self.problems = merged, files, list(merged.problems)
        self._sensors: dict[str, _Sensors] = {}
        self.extremes_only = Signal.VOLTAGE not in merged.signals
        signal = Signal.EXTREMES if self.extremes_only else Signal.VOLTAGE
        self._require(Signal.CURRENT, "current", "current_a")
        self._require(signal, "voltage", "voltage_v")
        sampled = merged.reported[signal] | merged.reported[Signal.CURRENT]
        self._rows = slice(None) if sampled.all() else sampled
        self.time_us: Ints = merged.time_us[self._rows]
        self.voltage_rows = int(merged.reported[signal].sum())

        voltages = merged.signals.pop(signal)
        # Packs of several sizes may share one wide table, in which a pack's spare columns are empty.
        cells = list(compress(voltages.labels, _in_use(voltages.values)))
        self.cell_ids = ("min", "max") if self.extremes_only else tuple(filter(None, cells))
        if not cells or not self.cell_ids:
            raise UnusableDayError(Kind.MISSING_SIGNAL, f"No cell has a voltage on this day, in {listed(files)}.")
        # Spare columns come by the block; a few empty ones among many are channels that failed.
        if 0 < 2 * len(silent := in_natural_order({*voltages.labels} - {*cells})) <= len(cells):
            message = f"No voltage was reported all day for cell {listed(silent)}."
            self.problems += counted(Kind.MISSING_VALUES, len(silent) * self.voltage_rows, message, "voltage")
        self.voltage_v: Floats32 = self._by_cell(voltages, np.nan)[self._rows]

    def current_a(self, wraps_at_a: float | None = None) -> tuple[Floats, Bools]:
        """The current, and the samples at which it was not read."""
        values = self._merged.signals[Signal.CURRENT].values[:, 0]
        if wraps_at_a:
            unwrap(values, wraps_at_a)
        size_a = np.abs(values)
        [suspects] = (size_a > 65).nonzero()
        is_code = (size_a[suspects].astype(np.float32) == _MISSING_CODES_A[:, None]).any(axis=0)
        impossible = size_a > _LARGEST_CURRENT_A
        # The smaller codes are possible currents too; a true one has neighbours of its own size.
        if is_code.any():
            usual_a = np.nanmax(np.delete(size_a, suspects[is_code]), initial=0.0)
            impossible[suspects[is_code]] = size_a[suspects[is_code]] > (1.2 * usual_a or 1000)
        self._mask(Signal.CURRENT, values, impossible, "Currents such as 65535 stand for no reading and were masked.")
        if (unread := np.isnan(values)).all():
            message = f"There is no current on this day, in {listed(self.files)}."
            if not _ends_with_a_low_cell(self.voltage_v):
                raise UnusableDayError(Kind.MISSING_SIGNAL, message)
            self.problems += counted(
                Kind.MISSING_VALUES, len(values), f"{message} A cell is low, so it is kept.", "current"
            )
            return values[self._rows], unread[self._rows]
        if not unread.any():
            return np.ascontiguousarray(values[self._rows]), unread[self._rows]
        # With so many blanks it has rows of its own, between those of the voltages.
        reported = ~unread if unread.mean() > _SHARE_OF_DROPOUTS else self._merged.reported[Signal.CURRENT]
        longest_s = longest_step_s(self._merged.time_us[reported])
        return self._resampled(values, reported, longest_s), unread[self._rows]

    def counters_ah(self) -> Floats | None:
        """[time, counter], as written."""
        signals = (self._merged.signals.get(signal) for signal in (Signal.CHARGE_COUNTER, Signal.DISCHARGE_COUNTER))
        columns = [readings.values[:, 0] for readings in signals if readings]
        if not columns:
            return None
        if not isinstance(self._rows, slice):  # a reading between two samples goes to the next
            read = ~np.isnan(columns[0])
            latest = np.maximum.accumulate(np.where(read, np.arange(len(read)), 0))[self._rows]
            columns = [np.where(np.diff(latest, prepend=-1) > 0, column[latest], np.nan) for column in columns]
        return np.column_stack(columns)

    def bms_soc(self) -> Floats | None:
        if Signal.BMS_SOC not in self._merged.signals:
            return None
        values = self._merged.signals[Signal.BMS_SOC].values[:, 0]
        impossible = (values < 0) | (values > _HIGHEST_SOC)
        message = "BMS SOC below 0 or far above 100 % was masked."
        if np.count_nonzero(impossible & (values > 0) & (values <= 1100)) > np.count_nonzero(values >= 0) / 2:
            impossible = ~np.isnan(values)
            message = 'The BMS SOC is not between 0 and 1, and was masked; set bms_soc = "%" under [sources.units].'
        self._mask(Signal.BMS_SOC, values, impossible, message)
        if np.isnan(values).all():
            return None
        return self._resampled(values, self._merged.reported[Signal.BMS_SOC], _SLOW_SIGNAL_GAP_S)

    def temperatures(self) -> tuple[Floats | None, Floats32 | None]:
        """The string's, and the cells' where they differ."""
        of_cells, of_string = self._mean_c(Signal.CELL_TEMPERATURE), self._mean_c(Signal.TEMPERATURE)
        cells_c = None
        if of_cells and of_cells.differ:
            readings = self._merged.signals[Signal.CELL_TEMPERATURE]
            if set(readings.labels) & set(self.cell_ids):
                cells_c = self._resampled(self._by_cell(readings, np.nan), of_cells.reported, _SLOW_SIGNAL_GAP_S)
        elif of_cells and of_string:  # one sensor, which some files give long and others wide
            mean_c = np.where(of_string.reported, of_string.mean_c, of_cells.mean_c)
            of_string = _Sensors(mean_c, of_string.reported | of_cells.reported, differ=False)
        sensors = of_string or of_cells
        return self._resampled(sensors.mean_c, sensors.reported, _SLOW_SIGNAL_GAP_S) if sensors else None, cells_c

    def sensors(self, cells_c: Floats32 | None) -> tuple[tuple[str, ...], Floats32 | None]:
        """Every temperature sensor's name and readings, once `temperatures` has masked them and given the cells'."""
        names: list[str] = []
        columns = []
        for signal, sensors in self._sensors.items():
            readings = self._merged.signals[signal]
            if signal == Signal.CELL_TEMPERATURE and not sensors.differ:  # one sensor, repeated for every cell
                if Signal.TEMPERATURE in self._sensors:
                    continue
                readings = Readings((OF_THE_PACK,), sensors.mean_c[:, None].astype(np.float32))
            names += [f"pack {label}" if label in names else label or "pack" for label in readings.labels]
            if cells_c is not None and signal == Signal.CELL_TEMPERATURE and readings.labels == self.cell_ids:
                columns.append(cells_c)
            else:
                columns.append(self._resampled(readings.values, sensors.reported, _SLOW_SIGNAL_GAP_S))
        return tuple(names), np.hstack(columns) if len(columns) > 1 else columns[0] if columns else None

    def balancing(self) -> Bools | None:
        if (readings := self._merged.signals.get(Signal.BALANCING)) is None:
            return None
        flags, reported = self._by_cell(readings, False), self._merged.reported[Signal.BALANCING]
        if not reported.all():
            last = np.maximum.accumulate(np.where(reported, np.arange(len(reported)), 0))
            recent = self._merged.time_us - self._merged.time_us[last] <= LONGEST_STEP_S * MICROSECONDS
            flags = flags[last] & recent[:, None]
        return flags[self._rows]

    def extra(self) -> dict[str, Floats]:
        columns = {}
        for signal, readings in self._merged.signals.items():
            if signal.startswith(EXTRA):
                values = readings.values[:, 0] if readings.labels == (OF_THE_PACK,) else self._by_cell(readings, np.nan)
                columns[signal.removeprefix(EXTRA)] = self._resampled(
                    values, self._merged.reported[signal], LONGEST_STEP_S
                )
        return columns

    def _mean_c(self, signal: str) -> _Sensors | None:
        if (readings := self._merged.signals.get(signal)) is None:
            return None
        mean_c = np.empty(len(readings.values))
        masked, present, differ = _mask_temperatures(readings.values, mean_c)
        if differ and len(readings.labels) > 2:
            _without_wild_probes(readings.values, mean_c)
        message = f"Temperatures outside {COLDEST_C:g} to {HOTTEST_C:g} °C were masked."
        if masked > _SHARE_OF_A_WRONG_UNIT * present and np.isnan(mean_c).mean() > _SHARE_OF_A_WRONG_UNIT:
            masked, mean_c[:] = present, np.nan  # what is left is wrong too
            message = f"{message[:-1]}; check `temperature` under [sources.units]."
        self.problems += counted(Kind.OUT_OF_RANGE, masked, message, "temperature")
        if not np.isnan(mean_c).all():
            self._sensors[signal] = _Sensors(mean_c, self._merged.reported[signal], differ)
        return self._sensors.get(signal)

    def _require(self, signal: str, key: str, column: str) -> None:
        if signal not in self._merged.signals:
            raise UnusableDayError(
                Kind.MISSING_SIGNAL,
                f"There is no column {column} for this day in {listed(self.files)}; "
                f"add the file that holds it, or name it as `{key}` under [sources.columns].",
            )

    def _mask(self, signal: str, values: Floats, impossible: Bools, message: str) -> None:
        missing = np.count_nonzero(np.isnan(values) & self._merged.reported[signal])
        if missing < len(values):  # a column that is empty throughout is as good as absent
            self.problems += counted(Kind.MISSING_VALUES, missing, "Readings are missing.", str(signal))
        self.problems += counted(Kind.OUT_OF_RANGE, np.count_nonzero(impossible), message, str(signal))
        values[impossible] = np.nan

    def _by_cell(self, readings: Readings, absent: float) -> np.ndarray:
        if readings.labels == self.cell_ids:
            return readings.values
        column_of = {label: column for column, label in enumerate(readings.labels)}
        columns = np.array([column_of.get(cell, -1) for cell in self.cell_ids])
        values = np.take(readings.values, columns, axis=1)
        values[:, columns < 0] = absent
        return values

    def _resampled(self, values: np.ndarray, reported: Bools, longest_gap_s: float) -> np.ndarray:
        """A signal that has its own times is interpolated to the others', or held a little beyond its ends."""
        if reported[self._rows].all():
            return np.ascontiguousarray(values[self._rows])
        own = np.flatnonzero(reported)
        own_us = self._merged.time_us[own]
        before = np.maximum(np.searchsorted(own_us, self.time_us, side="right") - 1, 0)
        after = np.minimum(np.searchsorted(own_us, self.time_us, side="left"), len(own) - 1)
        span_us, since_us = own_us[after] - own_us[before], self.time_us - own_us[before]
        weight = np.where(span_us > 0, since_us / np.maximum(span_us, 1), 0.0)
        weight[np.maximum(span_us, 5 * np.abs(since_us) * (span_us == 0)) > longest_gap_s * MICROSECONDS] = np.nan
        result, rise = values[own[before]], values[own[after]]
        rise -= result
        rise *= weight.reshape(-1, *[1] * (values.ndim - 1)).astype(values.dtype)
        result += rise
        return result


def _ends_with_a_low_cell(voltage_v: Floats32) -> bool:
    """Such a day must reach the flags, even if nothing else can be made of it."""
    last_v = voltage_v[-_LAST_ROWS:]
    last_v = np.where((last_v > LOWEST_V) & (last_v < HIGHEST_V), last_v, np.nan)
    cells_v = np.fmax.reduce(last_v, axis=0)
    lowest_v = np.fmin.reduce(cells_v)
    return bool(lowest_v < _LOW_CELL_V or np.fmax.reduce(cells_v) - lowest_v > _LOW_CELL_GAP_V)


def _in_use(values: Floats32) -> Bools:
    """[cell]; the first rows settle it for nearly all."""
    used = np.logical_or.reduce(~np.isnan(values[:64]))
    if not used.all():
        used[~used] = ~np.isnan(values[:, ~used]).all(axis=0)
    return used


@kernel
def _without_wild_probes(temperature_c: Floats32, mean_c: Floats) -> None:
    """A faulty probe keeps its readings, for the flags, but the median then stands in for the string's mean."""
    for time in range(len(temperature_c)):
        wild = False
        for sensor in range(temperature_c.shape[1]):
            wild |= abs(temperature_c[time, sensor] - np.float32(mean_c[time])) > np.float32(_WILD_PROBE_C)
        if wild:
            mean_c[time] = np.nanmedian(temperature_c[time])


@kernel
def _mask_temperatures(temperature_c: Floats32, mean_c: Floats) -> tuple[int, int, bool]:
    """Returns how many readings were masked, of how many, and whether the sensors ever differ."""
    masked = present = differing = 0
    for time in range(len(temperature_c)):
        row_c = temperature_c[time]
        count, total_c = 0, 0.0
        for sensor in range(len(row_c)):
            value_c = row_c[sensor]
            valid = (value_c > np.float32(COLDEST_C)) & (value_c < np.float32(HOTTEST_C))
            present += not np.isnan(value_c)
            count += valid
            total_c += float(value_c) if valid else 0.0
            row_c[sensor] = value_c if valid else np.float32(np.nan)
        masked -= count
        mean_c[time] = total_c / count if count else np.nan
        if not differing:
            for sensor in range(len(row_c)):
                differing += abs(row_c[sensor] - mean_c[time]) > 1e-4
    return masked + present, present, differing > 0
