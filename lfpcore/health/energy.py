"""What a string can deliver and take now. It stops at its first empty cell and at its first full one."""

import math
from functools import cache
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.interface import Day
from lfpcore.estimators.state import State
from lfpcore.health.throughput import IN, OUT, throughput

_Z_95 = 1.96
# Where a BMS ends a discharge and a charge: at the data sheet's limit, or at a cautious setting.
_EMPTY_V, _FULL_V = (2.5, 2.8), 3.65
_CURVE_STD_V = 0.015  # between one LFP cell's mean voltage and another's
_DROP_STD = 0.5  # of the drop under load, since the next discharge need not be at the usual current
_PULSE_S = 10.0  # after which `resistance_ohm` is read


class StringEstimate(NamedTuple):
    """What is known of a string. A capacity that is not measured yet is given too, with its wide error."""

    soc: Floats  # [report, cell]
    median_soc: Floats  # [report]
    median_soc_std: Floats  # [report]
    offset_std: Floats  # [cell], of a cell's SOC less the median cell's, at the last report
    capacity_ah: Floats  # [cell]
    capacity_std: float  # relative, and shared by all cells
    capacity_ratio_std: Floats  # [cell], relative, against the median cell
    resistance_ohm: float  # the median cell's, as in `pack_health`; NaN if it is not measured
    bms_soc: Floats  # [report], NaN where there is none


class _Reach(NamedTuple):
    """How far the string can go in one direction."""

    by_cell_ah: Floats  # [cell], at the last report
    cell_std_ah: Floats  # [cell], what each does not share with its siblings
    ah: Floats  # [report], the least of the cells'
    own_std_ah: float  # of that least, without the error that all cells share
    std_ah: float


