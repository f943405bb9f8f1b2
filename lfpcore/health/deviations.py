"""The day's comparison with the reference database, and what it corrects (Benmouna et al. 2025, section 6).

There are two comparisons. The day's most telling rest, against the cell's reference curve, checks the count itself.
Each cell against its siblings, now and when it was first seen, gives the deviation that the rule reads.
"""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.estimators.interface import Correction, Day, Estimate
from lfpcore.estimators.state import State
from lfpcore.health.integrity.accumulation import COLUMNS, Baseline, Ledger, accumulate, fresh_ledger
from lfpcore.health.integrity.algebra import median_of, medians_of
from lfpcore.health.integrity.history import RESTED_S, History, history_of
from lfpcore.health.integrity.landmarks import assumed_rises_v, shifts_of
from lfpcore.health.integrity.rest import Curve, compare_rest, curve_of, most_telling
from lfpcore.health.reference import (
    CellEstimates,
    Columns,
    Origin,
    Reference,
    current_reference,
    next_reference,
    rows_of,
    state_of,
    with_todays_rests,
)
from lfpcore.kernels import kernel
from lfpcore.telemetry.log import MICROSECONDS

_DAY_S = 86_400.0
_TELLING_SOC_STD = 0.06  # anywhere on the plateau a rest is less sure than this
_USUAL_BALANCER_A, _BALANCER_RANGE_C = 0.1, (3e-4, 0.01)
_SETTLING_CYCLES = 5.0  # for so long, a surer capacity that agrees with the first one replaces it


class Compared(NamedTuple):
    frames: dict[str, Columns]  # `deviations` and `reference_versions`, each only if it has rows
    state: State
    reference_version: Ints  # [cell], with which it was compared


def compare(day: Day, counted: Estimate, cells: CellEstimates, state: State) -> Compared:
    history, curve, reference = history_of(day, state), curve_of(day), current_reference(day, state)
    string_soc = _string_soc(day, cells)
    accumulated, ledger, own_state = _accumulated(day, history, curve, string_soc, cells, reference, state)
    update_soc, large = accumulated.pop("update_soc"), ledger.large_cycles >= 0.0

    is_new = np.isnan(state.cells.get("reference_version", np.nan + cells.cycles))
    rests = with_todays_rests(day, history, curve, cells, state)
    after = next_reference(day, reference, cells, rests, ledger.gradual_loss, is_new | large | cells.suspect)
    frames = {"reference_versions": rows_of(day, curve, after, is_new | (after.version > reference.version))}

    correction = np.full((2, len(cells.cycles)), np.nan)
    if (report := most_telling(day, history, curve, string_soc, counted.soc_variance)) >= 0:
        columns = _at_rest(day, history, curve, reference, report, counted.soc[report], cells.cycles)
        # A renewed capacity moves the count about the top of charge, where a cell that has aged is still full.
        renewed = (after.version > reference.version) & (after.origin == Origin.RENEWED)
        aged_soc = (1.0 - counted.soc[-1]) * (1.0 - reference.capacity_ah / after.capacity_ah)
        by_rule = np.where(renewed, aged_soc, update_soc)
        telling = history.rested_s[day.report_rows[report]] >= RESTED_S
        rest = np.array([columns["deviation_soc"], columns["deviation_soc_std"] ** 2 if telling else np.nan + by_rule])
        ago_s = (day.log.time_us[-1] - day.log.time_us[day.report_rows]) / MICROSECONDS
        anchored = np.searchsorted(-ago_s, -counted.state.cells["since_anchor_s"])
        left = large | cells.suspect
        correction = _corrections(counted.soc, counted.soc_variance, anchored, report, rest, by_rule, left)
        frames["deviations"] = columns | accumulated | {"correction_soc": correction[0]}

    saved = state_of(after, rests, state)
    saved.pack.update(history.state.pack | own_state.pack)
    saved.cells.update(own_state.cells, correction=correction)
    return Compared({name: rows for name, rows in frames.items() if rows}, saved, reference.version.astype(np.int32))


