"""Each temperature sensor: its day, its place among its neighbours, and whether it can be believed."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from lfpcore.arrays import Floats, Floats32
from lfpcore.estimators.interface import Day
from lfpcore.health.ids import repeated
from lfpcore.health.safety.probes import FEWEST_TO_COMPARE, false_temperatures, spell_at_end, with_margins
from lfpcore.health.safety.readings import extremes, readings_at
from lfpcore.kernels import kernel
from lfpcore.medians import median
from lfpcore.telemetry.gaps import longest_step_s
from lfpcore.telemetry.log import MICROSECONDS, PackLog

_COMPARE_EVERY_S = 60  # heat takes many minutes to pass through a cell
_NEIGHBOURS = 4
_ORDINARY_GRADIENT_K = 4.0  # by which a part of a pack may be warmer or colder than its middle
_LEAST_HOURS = 6.0  # whose mean can stand for a day
_LEARNING_DAYS, _MEMORY_DAYS = 5, 180  # a sensor's usual excess is that of its first days, and then follows the seasons
# The rows of what is remembered of the sensors.
_KEY, _USUAL_K, _DAYS, _WAS_FALSE = range(4)


@dataclass(frozen=True)
class Sensors:
    ids: tuple[str, ...]
    cell_ids: list[str | None]  # [sensor], where sensors are one to a cell
    sound_c: Floats32  # [time, sensor], with false readings masked
    lowest_c: float
    highest_c: float
    excess_k: Floats32 | None  # [time / stride, sensor], above its neighbours; None with too few sensors
    stride: int
    measures: dict[str, Any]  # the stored relation `sensor_measures`
    history: dict[str, Any]  # and `temperature_history`
    memory: Floats  # [4, sensor], for tomorrow


def sensors_of(day: Day, memory: Floats | None) -> Sensors | None:
    log = day.log
    ids, read_c = _readings(log)
    if read_c is None:
        return None
    memory = _recalled(memory, ids)
    lowest_c, highest_c = extremes(read_c)
    step_s = np.where(day.steps.duration_s > longest_step_s(log.time_us), 0.0, day.steps.duration_s)
    logged_h = step_s.sum() / 3600.0
    silent = np.isnan(lowest_c) & ~np.isnan(lowest_c).all()
    faulty_hours, false_c, sound_c = silent * logged_h, np.full(len(ids), np.nan), read_c
    false = false_temperatures(log.time_us, read_c, lowest_c, highest_c, memory[_WAS_FALSE])
    if false is not None:
        sound_c = np.where(with_margins(log.time_us, false), np.float32(np.nan), read_c)
        lowest_c, highest_c = extremes(sound_c)
        for sensor in np.flatnonzero(false.any(axis=0)):
            rows = false[:, sensor]
            faulty_hours[sensor], false_c[sensor] = step_s[rows].sum() / 3600.0, np.median(read_c[rows, sensor])

    stride = max(int(_COMPARE_EVERY_S * MICROSECONDS * len(read_c) // max(log.time_us[-1] - log.time_us[0], 1)), 1)
    sampled_c, excess_k = np.ascontiguousarray(sound_c[::stride]), None
    cell_ids = [name if name in log.cell_ids and not log.extremes_only else None for name in ids]
    measures = {"sensor_id": list(ids), "cell_id": cell_ids, "min_c": lowest_c, "max_c": highest_c}
    measures |= {"mean_c": _means(sampled_c), "faulty_hours": faulty_hours, "false_reading_c": false_c}
    measures["days_seen"] = memory[_DAYS].copy()
    if len(ids) >= FEWEST_TO_COMPARE:
        excess_k = _above_neighbours(sampled_c, median(sampled_c.astype(np.float64)))
        mean_k = _means(excess_k)
        whole_day_k = mean_k if logged_h >= _LEAST_HOURS else np.full(len(ids), np.nan)
        measures |= {"excess_k": mean_k, "drift_k": whole_day_k - memory[_USUAL_K], "usual_k": memory[_USUAL_K].copy()}
        _learn(memory, whole_day_k)
    else:
        memory[_DAYS] += ~np.isnan(lowest_c)

    history_c = readings_at(read_c, day.report_rows)
    memory[_WAS_FALSE] = spell_at_end(history_c[-1], np.zeros(len(ids), bool) if false is None else false[-1])
    history = {
        "sensor_id": repeated(ids, len(history_c)),
        "timestamp": np.tile(log.time_us[day.report_rows], len(ids)),
        "temperature_c": history_c.T.astype(np.float32, order="C").ravel(),
    }
    extremes_c = float(np.fmin.reduce(lowest_c)), float(np.fmax.reduce(highest_c))
    return Sensors(ids, cell_ids, sound_c, *extremes_c, excess_k, stride, measures, history, memory)


def _readings(log: PackLog) -> tuple[tuple[str, ...], Floats32 | None]:
    """A log that was made in memory may give only the cells' temperatures, or the string's."""
    if log.sensor_temperature_c is not None:
        return log.sensor_ids, log.sensor_temperature_c
    if log.cell_temperature_c is not None:
        return log.cell_ids, log.cell_temperature_c
    return ("pack",), None if log.temperature_c is None else log.temperature_c.astype(np.float32).reshape(-1, 1)


def _recalled(memory: Floats | None, ids: tuple[str, ...]) -> Floats:
    """What is remembered of today's sensors. Saved state holds only numbers, so a checksum stands for each name."""
    keys = [float(zlib.crc32(name.encode())) for name in ids]
    if memory is not None and memory[_KEY].tolist() == keys:
        return memory.copy()
    known = {} if memory is None else dict(zip(memory[_KEY].tolist(), memory.T.tolist(), strict=True))
    return np.array([known.get(key, [key, np.nan, 0.0, np.nan]) for key in keys]).T.copy()