def energy(day: Day, string: StringEstimate | None, saved: State) -> tuple[dict[str, Any], State]:
    """The day's columns for `pack_measures`. Without an estimate, only what went in and out is known."""
    if string is None:
        moved = throughput(day, np.full(len(day.report_rows), np.nan), math.nan, saved)
        return moved.columns, moved.state
    moved = throughput(day, string.median_soc, float(string.median_soc_std[-1]), saved)
    down, up = _reach(string, string.soc), _reach(string, 1.0 - string.soc)
    usable_ah = np.maximum(down.ah + up.ah, 1e-9)
    pack_soc = down.ah / usable_ah
    median_ah = float(np.sort(string.capacity_ah)[len(string.capacity_ah) // 2])
    own_variance = ((1.0 - pack_soc) * down.own_std_ah) ** 2 + (pack_soc * up.own_std_ah) ** 2
    pack_soc_std = np.minimum(np.sqrt((median_ah * string.median_soc_std) ** 2 + own_variance) / usable_ah, 0.5)
    lowest, highest = pack_soc.argmin(), pack_soc.argmax()
    columns: dict[str, Any] = {
        "pack_soc": pack_soc[-1],
        "pack_soc_std": pack_soc_std[-1],
        "lowest_pack_soc": pack_soc[lowest],
        "lowest_pack_soc_std": pack_soc_std[lowest],
        "highest_pack_soc": pack_soc[highest],
        "highest_pack_soc_std": pack_soc_std[highest],
        "usable_std_ah": math.hypot(median_ah * string.capacity_std, down.own_std_ah, up.own_std_ah),
        **moved.columns,
        **_bms_errors(string, pack_soc, pack_soc_std),
    }
    if cells := day.log.string_cells:
        branches_v = day.model.ocv.branches(float(day.steps.temperature_c[-1]))
        kilovolts = cells * float(branches_v[IN].sum() + branches_v[OUT].sum()) / (2e3 * len(SOC_GRID))
        drop_v = moved.usual_current_a * _sustained_ohm(day, string.resistance_ohm)
        out_wh, out_std_wh = _dischargeable_wh(string, down, branches_v[OUT] - drop_v[OUT], drop_v[OUT])
        # A charge tapers at the upper voltage limit, so it goes on until the first cell is full.
        charging_v = np.minimum(branches_v[IN] + drop_v[IN], _FULL_V)
        in_wh, in_std_wh = _swept_wh(string, up.ah[-1], up.std_ah, charging_v, drop_v[IN])
        columns |= {
            "nominal_kwh": kilovolts * day.model.capacity_ah,
            "dischargeable_kwh": cells * out_wh / 1000.0,
            "dischargeable_std_kwh": cells * out_std_wh / 1000.0,
            "chargeable_kwh": cells * in_wh / 1000.0,
            "chargeable_std_kwh": cells * in_std_wh / 1000.0,
            **_replacement_gain(day, down, up, kilovolts),
        }
    return columns, moved.state


def _reach(string: StringEstimate, share: Floats) -> _Reach:
    """`share` [report, cell] is the part of each cell's capacity that lies in this direction."""
    by_cell_ah = share * string.capacity_ah
    least_ah, last = by_cell_ah.T.copy().min(axis=0), by_cell_ah[-1]
    cell_std_ah = np.hypot(string.capacity_ah * string.offset_std, last * string.capacity_ratio_std)
    # Any cell may turn out to be the limit, and the more cells could, the further the worst of them may lie.
    order = (last - _Z_95 * cell_std_ah).argsort()
    lowest_ah = (last[order] - _worst_sigmas(len(last)) * cell_std_ah[order]).min()
    own_std_ah = float(least_ah[-1] - lowest_ah) / _Z_95

    cell = last.argmin()
    capacity_ah, ahead = string.capacity_ah[cell], share[-1, cell]
    of_soc, of_capacity = string.median_soc_std[-1], ahead * string.capacity_std
    # An SOC that was counted from the other end is wrong by the same capacity, so that part of the errors adds up.
    together = 2.0 * of_capacity * min(of_soc, (1.0 - ahead) * string.capacity_std)
    shared_std_ah = capacity_ah * math.sqrt(of_soc**2 + of_capacity**2 + together)
    return _Reach(last, cell_std_ah, least_ah, own_std_ah, math.hypot(shared_std_ah, own_std_ah))


@cache
def _worst_sigmas(cells: int) -> Floats:
    """For 1, 2, ... errors, the standard deviations that the worst exceeds once in forty times (Bonferroni)."""
    return np.array([NormalDist().inv_cdf(1.0 - 0.025 / count) for count in range(1, cells + 1)])


def _sustained_ohm(day: Day, resistance_ohm: float) -> float:
    """The resistance to a steady current: what was measured after seconds, and the model's slower part."""
    circuit = day.model.circuit
    pairs = ((circuit.r1_ohm, circuit.tau1_s), (circuit.r2_ohm, circuit.tau2_s))
    slow_ohm = sum(ohm * math.exp(-_PULSE_S / tau_s) for ohm, tau_s in pairs)
    modelled_ohm = circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm
    total_ohm = modelled_ohm if math.isnan(resistance_ohm) else resistance_ohm + slow_ohm
    return total_ohm * float(circuit.resistance_factor(day.steps.temperature_c[-1]))


def _dischargeable_wh(string: StringEstimate, down: _Reach, loaded_v: Floats, drop_v: float) -> tuple[float, float]:
    """At the terminals and the usual current, until the first cell is at its lower voltage limit."""
    capacity_ah = string.capacity_ah[down.by_cell_ah.argmin()]
    stranded_ah, cautious_ah = capacity_ah * np.interp(_EMPTY_V, loaded_v, SOC_GRID)
    charge_ah = max(down.ah[-1] - stranded_ah, 0.0)
    std_ah = math.hypot(down.std_ah, (cautious_ah - stranded_ah) / _Z_95)
    return _swept_wh(string, -charge_ah, std_ah, loaded_v, drop_v)


def _swept_wh(
    string: StringEstimate, charge_ah: float, std_ah: float, loaded_v: Floats, drop_v: float
) -> tuple[float, float]:
    """The mean cell's energy as one charge moves each along its own stretch of the curve, and its error."""
    area_v = (loaded_v.cumsum() - 0.5 * loaded_v) * SOC_GRID[1]
    start = string.soc[-1]
    first_v, last_v = np.interp((start, start + charge_ah / string.capacity_ah), SOC_GRID, area_v)
    std_v = math.hypot(_CURVE_STD_V, _DROP_STD * drop_v)
    std_wh = math.hypot(std_ah * loaded_v[len(loaded_v) // 2], charge_ah * std_v)
    return abs(float(string.capacity_ah @ (last_v - first_v))) / len(start), std_wh


def _replacement_gain(day: Day, down: _Reach, up: _Reach, kilovolts: float) -> dict[str, Any]:
    """The weakest cell is the one whose replacement, by a cell like its siblings, would free the most charge."""
    if len(down.by_cell_ah) < 2 or day.log.extremes_only:
        return {}
    gain_ah, variance = np.zeros((2, len(down.by_cell_ah)))
    for reach in (down, up):
        first, second = reach.by_cell_ah.argpartition(1)[:2]
        gain_ah[first] += reach.by_cell_ah[second] - reach.by_cell_ah[first]
        variance[first] += reach.cell_std_ah[first] ** 2 + reach.cell_std_ah[second] ** 2
    cell = gain_ah.argmax()
    std_ah = math.sqrt(variance[cell] or variance.max())
    return {
        "weakest_cell_id": day.log.cell_ids[cell] if gain_ah[cell] > _Z_95 * std_ah else None,
        "replacement_gain_kwh": kilovolts * gain_ah[cell],
        "replacement_gain_std_kwh": kilovolts * std_ah,
    }


def _bms_errors(string: StringEstimate, pack_soc: Floats, pack_soc_std: Floats) -> dict[str, float]:
    """A BMS may mean the median cell's SOC or the string's. It is held against the one that it is nearer to."""
    [read] = np.isfinite(string.bms_soc).nonzero()
    if not len(read):
        return {}
    errors = string.bms_soc[read] - np.array([string.median_soc[read], pack_soc[read]])
    means = errors.sum(axis=1) / len(read)
    nearer = np.abs(means).argmin()
    error, std = errors[nearer], (string.median_soc_std, pack_soc_std)[nearer][read]
    worst = np.abs(error).argmax()
    return {
        "bms_least_error": means[nearer],
        "bms_least_error_std": std.sum() / len(read),
        "bms_worst_error": error[worst],
        "bms_worst_error_std": std[worst],
    }
