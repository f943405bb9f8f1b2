"""How far a real cell may depart from its model: the prior of each linear term. Pairs are (mean, std)."""

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.smoother.signals import LAGS_S
from lfpcore.estimators.smoother.string import terms
from lfpcore.estimators.smoother.string.stretch import Stretch

# The whole resistance, in units of the model's. The built-in one is a power cell's; energy cells have several times it.
_OWN_RESISTANCE, _BORROWED_RESISTANCE = (1.0, 0.5), (2.4, 2.4)
_RESISTANCE_AT_EACH_LAG_STD = 0.45  # this and the shape are shares of the whole
_RESISTANCE_SHAPE = [(0.06, 0.2), (0.06, 0.2), (0.25, 0.25), (0.25, 0.25), (0.0, 0.3)]
_DIFFUSION = [(0.005, 0.008), (0.018, 0.018), (0.018, 0.022), (0.012, 0.025), (0.06, 0.1)]
_HYSTERESIS = [(0.55, 0.25), (0.25, 0.25), (0.2, 0.25), (0.8, 0.5)]
_SHARES_TIE = 0.8  # the three shares of the gap are less certain than their sum
_ROUNDING = (0.7, 0.25)
_FIRST_BRANCH = (0.0, 0.8)

# The curve's errors, for the cell's own curve and for a borrowed one.
_HEIGHT_STD_V = _GAP_STD_V = (0.002, 0.004)
_LEVEL_STD_V = (0.004, 0.01)  # of the whole curve, the voltage sensor included
_OWN_SHIFT_STD = np.array([0.005, 0.015, 0.035, 0.035, 0.004])  # the step moves as a cell loses lithium
_FIELD_SHIFT_STD = np.array([0.012, 0.025, 0.04, 0.04, 0.006])  # it was drawn under load, from estimated SOC
_BORROWED_SHIFT_STD = np.array([0.015, 0.06, 0.075, 0.07, 0.01])  # makers balance their electrodes differently
_BORROWED_SHIFT = np.array(
    [0.02, 0.035, 0.035, 0.035, 0.0]
)  # the built-in curve's empty is 2.0 V; most makers' is 2.5 V
_ALIKE_OVER_SOC = 0.3, 1.0  # for errors in volts, and in SOC

_MEMORY_STD = 0.028
_SAMPLING_BIAS = 1.8  # times the random walk
_RELAXING_SHARE = 0.5  # of the resistance


def lasting_prior(model: CellModel) -> tuple[Floats, Floats]:
    """Mean [lasting] and covariance [lasting, lasting] for a cell that has not been seen yet."""
    mean, covariance = np.zeros(terms.LASTING), np.zeros((terms.LASTING, terms.LASTING))

    def independent(part: slice, pairs: list[tuple[float, float]], unit: float = 1.0) -> None:
        centre, std = unit * np.array(pairs).T
        mean[part], covariance[part, part] = centre, np.diag(std**2)

    def smooth(part: slice, knots: Floats, std: Floats, length: float) -> None:
        covariance[part, part] = np.outer(std, std) * np.exp(-np.abs(knots[:, None] - knots) / length)

    def own(knots: Floats) -> Bools:
        return (model.ocv_origin != "builtin") & (knots >= model.known_soc[0]) & (knots <= model.known_soc[1])

    volts_per_c = _volts_per_c(model)
    times, times_std = _BORROWED_RESISTANCE if model.circuit_origin == "builtin" else _OWN_RESISTANCE
    whole = times * volts_per_c.sum()
    independent(terms.RESISTANCE, [(times * v, _RESISTANCE_AT_EACH_LAG_STD * whole) for v in volts_per_c])
    covariance[terms.RESISTANCE, terms.RESISTANCE] += np.outer(volts_per_c, volts_per_c) * times_std**2
    independent(terms.RESISTANCE_SHAPE, _RESISTANCE_SHAPE, whole)
    independent(terms.DIFFUSION, _DIFFUSION)
    independent(terms.ROUNDING, [_ROUNDING])
    independent(terms.FIRST_BRANCH, [_FIRST_BRANCH])
    independent(terms.HYSTERESIS, _HYSTERESIS)
    shares = slice(terms.HYSTERESIS.start, terms.HYSTERESIS.start + 3)
    covariance[shares, shares] -= _SHARES_TIE * _HYSTERESIS[0][1] ** 2 / 3

    in_volts, in_soc = _ALIKE_OVER_SOC
    smooth(terms.HEIGHT, terms.HEIGHT_KNOTS, np.where(own(terms.HEIGHT_KNOTS), *_HEIGHT_STD_V), in_volts)
    covariance[terms.HEIGHT, terms.HEIGHT] += _LEVEL_STD_V[model.ocv_origin == "builtin"] ** 2
    smooth(terms.GAP, terms.GAP_KNOTS, np.where(own(terms.GAP_KNOTS), *_GAP_STD_V), in_volts)
    knots = terms.SHIFT_KNOTS[1:-1]
    own_std = _FIELD_SHIFT_STD if model.ocv_origin == "field" else _OWN_SHIFT_STD
    smooth(terms.SHIFT, knots, np.where(own(knots), own_std, _BORROWED_SHIFT_STD), in_soc)
    mean[terms.SHIFT] = np.where(own(knots), 0.0, _BORROWED_SHIFT)
    return mean, covariance


def passing_std(stretch: Stretch, unseen_c_rate: Floats, model: CellModel) -> Floats:
    """Standard deviations [terms - lasting] of the terms that belong to one stretch; their mean is zero."""
    relaxation_v = _RELAXING_SHARE * _volts_per_c(model).sum() * unseen_c_rate
    memory = np.full(terms.MEMORY_KNOTS, _MEMORY_STD)
    walk_std = np.sqrt(stretch.walk_variance[-1])
    walk = np.full(terms.WALK_STEPS, walk_std / np.sqrt(terms.WALK_STEPS))
    return np.maximum(np.concatenate([relaxation_v, memory, walk, [_SAMPLING_BIAS * walk_std]]), 1e-6)


def _volts_per_c(model: CellModel) -> Floats:
    """The model's circuit, with each RC pair shared between the nearest lags."""
    circuit = model.circuit
    shares = terms.hats(np.log([circuit.tau1_s, circuit.tau2_s]), np.log([0.1 * LAGS_S[0], *LAGS_S]))
    ohms = np.array([circuit.r1_ohm, circuit.r2_ohm]) @ shares
    ohms[0] += circuit.r0_ohm
    return ohms * model.capacity_ah
