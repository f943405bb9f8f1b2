"""The reference database (Benmouna et al. 2025, section 6): what each cell is expected to look like.

A cell starts with the model. Its first trustworthy rests and cycles give its own reference, which then stays fixed,
so that a change shows as a deviation. Gradual aging renews it; a sudden loss never does.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.state import State
from lfpcore.health.capacity import SUDDEN_LOSS
from lfpcore.health.evidence import Columns, Evidence

POINTS_SOC = np.array([0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0])
_BETWEEN_POINTS = np.array([np.interp(SOC_GRID, POINTS_SOC, unit) for unit in np.eye(len(POINTS_SOC))])

_LEARNING_CYCLES = 3.0
_TRUSTED_SOC_STD = 0.025
_RENEWAL_LOSS = 0.02
_RENEWAL_CYCLES = 20.0
_FAULTY_RISE = 1.25
BAD_CHANNEL_V = 0.006
_MODEL_RESTS = 0.5  # what the model weighs against the cell's own rests
_SETTLED_S = 1800.0
_RESTS_REMEMBERED = 20.0  # at each point; older ones fade, so a renewal learns the aged cell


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
    above_model_v: Floats  # [branch, point, cell]: rested voltage less the model's, after charge and after discharge

    def branches_v(self, model_branches_v: tuple[Floats, Floats]) -> Floats:
        """[branch, cell, SOC_GRID], never falling."""
        learned_v = self.above_model_v.transpose(0, 2, 1) @ _BETWEEN_POINTS
        # From the top down, so that a top knee that relaxes is lowered and does not lift the rest.
        return np.minimum.accumulate((np.array(model_branches_v)[:, None] + learned_v)[..., ::-1], axis=2)[..., ::-1]


def current_reference(evidence: Evidence) -> Reference:
    model, ones = evidence.day.model, np.ones(evidence.cells)
    # A new cell's version follows the pack's highest, so a slot never uses a number twice.
    fresh = Reference(
        version=(evidence.saved.of_pack("highest_reference", 0.0) + 1.0) * ones,
        origin=Origin.MODEL * ones,
        made_s=evidence.smoothed.blocks.time_s[0] * ones,
        made_at_cycles=0.0 * ones,
        capacity_ah=model.capacity_ah * ones,
        resistance_ohm=model.circuit.r0_ohm * ones,
        above_model_v=np.zeros((2, len(POINTS_SOC), evidence.cells)),
    )
    return Reference(*(evidence.saved.of_cells(f"reference_{name}", new) for name, new in fresh._asdict().items()))


def next_reference(
    evidence: Evidence, reference: Reference, measured: Columns, pack_sudden_loss: float
) -> tuple[Columns, State]:
    """The rows of the references made today, and the state that holds tomorrow's."""
    rests = _with_todays_rests(evidence)
    is_new = np.isnan(evidence.saved.of_cells("reference_version", evidence.unknown))
    learned = reference.origin > Origin.MODEL
    cycles = evidence.cell_cycles - reference.made_at_cycles
    capacity_ah = measured["capacity_ah"]
    # A learned reference is also mended when the first measurement of capacity proves too low.
    aged = (np.abs(capacity_ah / reference.capacity_ah - 1.0) > _RENEWAL_LOSS) & (cycles >= _RENEWAL_CYCLES)
    due = np.where(learned, aged, np.isfinite(capacity_ah) & (cycles >= _LEARNING_CYCLES))
    renew = due & ~is_new & ~_looks_faulty(evidence, measured) & (not pack_sudden_loss > SUDDEN_LOSS)

    weight, weighted_v = rests
    candidate = Reference(
        version=reference.version + 1.0,
        origin=np.where(learned, Origin.RENEWED, Origin.LEARNED),
        made_s=np.array(evidence.now_s),
        made_at_cycles=evidence.cell_cycles,
        capacity_ah=capacity_ah,
        resistance_ohm=np.where(
            np.isnan(measured["resistance_ohm"]), reference.resistance_ohm, measured["resistance_ohm"]
        ),
        above_model_v=weighted_v / (weight + _MODEL_RESTS),
    )
    after = Reference(*(np.where(renew, new, old) for new, old in zip(candidate, reference, strict=True)))
    highest = max(after.version.max(), evidence.saved.of_pack("highest_reference", 0.0))
    saved = {f"reference_{name}": values for name, values in after._asdict().items()}
    state = State({"highest_reference": np.array(highest)}, saved | {"rests": rests})
    return _rows(evidence, after, renew | is_new), state


def _looks_faulty(evidence: Evidence, measured: Columns) -> Bools:
    """A reference made now would take a fault for normal."""
    return (
        (measured["sudden_loss"] > SUDDEN_LOSS)
        | (measured["resistance_rise"] > _FAULTY_RISE)
        | (np.abs(measured.get("voltage_error_v", 0.0)) > BAD_CHANNEL_V)
        | evidence.smoothed.cells.frozen.any(axis=0)
        | (evidence.smoothed.cells.change != 0)
    )


def _with_todays_rests(evidence: Evidence) -> Floats:
    """[2, branch, point, cell]: the weight of the rests near each point, and their weighted voltage above the model."""
    sums = evidence.saved.of_cells("rests", np.zeros((2, 2, len(POINTS_SOC), evidence.cells)))
    blocks, string, fit = evidence.smoothed.blocks, evidence.smoothed.string, evidence.smoothed.cells
    rests = evidence.rests[evidence.rested_s[evidence.rests] >= _SETTLED_S]
    rests = rests[string.soc_variance[rests] < _TRUSTED_SOC_STD**2]
    for block in rests[np.diff(rests, append=-1) != 1]:  # the end of each rest
        soc, charged = (
            np.clip(string.soc[block] + fit.soc_offset[block], 0.0, 1.0),
            0.5 + 0.5 * string.hysteresis[block],
        )
        charge_v, discharge_v = evidence.rested_branches_v
        model_v = np.interp(soc, SOC_GRID, discharge_v + charged * (charge_v - discharge_v))
        above_v = blocks.voltage_v[block] - string.overpotential_v[block] - model_v
        near = _BETWEEN_POINTS[:, np.rint(np.nan_to_num(soc) * (len(SOC_GRID) - 1)).astype(int)]
        weight = np.array([charged, 1.0 - charged])[:, None, None] * near * (np.isfinite(above_v) & ~fit.frozen[block])
        sums += [weight, weight * np.nan_to_num(above_v)]
    return sums / np.maximum(sums[0] / _RESTS_REMEMBERED, 1.0)


def _rows(evidence: Evidence, reference: Reference, chosen: Bools) -> Columns:
    cells = np.flatnonzero(chosen)
    if not len(cells):
        return {}
    at_points = np.rint(POINTS_SOC * (len(SOC_GRID) - 1)).astype(int)
    charge_v, discharge_v = reference.branches_v(evidence.rested_branches_v)[:, cells][:, :, at_points]
    return {
        "cell_id": evidence.names(cells),
        "version": reference.version[cells].astype(np.int32),
        "origin": [Origin(int(origin)).name.lower() for origin in reference.origin[cells]],
        "cycles": reference.made_at_cycles[cells],
        "capacity_ah": reference.capacity_ah[cells],
        "resistance_ohm": reference.resistance_ohm[cells],
        "points_soc": [POINTS_SOC.tolist()] * len(cells),
        "points_charge_v": charge_v.tolist(),
        "points_discharge_v": discharge_v.tolist(),
    }
