"""The charts under a flag, by which an engineer can check its claim: the raw readings, and the measurement by day."""

from types import SimpleNamespace as Record
from typing import NamedTuple

import numpy as np

from lfpcore.report.charts import Chart, Rule, Series
from lfpcore.report.histories import Histories
from lfpcore.report.pack_charts import pack_capacity_chart, soc_chart


class _Measure(NamedTuple):
    title: str
    unit: str
    value: str
    std: str
    scale: float


_OFFSET = _Measure("SOC against the median cell", "SOC points", "balance_offset", "balance_offset_std", 100)
_DAY_END_OFFSET = _OFFSET._replace(value="soc_offset", std="soc_offset_std")
_CAPACITY = _Measure("Capacity", "Ah", "capacity_ah", "capacity_std_ah", 1)
_CAPACITY_RATIO = _Measure("Capacity", "% of the median cell", "capacity_ratio", "capacity_ratio_std", 100)
_RESISTANCE = _Measure("Resistance", "mΩ", "resistance_ohm", "resistance_std_ohm", 1000)
_RESISTANCE_RATIO = _Measure("Resistance", "% of the median cell", "resistance_ratio", "resistance_ratio_std", 100)
_CHANNEL_ERROR = _Measure("Error of the voltage channel", "mV", "voltage_error_v", "voltage_error_std_v", 1000)

# For each kind of flag: the measurements to draw, the best first, and what to look for in the voltages.
_EVIDENCE = {
    "self_discharge": ((_OFFSET, _DAY_END_OFFSET), "A leaking cell falls further behind with each charge."),
    "imbalance": ((_OFFSET, _DAY_END_OFFSET), "A cell out of balance lies to the same side at full and at empty."),
    "degradation": ((_CAPACITY_RATIO, _CAPACITY), "A small cell crosses the curve faster than its siblings."),
    "aging": ((_CAPACITY, _CAPACITY_RATIO), "A small cell crosses the curve faster than its siblings."),
    "high_resistance": ((_RESISTANCE_RATIO, _RESISTANCE), "Extra resistance is a slope through zero."),
    "voltage_sensor": ((_CHANNEL_ERROR,), "A channel's error shows on the plateau, where real cells agree."),
}


def evidence_charts(flag: Record, histories: Histories, thresholds: Record) -> list[Chart]:
    if flag.cell_id is None:
        return _of_pack(flag, histories, thresholds)
    cell_ids = histories.cells["cell_id"].tolist()
    if flag.cell_id not in cell_ids or flag.kind not in _EVIDENCE:
        return []
    cell, name = cell_ids.index(flag.cell_id), f"Cell {flag.cell_id}"
    measures, hint = _EVIDENCE[flag.kind]
    daily = [
        _daily(measure, histories, cell, name)
        for measure in measures
        if len(cell_ids) > 1 or "ratio" not in measure.value
    ]
    charts = [chart for chart in daily if chart.drawn and chart.series[-1].name == name][:1]
    return [_readings(flag.kind, histories, cell, name, hint), *charts] if flag.active else charts


def _of_pack(flag: Record, histories: Histories, thresholds: Record) -> list[Chart]:
    days = histories.days
    if flag.kind == "current_sensor":
        series = [Series("Measured minus true", days["current_bias_a"], "red", std=days["current_bias_std_a"])]
        limits = _both_ways(thresholds.current_bias_c * flag.pack.health.nominal_capacity_ah)
        daily = Chart("Offset of the current sensor, day by day", "A", "day", days["minute"], series, rules=limits)
    elif flag.kind == "bms_soc_drift":
        series = [Series("BMS", 100 * days["bms_soc_error"], "red", std=100 * days["bms_soc_error_std"])]
        limits = _both_ways(100 * thresholds.bms_soc_error)
        daily = Chart("The BMS's error, day by day", "SOC points", "day", days["minute"], series, rules=limits)
    else:
        return [pack_capacity_chart(histories)]
    return [soc_chart(histories), daily] if flag.active else [daily]


def _both_ways(limit: float) -> list[Rule]:
    return [Rule("limit", y=limit), Rule("limit", y=-limit)]


def _daily(measure: _Measure, histories: Histories, cell: int, name: str) -> Chart:
    values, std = measure.scale * histories.daily(measure.value), measure.scale * histories.daily(measure.std)
    series = [_siblings(values, cell), Series(name, values[:, cell], "red", std=std[:, cell])]
    return Chart(f"{measure.title}, day by day", measure.unit, "day", histories.days["minute"], series)


def _readings(kind: str, histories: Histories, cell: int, name: str, hint: str) -> Chart:
    minutes = np.unique(histories.voltages["minute"])
    voltage_v = histories.by_cell(histories.voltages, "voltage_v", minutes)
    siblings = _siblings(voltage_v, cell)
    if kind not in ("high_resistance", "voltage_sensor") or np.isnan(siblings.y).all():
        series = [siblings, Series(name, voltage_v[:, cell], "red")]
        return Chart("Voltage as logged", "V", "time", minutes, series, note=hint if voltage_v.shape[1] > 1 else "")

    above_mv = 1000 * (voltage_v - siblings.y[:, None])
    title, y_range = "Voltage against the siblings' median", _usual_range(above_mv[:, cell])
    if kind == "voltage_sensor":
        series = [_siblings(above_mv, cell), Series(name, above_mv[:, cell], "red")]
        return Chart(title, "mV", "time", minutes, series, y_range=y_range, note=hint)
    recent = histories.recent
    current_a = np.interp(minutes, recent["minute"], recent["current_a"]) if len(recent["minute"]) else np.nan * minutes
    neighbour = cell - 1 if cell else 1
    series = [
        Series(f"Cell {histories.cells['cell_id'][neighbour]}, next to it", above_mv[:, neighbour], "grey", "points"),
        Series(name, above_mv[:, cell], "red", "diamonds"),
    ]
    return Chart(title, "mV", "number", current_a, series, "Current, A (positive charges)", y_range=y_range, note=hint)


def _siblings(values: np.ndarray, cell: int) -> Series:
    """The median of the other cells in [time, cell], and the range that holds nine in ten of them."""
    others = values.copy()
    others[:, cell] = np.nan
    others.sort(axis=1)  # NaN goes last
    last = np.maximum(np.isfinite(others).sum(axis=1) - 1, 0)
    low, median, high = (others[np.arange(len(others)), np.rint(q * last).astype(int)] for q in (0.05, 0.5, 0.95))
    return Series("Siblings: median, 5 to 95 %", median, "grey", low=low, high=high)


def _usual_range(values: np.ndarray) -> tuple[float, float] | None:
    """An axis that the few readings on a knee, where cells differ a hundred times more, do not stretch."""
    if np.isnan(values).all():
        return None
    low, high = np.nanquantile(values, [0.03, 0.97])
    margin = 0.25 * max(high, -low, 4.0)
    return min(low, 0.0) - margin, max(high, 0.0) + margin
