"""The columns of `cell_health` that are drawn, each with the unit that a reader sees."""

from typing import NamedTuple


class Measure(NamedTuple):
    title: str
    unit: str
    value: str
    std: str | None  # None for what is counted, not estimated
    scale: float  # from the column's unit to `unit`


_OF_MEDIAN = "% of the median cell"

OFFSET = Measure("SOC against the median cell", "SOC points", "soc_offset", "soc_offset_std", 100)
BALANCE = OFFSET._replace(value="balance_offset", std="balance_offset_std")
CAPACITY = Measure("Capacity", "Ah", "capacity_ah", "capacity_std_ah", 1)
CAPACITY_RATIO = Measure("Capacity", _OF_MEDIAN, "capacity_ratio", "capacity_ratio_std", 100)
RESISTANCE = Measure("Resistance", "mΩ", "resistance_ohm", "resistance_std_ohm", 1000)
RESISTANCE_RATIO = Measure("Resistance", _OF_MEDIAN, "resistance_ratio", "resistance_ratio_std", 100)
CHANNEL_ERROR = Measure("Error of the voltage channel", "mV", "voltage_error_v", "voltage_error_std_v", 1000)
FROZEN = Measure("Time that the reading stood still", "hours", "frozen_hours", None, 1)
LEAK = Measure(
    "Self-discharge beyond the median cell's",
    "% a month",
    "self_discharge_pct_per_month",
    "self_discharge_std_pct_per_month",
    1,
)

_MEASURES = (OFFSET, BALANCE, CAPACITY, CAPACITY_RATIO, RESISTANCE, RESISTANCE_RATIO, CHANNEL_ERROR, FROZEN, LEAK)
COLUMNS = [name for measure in _MEASURES for name in (measure.value, measure.std) if name]
