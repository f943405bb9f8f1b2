"""Offsets between cells, and what they cost the pack."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.cells.fit import with_lasting_error
from lfpcore.estimators.smoother.cells.traits import FRESH_STD, OFFSET, PIVOT_SOC, STRETCH
from lfpcore.estimators.smoother.siblings import centred, spread
from lfpcore.estimators.state import State
from lfpcore.health.evidence import Columns, Evidence, Findings, against_siblings, decided

_USUAL_SPREAD = 0.007
_USUAL_LEVEL_SOC = 0.8  # most balancers work near full, and a pack without one was levelled wherever it was built
_USUAL_LEVEL_CELLS = 4.0  # what that usual answer weighs
_USUAL_TRAIT_SPREAD = 0.01
_ORDINARY_SPREADS = 3.0


def balance(evidence: Evidence) -> Findings:
    smoothed = evidence.smoothed
    soc = smoothed.soc[-1]
    cells: Columns = {"soc": soc, "soc_std": np.sqrt(smoothed.soc_variance[-1])}
    if evidence.cells == 1:
        return Findings(cells | {"soc_offset": 0.0, "soc_offset_std": 0.0}, _usable(evidence), State())

    visited = np.append(evidence.saved.of_pack("visited_soc", []), smoothed.string.soc)
    visited = np.array([visited.min(), visited.max()])
    # Beyond where the string has been, an offset would be an extrapolation.
    offset, variance = smoothed.cells.belief.offset_at(np.clip(_level_soc(smoothed.cells.belief.traits), *visited))
    offset = decided(against_siblings(offset), np.sqrt(variance), FRESH_STD[OFFSET])
    first = evidence.saved.of_cells("first_offset", offset)
    cells |= {
        "soc_offset": smoothed.cells.soc_offset[-1],
        "soc_offset_std": np.sqrt(smoothed.cells.soc_offset_variance[-1]),
        "balance_offset": offset,
        "balance_offset_std": np.sqrt(with_lasting_error(offset, variance, smoothed.cells.unproven_std)),
        "offset_spread": spread(offset, _USUAL_SPREAD),
        "offset_fall": first - offset,
    }
    pack = _usable(evidence) | {"soc_spread": np.ptp(soc)} if np.isfinite(offset).mean() > 0.5 else {}
    return Findings(cells, pack, State({"visited_soc": visited}, {"first_offset": first}))


def _level_soc(traits: Floats) -> float:
    """The SOC at which the cells agree best. Elsewhere, their capacities alone set them apart."""
    offset, stretch = centred(traits[:, OFFSET]), centred(traits[:, STRETCH])
    offset_spread, stretch_spread = spread(offset, _USUAL_TRAIT_SPREAD), spread(stretch, _USUAL_TRAIT_SPREAD)
    ordinary = (np.abs(offset) < _ORDINARY_SPREADS * offset_spread) & (
        np.abs(stretch) < _ORDINARY_SPREADS * stretch_spread
    )
    offset, stretch = offset[ordinary], stretch[ordinary]
    doubt = _USUAL_LEVEL_CELLS * stretch_spread**2
    lever = (doubt * (_USUAL_LEVEL_SOC - PIVOT_SOC) - offset @ stretch) / (doubt + stretch @ stretch)
    return float(PIVOT_SOC + lever)


def _usable(evidence: Evidence) -> Columns:
    """The string stops at its first full cell and its first empty one. Balanced, only its smallest would limit it."""
    capacity_ah, belief = evidence.capacity_ah, evidence.smoothed.cells.belief
    offset, stretch = centred(belief.traits[:, OFFSET]), evidence.stretch
    # The median cell's SOC at which each cell is full, and empty.
    full_at, empty_at = (PIVOT_SOC + (end - PIVOT_SOC - offset) / stretch for end in (1.0, 0.0))
    # The worst of many noisy cells looks worse than it is, so each is given the benefit of its doubt.
    full_std, empty_std = (np.sqrt(belief.offset_at(end)[1]) for end in (1.0, 0.0))
    span = min((full_at + full_std).min(), 1.0) - max((empty_at - empty_std).max(), 0.0)
    usable_ah = capacity_ah * max(span, 0.0)
    if evidence.day.log.extremes_only:  # which cell is which, and how many there are, is not known
        return {"usable_ah": usable_ah}
    smallest = max((stretch - np.sqrt(belief.covariance[:, STRETCH, STRETCH])).max(), 1.0)
    recoverable_ah = np.maximum(capacity_ah / smallest - usable_ah, 0.0)
    kilovolts = evidence.cells * float(np.mean(evidence.branches_v)) / 1000.0
    first_full, first_empty = evidence.names(np.array([np.argmin(full_at), np.argmax(empty_at)]))
    return {
        "usable_ah": usable_ah,
        "recoverable_ah": recoverable_ah,
        "usable_kwh": usable_ah * kilovolts,
        "recoverable_kwh": recoverable_ah * kilovolts,
        "charge_limiting_cell_id": first_full,
        "discharge_limiting_cell_id": first_empty,
    }