def _learn(memory: Floats, excess_k: Floats) -> None:
    seen = ~np.isnan(excess_k)
    days = memory[_DAYS, seen] + 1.0
    usual_k = np.nan_to_num(memory[_USUAL_K, seen])
    memory[_USUAL_K, seen] = usual_k + (excess_k[seen] - usual_k) / np.where(days > _LEARNING_DAYS, _MEMORY_DAYS, days)
    memory[_DAYS, seen] = days


@kernel
def _means(values: Floats32) -> Floats:
    """[sensor], of the readings that are not NaN."""
    total, count = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for row in values:
        for sensor, value in enumerate(row):
            if not np.isnan(value):
                total[sensor] += value
                count[sensor] += 1.0
    return total / count


@kernel
def _above_neighbours(temperature_c: Floats32, middle_c: Floats) -> Floats32:
    """[time, sensor]: each reading less the median of the four nearest sensors', which follows a gradient."""
    sensors = temperature_c.shape[1]
    excess_k = np.empty_like(temperature_c)
    for row in range(len(temperature_c)):
        for sensor in range(sensors):
            first = max(min(sensor - _NEIGHBOURS // 2, sensors - _NEIGHBOURS - 1), 0)
            own_c, total_c, least_c, most_c, count = temperature_c[row, sensor], 0.0, np.inf, -np.inf, 0
            for other in range(first, min(first + _NEIGHBOURS + 1, sensors)):
                other_c = temperature_c[row, other]
                if other != sensor and not np.isnan(other_c):
                    total_c, count = total_c + other_c, count + 1
                    least_c, most_c = min(least_c, other_c), max(most_c, other_c)
            if count == _NEIGHBOURS:
                around_c = 0.5 * (total_c - least_c - most_c)
            elif count > 1:  # too few to tell a gradient from a spot: only what lies beyond them all counts
                around_c = min(max(own_c, least_c), most_c)
            else:
                excess_k[row, sensor] = np.nan
                continue
            # Or else the sensors of a whole hot module would excuse each other.
            around_c = min(max(around_c, middle_c[row] - _ORDINARY_GRADIENT_K), middle_c[row] + _ORDINARY_GRADIENT_K)
            excess_k[row, sensor] = own_c - around_c
    return excess_k
