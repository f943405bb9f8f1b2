"""The reference database (Benmouna et al. 2025, section 6): what each cell is expected to look like.

A cell starts with the model. Its first trustworthy rests and cycles give its own reference, which then stays fixed,
so that a change shows as a deviation. Gradual aging renews it; a sudden loss never does.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.common.curves import SEGMENTS, segment_of, value_at
from lfpcore.estimators.interface import Day
from lfpcore.estimators.state import State
from lfpcore.health.integrity.accumulation import AGED, MANY_CYCLES
from lfpcore.health.integrity.history import History
from lfpcore.health.integrity.rest import Curve, overpotential_v
from lfpcore.kernels import kernel
from lfpcore.telemetry.log import MICROSECONDS

Columns = dict[str, Any]  # named as in schemas/stored/; NaN becomes NULL

POINTS_SOC = np.array([0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0])
_AT_POINTS = np.rint(POINTS_SOC * SEGMENTS).astype(np.int64)
_BETWEEN_POINTS = np.array([np.interp(SOC_GRID, POINTS_SOC, unit) for unit in np.eye(len(POINTS_SOC))])

_LEARNING_CYCLES = 3.0
_TRUSTED_SOC_STD = 0.025
_MODEL_RESTS = 0.5  # what the model weighs against the cell's own rests
_SETTLED_S = 1800.0
_RESTS_REMEMBERED = 20.0  # at each point; older ones fade, so a renewal learns the aged cell


class CellEstimates(NamedTuple):
    """What the rest of the night's work knows of each cell. Arrays are [cell] unless marked; NaN is not known."""

    soc: Floats  # [report, cell], smoothed
    soc_std: Floats  # [report, cell]
    capacity_ah: Floats
    capacity_std_ah: Floats
    cycles: Floats  # since the cell was first seen, today's included
    resistance_ohm: Floats
    suspect: Bools  # a faulty channel or a sudden change: a reference made now would take a fault for normal
    balancer_a: float = np.nan  # the current of a balancer that is logged as on


class Origin(IntEnum):
    MODEL = 0
    LEARNED = 1
    RENEWED = 2


class Reference(NamedTuple):
    """Arrays are [..., cell]."""

    version: Floats
    origin: Floats
    made_s: Floats
    made_at_cycles: Floats
    capacity_ah: Floats
    resistance_ohm: Floats
    gradual_loss: Floats  # that had accumulated when it was made
    above_model_v: Floats  # [branch, point, cell]: rested voltage less the model's, after charge and after discharge

    def branches_v(self, curve: Curve) -> Floats:
        """[branch, cell, SOC_GRID], never falling."""
        return _branches_v(curve.rested_v, self.above_model_v)


_NAMES = tuple(f"reference_{name}" for name in Reference._fields)


def current_reference(day: Day, state: State) -> Reference:
    if saved := state.whole(_NAMES[:-1]):
        return Reference._make([*saved, state.cells[_NAMES[-1]]])
    model, ones = day.model, np.ones(len(day.log.cell_ids))
    # A new cell's version follows the pack's highest, so a slot never uses a number twice.
    fresh = Reference(
        version=(state.of_pack("highest_reference", 0.0) + 1.0) * ones,
        origin=Origin.MODEL * ones,
        made_s=day.log.time_us[0] / MICROSECONDS * ones,
        made_at_cycles=0.0 * ones,
        capacity_ah=model.capacity_ah * ones,
        resistance_ohm=model.circuit.r0_ohm * ones,
        gradual_loss=0.0 * ones,
        above_model_v=np.zeros((2, len(POINTS_SOC), len(ones))),
    )
    return Reference(*(state.of_cells(name, new) for name, new in zip(_NAMES, fresh, strict=True)))


def with_todays_rests(day: Day, history: History, curve: Curve, cells: CellEstimates, state: State) -> Floats:
    """[2, branch, point, cell]: the weight of the rests near each point, and their weighted voltage above the model."""
    sums = state.of_cells("rests", np.zeros((2, 2, len(POINTS_SOC), len(cells.cycles))))
    rested_s = history.rested_s[day.report_rows]
    ends = (rested_s >= _SETTLED_S) & (np.append(rested_s[1:], 0.0) < rested_s)
    for report in ends.nonzero()[0].tolist():
        row = day.report_rows[report]
        trusted = (cells.soc_std[report] < _TRUSTED_SOC_STD) & ~cells.suspect
        open_v = np.where(trusted, day.log.voltage_v[row] - np.float64(overpotential_v(day, history, row)), np.nan)
        _add_rest(sums, curve.rested_v, 0.5 + 0.5 * history.hysteresis[row], np.array(cells.soc[report], float), open_v)
    return sums / np.maximum(sums[0] / _RESTS_REMEMBERED, 1.0)


