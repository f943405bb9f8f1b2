"""Split the median cell's voltage into what follows its SOC and what follows the current's history.

The curve is left free, so a model that misplaces a step or a knee cannot pass its error on to the overpotential.
Charge and discharge cross the same SOC with different histories, and rests show the relaxation: that tells them apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.smoother.cells.grid import GRID, ModelCurve
from lfpcore.estimators.smoother.cells.resistance import Resistance
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.kernels import kernel

# For the current and each of its lags: the share that a step of current shows, and the usual size beside that.
_IN_A_STEP = np.array([1.0, 0.7, 0.0, 0.0])
_USUAL_SIZE = np.array([0.79, 0.3, 0.35, 0.2])
_SIZE_STD = np.array([0.3, 0.3, 0.35, 0.3])
_UNKNOWN_RESISTANCE_STD = 2.0
_LOADS = len(_USUAL_SIZE)

_HYSTERESIS_SPANS = np.array([0.02, 0.06, 0.2])  # of SOC; cells differ tenfold in how soon they change branch
_KNOT_SOC = 0.025
_ERROR_V = 0.0015
_MISPLACED_SOC = 0.004


class Loads(NamedTuple):
    """Arrays are [block]."""

    quick_v: Floats  # the overpotential that follows the current within a minute
    slow_v: Floats
    open_v: Floats  # the voltage less both, and less hysteresis
    quick_ohm: float  # at the reference temperature


def loads_of(
    model: CellModel,
    curve: ModelCurve,
    blocks: Blocks,
    soc: Floats,
    median_v: Floats,
    evidence: Floats,
    resistance: Resistance,
) -> Loads:
    currents_a = np.column_stack([blocks.current_a, blocks.lagged_current_a])
    usual_v = currents_a * (resistance.ohm * model.circuit.resistance_factor(blocks.temperature_c))[:, None]
    histories = np.hstack([usual_v, curve.hysteresis_v / len(_HYSTERESIS_SPANS) * _branches(soc, _HYSTERESIS_SPANS)])
    usual, precision = _prior(min(resistance.relative_std, _UNKNOWN_RESISTANCE_STD))

    unexplained_v = np.nan_to_num(median_v - np.interp(soc, GRID, curve.voltage_v) - histories @ usual)
    error_v = np.hypot(_ERROR_V, _MISPLACED_SOC * np.interp(soc, GRID, curve.nearby_slope))
    sizes = usual + _beside_free_curve(curve, soc, histories, precision, unexplained_v, error_v, evidence)

    quick = _IN_A_STEP > 0
    parts_v = usual_v * sizes[:_LOADS]
    quick_ohm = resistance.ohm * float(_IN_A_STEP @ sizes[:_LOADS])
    return Loads(parts_v @ quick, parts_v @ ~quick, median_v - histories @ sizes, quick_ohm)


def _prior(resistance_std: float) -> tuple[Floats, Floats]:
    """The usual size of each history, and the precision of that. The loads scale together with the resistance."""
    spans = len(_HYSTERESIS_SPANS)
    usual = np.concatenate([_USUAL_SIZE, np.ones(spans), np.zeros(spans)])
    covariance = np.eye(len(usual))
    # How the step's resistance is shared among the loads is open, but not its sum.
    shares = np.diag(_SIZE_STD**2)
    along = shares @ _IN_A_STEP
    shares -= 0.98 * np.outer(along, along) / (along @ _IN_A_STEP)
    covariance[:_LOADS, :_LOADS] = shares + resistance_std**2 * np.outer(_USUAL_SIZE, _USUAL_SIZE)
    return usual, np.linalg.inv(covariance).astype(np.float64)


def _beside_free_curve(
    curve: ModelCurve,
    soc: Floats,
    histories: Floats,
    precision: Floats,
    voltage_v: Floats,
    error_v: Floats,
    evidence: Floats,
) -> Floats:
    """The sizes of the histories in a robust regression, beside a departure from the curve that is a random walk."""
    knots = soc.min() + _KNOT_SOC * np.arange(int(np.ptp(soc) / _KNOT_SOC) + 2)
    design = np.hstack([histories, np.maximum(1.0 - np.abs(soc[:, None] - knots) / _KNOT_SOC, 0.0)])
    count, steps = len(precision), np.diff(np.eye(len(knots)), axis=0)
    prior = np.eye(design.shape[1])  # the level of the departure is all but free: a volt
    prior[:count, :count] = precision
    prior[count:, count:] += steps.T * curve.stiffness(knots) @ steps

    weight = evidence / error_v**2
    for _ in range(3):
        weighted = design.T * weight
        fitted = dposv(prior + weighted @ design, weighted @ voltage_v)[1]
        weight = evidence / (error_v**2 + (voltage_v - design @ fitted) ** 2 / 4.0)
    return fitted[:count]


@kernel
def _branches(soc: Floats, spans: Floats) -> Floats:
    """[block, 2 * span]: hysteresis from -1 to 1 had the day begun midway, then what is left of where it did begin."""
    branches = np.empty((len(soc), 2 * len(spans)))
    for span in range(len(spans)):
        branch, left = 0.0, 1.0
        for block in range(len(soc)):
            moved = soc[block] - soc[max(block - 1, 0)]
            kept = np.exp(-abs(moved) / spans[span])
            branch, left = kept * branch + (1.0 - kept) * np.sign(moved), kept * left
            branches[block, span], branches[block, len(spans) + span] = branch, left
    return branches