def correction(state: State) -> Correction | None:
    """What the comparison saved in `state` tells the next day's Coulomb count."""
    if "reference_capacity_ah" not in state.cells:
        return None
    capacity_ah = state.cells["reference_capacity_ah"]
    shift, variance = state.of_cells("correction", np.full((2, len(capacity_ah)), np.nan))
    return Correction(shift, variance, capacity_ah)


def _string_soc(day: Day, cells: CellEstimates) -> Floats:
    """[time]: the median cell's at each report, and counted in between. It only places the samples along the curve."""
    report_soc = medians_of(np.ascontiguousarray(cells.soc, np.float64))
    return _counted_between(day.report_rows, report_soc, day.steps.charge_ah, float(day.model.capacity_ah))


@kernel
def _counted_between(rows: Ints, report_soc: Floats, charge_ah: Floats, capacity_ah: float) -> Floats:
    """What the count misses from one report to the next is spread evenly over the samples."""
    soc, first = np.empty(len(charge_ah)), 0
    for report, last in enumerate(rows):
        counted = 0.0
        for row in range(first, last + 1):
            counted = soc[row] = counted + charge_ah[row] / capacity_ah
        opening = report_soc[report - 1] if report else report_soc[0] - counted
        missed = (report_soc[report] - opening - counted) / (last + 1 - first)
        for row in range(first, last):
            soc[row] += opening + missed * (row + 1 - first)
        soc[last], first = report_soc[report], last + 1
    return soc


def _accumulated(
    day: Day,
    history: History,
    curve: Curve,
    string_soc: Floats,
    cells: CellEstimates,
    reference: Reference,
    state: State,
) -> tuple[Columns, Ledger, State]:
    count, today = len(cells.cycles), day.log.time_us[-1] / MICROSECONDS / _DAY_S
    ledger = state.cells.get("deviation_ledger", np.full((1, count), np.nan))
    ledger = (
        state.of_cells("deviation_ledger", fresh_ledger(cells.cycles, today))
        if np.isnan(ledger[0]).any()
        else ledger.copy()
    )
    baseline = state.of_cells("deviation_baseline", np.zeros((len(Baseline._fields), 3, count)))

    # What a balancer drains is no deviation. By the day's middle, about half of today's had gone.
    bled_before, bled_today = state.of_cells("deviation_bled_soc", np.zeros(count)), _bled_soc(day, cells)
    rises_v = state.pack.get("deviation_rises_v")
    rises_v = assumed_rises_v(day, curve.rested_v.mean(axis=0)) if rises_v is None else rises_v.copy()
    shifts = shifts_of(day, history, string_soc, median_of(np.array(cells.soc_std[-1], np.float64)), rises_v)
    bled = bled_before + 0.5 * bled_today
    shifts[0] += bled - median_of(bled)

    string_loss, first_capacity = _string_loss(cells, reference, state)
    fields = Ledger(*ledger)
    results = accumulate(Baseline(*baseline), fields, shifts, string_loss, today, np.array(cells.cycles, np.float64))
    saved = {"deviation_ledger": ledger, "deviation_baseline": baseline, "deviation_bled_soc": bled_before + bled_today}
    return (
        dict(zip(COLUMNS, results, strict=True)),
        fields,
        State({"deviation_capacity": first_capacity, "deviation_rises_v": rises_v}, saved),
    )


def _bled_soc(day: Day, cells: CellEstimates) -> Floats | float:
    if day.log.balancing is None:
        return 0.0
    usual_c = min(max(_USUAL_BALANCER_A / day.model.capacity_ah, _BALANCER_RANGE_C[0]), _BALANCER_RANGE_C[1])
    rate_c = cells.balancer_a / day.model.capacity_ah if cells.balancer_a >= 0.0 else usual_c
    [rows] = (day.log.balancing.any(axis=1) & ~day.steps.gap).nonzero()
    return rate_c / 3600.0 * (day.steps.duration_s[rows] @ day.log.balancing[rows])