def next_reference(
    day: Day, reference: Reference, cells: CellEstimates, rests: Floats, gradual_loss: Floats, kept: Bools
) -> Reference:
    """Learned after the first cycles, and renewed after a large deviation over many; never for the cells in `kept`."""
    learned, cycles = reference.origin > Origin.MODEL, cells.cycles - reference.made_at_cycles
    # A learned reference is also mended when the first measurement of capacity proves too low.
    aged = (gradual_loss - reference.gradual_loss >= AGED) | (cells.capacity_ah >= (1.0 + AGED) * reference.capacity_ah)
    due = np.where(learned, aged & (cycles >= MANY_CYCLES), cycles >= _LEARNING_CYCLES)
    renew = due & ~kept & (cells.capacity_ah > 0.0)
    if not renew.any():
        return reference
    weight, weighted_v = rests
    candidate = Reference(
        version=reference.version + 1.0,
        origin=np.where(learned, Origin.RENEWED, Origin.LEARNED),
        made_s=np.array(day.log.time_us[-1] / MICROSECONDS),
        made_at_cycles=cells.cycles,
        capacity_ah=cells.capacity_ah,
        resistance_ohm=np.where(np.isnan(cells.resistance_ohm), reference.resistance_ohm, cells.resistance_ohm),
        gradual_loss=gradual_loss,
        above_model_v=weighted_v / (weight + _MODEL_RESTS),
    )
    return Reference(*(np.where(renew, new, old) for new, old in zip(candidate, reference, strict=True)))


def state_of(reference: Reference, rests: Floats, yesterday: State) -> State:
    highest = np.maximum(reference.version.max(), yesterday.pack.get("highest_reference", 0.0))
    return State({"highest_reference": np.array(highest)}, dict(zip(_NAMES, reference, strict=True)) | {"rests": rests})


def rows_of(day: Day, curve: Curve, reference: Reference, chosen: Bools) -> Columns:
    [cells] = chosen.nonzero()
    if not len(cells):
        return {}
    charge_v, discharge_v = reference.branches_v(curve)[:, cells][:, :, _AT_POINTS]
    return {
        "cell_id": [day.log.cell_ids[cell] for cell in cells.tolist()],
        "version": reference.version[cells].astype(np.int32),
        "origin": [Origin(int(origin)).name.lower() for origin in reference.origin[cells]],
        "cycles": reference.made_at_cycles[cells],
        "capacity_ah": reference.capacity_ah[cells],
        "resistance_ohm": reference.resistance_ohm[cells],
        "points_soc": np.tile(POINTS_SOC, (len(cells), 1)),
        "points_charge_v": charge_v,
        "points_discharge_v": discharge_v,
    }


@kernel
def _branches_v(model_v: Floats, above_model_v: Floats) -> Floats:
    """From the top down, so that a top knee that relaxes is lowered and does not lift the rest."""
    branches_v = np.empty((2, above_model_v.shape[2], SEGMENTS + 1))
    for branch in range(2):
        for cell in range(above_model_v.shape[2]):
            lowest_v = np.inf
            for point in range(len(_AT_POINTS) - 1, 0, -1):
                first, last, top_v = _AT_POINTS[point - 1], _AT_POINTS[point], above_model_v[branch, point, cell]
                rise_v = (top_v - above_model_v[branch, point - 1, cell]) / (last - first)
                for place in range(last, first - 1, -1):
                    lowest_v = min(lowest_v, model_v[branch, place] + top_v - rise_v * (last - place))
                    branches_v[branch, cell, place] = lowest_v
    return branches_v


@kernel
def _add_rest(sums: Floats, model_v: Floats, charged: float, soc: Floats, open_v: Floats) -> None:
    for cell in range(len(soc)):
        expected_v = charged * value_at(model_v[0], soc[cell]) + (1.0 - charged) * value_at(model_v[1], soc[cell])
        above_v = open_v[cell] - expected_v
        if above_v == above_v:
            for branch, share in enumerate((charged, 1.0 - charged)):
                for point in range(len(_AT_POINTS)):
                    weight = share * _BETWEEN_POINTS[point, segment_of(soc[cell])]
                    sums[0, branch, point, cell] += weight
                    sums[1, branch, point, cell] += weight * above_v
