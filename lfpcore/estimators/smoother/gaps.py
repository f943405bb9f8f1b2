"""How much SOC each gap in the log may hide. Its charge is never interpolated, but a string may show it was parked."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.interface import Day
from lfpcore.estimators.state import State
from lfpcore.medians import median
from lfpcore.telemetry.rest import RESTING_C_RATE

_GAP_C_RATE = 0.25  # what may have flowed, unless more was flowing beside the gap
_EDGE_ROWS = 5
_LAST_EDGE = "shore"  # its name in saved state

# Rest on both sides at one voltage: a load would have left a trace, unless it had hours to come, go and relax.
_SAME_V = 0.003
_TRACELESS_H = 12.0

# A working BMS whose SOC has not moved: it misses only its own rounding and a standby drain.
_SAME_BMS_SOC = 0.0101
_WORKING_BMS_RANGE = 0.03
_STANDBY_C = 0.002


class Gaps(NamedTuple):
    rows: Ints  # [gap], the sample at which each ends
    soc_std: Floats  # [gap]
    state: dict[str, Floats]


class _GapEdge(NamedTuple):
    """The last readings before a gap, or the first after it. NaN where there is none."""

    c_rate: float
    voltage_v: float
    bms_soc: float


def gaps_of(day: Day, state: State) -> Gaps:
    log, [rows] = day.log, day.steps.gap.nonzero()
    gap_h = day.steps.duration_s[rows] / 3600.0
    soc_std, [ends] = _GAP_C_RATE * gap_h, np.isfinite(log.current_a[rows]).nonzero()
    bms_works = len(ends) and log.bms_soc is not None and _range_of(log.bms_soc) > _WORKING_BMS_RANGE
    for gap, row, hours in zip(ends, rows[ends], gap_h[ends], strict=True):
        if row:
            before = _gap_edge(day, slice(row - 1, None, -1))
        else:
            before = _GapEdge(*state.of_pack(_LAST_EDGE, np.full(3, np.nan)))
        after = _gap_edge(day, slice(row, None))
        beside_c = np.maximum(before.c_rate, after.c_rate)
        soc_std[gap] = np.fmax(beside_c, _GAP_C_RATE) * hours
        if beside_c < RESTING_C_RATE and abs(after.voltage_v - before.voltage_v) < _SAME_V:
            soc_std[gap] *= min(hours / _TRACELESS_H, 1.0) ** 2
        if bms_works and abs(after.bms_soc - before.bms_soc) < _SAME_BMS_SOC:
            soc_std[gap] = min(soc_std[gap], np.hypot(_SAME_BMS_SOC, _STANDBY_C * hours))
    return Gaps(rows, soc_std, {_LAST_EDGE: np.array(_gap_edge(day, slice(None, None, -1)))})


def _range_of(values: Floats) -> float:
    return np.fmax.reduce(values) - np.fmin.reduce(values)


def _gap_edge(day: Day, rows: slice) -> _GapEdge:
    """Each signal at the first few of `rows` that has it, since one may be logged less often than the others."""
    log = day.log

    def nearest(values: Iterable[Any]) -> float:
        return next((float(value) for value in islice(values, _EDGE_ROWS) if not math.isnan(value)), math.nan)

    return _GapEdge(
        c_rate=abs(float(log.current_a[rows][0])) / day.model.capacity_ah,
        voltage_v=nearest(map(median, log.voltage_v[rows])),
        bms_soc=np.nan if log.bms_soc is None else nearest(log.bms_soc[rows]),
    )