def _string_loss(cells: CellEstimates, reference: Reference, state: State) -> tuple[Floats, Floats]:
    """The median cell's loss of capacity with its variance, and the first capacity with its error and cycles.

    Siblings cannot show what they all lose, so this one part of the deviation rests on the smoother's capacity.
    """
    capacity_ah, std_ah = (median_of(np.array(each, np.float64)) for each in (cells.capacity_ah, cells.capacity_std_ah))
    first, cycles = state.of_pack("deviation_capacity", np.full(3, np.nan)), cells.cycles.max()
    if np.isnan(first[0]):  # a reference that was learned before is the first measurement
        learned_ah = median_of(np.where(reference.origin > Origin.MODEL, reference.capacity_ah, np.nan))
        first[:] = learned_ah if learned_ah > 0.0 and std_ah > 0.0 else capacity_ah, std_ah, cycles
    elif cycles - first[2] < _SETTLING_CYCLES and std_ah < first[1] and abs(capacity_ah - first[0]) < 2.0 * first[1]:
        first[:2] = capacity_ah, std_ah
    return np.array([1.0 - capacity_ah / first[0], (std_ah / first[0]) ** 2]), first


def _at_rest(
    day: Day, history: History, curve: Curve, reference: Reference, report: int, counted: Floats, cycles: Floats
) -> Columns:
    row, count = int(day.report_rows[report]), len(counted)
    borrowed = (reference.origin == Origin.MODEL) & (day.model.ocv_origin == "builtin")
    found = compare_rest(day, history, curve, row, reference.branches_v(curve), borrowed, counted)
    names = ("reference_voltage_v", "deviation_v", "deviation_std_v", "deviation_soc", "deviation_soc_std")
    return dict(zip(names, found, strict=True)) | {
        "cell_id": list(day.log.cell_ids),
        "timestamp": np.full(count, day.log.time_us[row]),
        "voltage_v": day.log.voltage_v[row].astype(np.float64),
        "current_a": np.full(count, day.steps.current_a[row]),
        "rest_hours": np.full(count, history.rested_s[row] / 3600.0),
        "counted_soc": counted,
        "cycles": cycles,
        "cycles_since_reference": np.maximum(cycles - reference.made_at_cycles, 0.0),
        "days_since_reference": np.maximum(day.log.time_us[row] / MICROSECONDS - reference.made_s, 0.0) / _DAY_S,
        "reference_version": reference.version.astype(np.int32),
    }


@kernel
def _corrections(
    soc: Floats, variance: Floats, anchored_at: Ints, report: int, rest: Floats, by_rule: Floats, left: Bools
) -> Floats:
    """[shift or variance afterwards, cell] of the count; NaN for no change, as for the cells in `left`.

    A rest that is surer than the count corrects it. Otherwise the rule's update does, unless a knee did so today.
    """
    corrections = np.full((2, len(by_rule)), np.nan)
    for cell in range(len(by_rule)):
        anchored = anchored_at[cell]  # the last report at which a knee, or the end of the range, set the count
        for later in range(anchored + 1, len(soc)):
            anchored = anchored if 0.0 < soc[later, cell] < 1.0 else later
        deviation, rest_variance = rest[0, cell], rest[1, cell]
        # A count that is further out than it thought possible has missed something, such as self-discharge.
        prior_variance = max(variance[report, cell], deviation**2 / 4.0)
        if left[cell]:
            continue
        if anchored <= report and rest_variance < min(_TELLING_SOC_STD**2, prior_variance):
            gain = prior_variance / (prior_variance + rest_variance)
            since_variance = max(variance[-1, cell] - variance[report, cell], 0.0)
            corrections[0, cell], corrections[1, cell] = gain * deviation, gain * rest_variance + since_variance
        elif anchored <= 1:
            corrections[0, cell] = by_rule[cell]
    return corrections
