"""What is believed of the terms before a segment is seen: at first, and from the segment before."""

import math

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.smoother.matrices import add_transformed
from lfpcore.estimators.smoother.signals import LAGS_S
from lfpcore.estimators.smoother.string.gaussian import Gaussian
from lfpcore.estimators.smoother.string.segment import Segment
from lfpcore.estimators.smoother.string.template import Template
from lfpcore.estimators.smoother.string.terms import (
    FIRST_KNOT,
    LAST_KNOT,
    LEAST_CAPACITY,
    MISCOUNT_STEPS,
    PATH,
    TERMS,
    T,
    combination,
)

_MEAN, _STD, _WALK, _MEMORY_DAYS = map(TERMS.column, ("mean", "std", "walk", "memory_days"))
_RESISTANCES = slice(T.resistance, T.surface_lead)
_GAP_SHARES = slice(T.hysteresis, T.hysteresis_in_cold)
_CURVE_ERRORS = np.r_[T.level : T.entropy]

_GUESS_STD = 0.3  # a guess is often plain wrong
_LOST_LITHIUM_STD = 0.08  # it shrinks the capacity and leaves graphite as it was
# What the user's own curve leaves open: graphite's capacity beside the cell's, and a share of a borrowed one's errors.
_OWN_SIZE_STD = 0.07  # whoever has a curve is seldom wrong about the rating
_OWN_GRAPHITE_STD, _OWN_CURVE_ERROR = {"lab": 0.03, "field": 0.045}, 0.5
# The whole resistance, in units of the model's. The built-in one is a power cell's; energy cells have several times it.
_OWN_RESISTANCE, _BORROWED_RESISTANCE = (1.0, 0.5), (2.4, 2.0)
_ALIKE_OVER = 0.25  # on the graphite axis, of the curve's errors
_GAP_SHARES_TIE = 0.88  # the shares of the branches' gap are less certain than their sum

_CYCLES_PER_IDLE_DAY = 0.3  # calendar aging
_ANY_SOC_STD = 0.29  # of an SOC that may be anywhere
_BOUNDS_TILT = 0.25  # d log(the share of that spread which fits) / d capacity
_BRANCH_MEMORY_SOC = 0.02
_UNSEEN_C_RATE = 0.3  # what may have flowed just before a segment
_RELAXING_SHARE = 0.5  # of the resistance


def first_belief(model: CellModel, template: Template, has_siblings: bool, initial_soc: float | None) -> Gaussian:
    """Of a pack with a sound sensor and about its nominal capacity. `hypotheses.py` has the alternatives."""
    mean, std = _MEAN.copy(), _STD.copy()
    if initial_soc is not None:
        mean[T.depth], std[T.depth] = 1.0 - initial_soc, _GUESS_STD
    if not has_siblings:
        mean[T.lead] = std[T.lead] = 0.0
    if model.ocv_origin != "builtin":
        mean[T.capacity], mean[T.graphite], std[T.graphite] = 1.0, 1.0, _OWN_GRAPHITE_STD[model.ocv_origin]
        std[T.capacity] = _OWN_SIZE_STD
        known = _CURVE_ERRORS if model.known_soc[0] < 0.1 else _CURVE_ERRORS[T.knee_shift != _CURVE_ERRORS]
        mean[known], std[known] = 0.0, _OWN_CURVE_ERROR * std[known]
    mean[_GAP_SHARES] *= template.half_gap_v / mean[_GAP_SHARES].sum()
    circuit, resistance = volts_per_c(model), TERMS.span("resistance")
    times, times_std = _BORROWED_RESISTANCE if model.circuit_origin == "builtin" else _OWN_RESISTANCE
    mean[_RESISTANCES] *= times * circuit.sum()
    std[_RESISTANCES] *= times * circuit.sum()
    mean[resistance] = times * circuit

    covariance = np.diag(std**2)
    covariance[resistance, resistance] += np.outer(circuit, circuit) * times_std**2
    for span in (TERMS.span("height"), TERMS.span("gap")):
        knots = np.linspace(FIRST_KNOT, LAST_KNOT, span.stop - span.start)
        covariance[span, span] = std[span.start] ** 2 * np.exp(-np.abs(knots[:, None] - knots) / _ALIKE_OVER)
    shares = std[_GAP_SHARES] ** 2
    covariance[_GAP_SHARES, _GAP_SHARES] -= _GAP_SHARES_TIE * np.outer(shares, shares) / shares.sum()

    # A larger cell has more graphite and a longer way down; a cell that has lost lithium has only the shorter way.
    covariance[T.capacity, T.capacity] = 0.0
    size = std[T.capacity] * combination(
        capacity=1.0, graphite=mean[T.graphite] / mean[T.capacity], depth=mean[T.depth]
    )
    lithium = _LOST_LITHIUM_STD * combination(capacity=1.0, depth=mean[T.depth])
    return as_first_day(Gaussian(mean, covariance).plus(0.0, np.array([size, lithium])))


def as_first_day(belief: Gaussian) -> Gaussian:
    """With no fade yet: the first capacities are the present ones."""
    order = np.arange(TERMS.size)
    order[[T.first_capacity, T.first_graphite]] = T.capacity, T.graphite
    kept = order != T.sudden_loss
    return Gaussian(belief.mean[order] * kept, belief.covariance[order][:, order] * np.outer(kept, kept))


def carried_on(last: Gaussian, first: Gaussian, segment: Segment) -> Gaussian:
    """The time update: capacity fades, some terms walk, and others return to what was believed at first."""
    days = segment.days
    cycles = 0.5 * segment.travelled[-1] + _CYCLES_PER_IDLE_DAY * days
    kept = np.exp(-days / np.maximum(_MEMORY_DAYS, 1e-30)) * (_MEMORY_DAYS > 0.0)
    kept[T.first_branch] = np.exp(-segment.gap_before_std / _BRANCH_MEMORY_SOC)
    transition = np.diag(kept)
    transition[T.capacity, T.lithium_fade] = -cycles
    transition[T.capacity, T.graphite_fade] = transition[T.graphite, T.graphite_fade] = -cycles
    # The more a gap may hide, the less the depth before it says, and the more the middle is the best guess.
    gap_std = min(segment.gap_before_std, _ANY_SOC_STD)
    forgotten = (gap_std / _ANY_SOC_STD) ** 4
    transition[T.depth, T.depth], transition[T.depth, T.capacity] = 1.0 - forgotten, 0.5 * forgotten
    transition[TERMS.span("before"), PATH] = np.eye(PATH.stop)

    renewed, walk = np.sqrt(1.0 - kept**2), _WALK**2 * days
    walk[T.depth] += (gap_std * max(last.mean[T.capacity], LEAST_CAPACITY)) ** 2
    walk[T.lead] *= first.covariance[T.lead, T.lead] > 0.0
    covariance = renewed[:, None] * first.covariance * renewed
    add_transformed(covariance, transition, last.covariance)
    mean = transition @ last.mean + (1.0 - kept) * first.mean
    # More of a gap's spread fits between empty and full in a larger cell. That is no evidence of one, so it is undone.
    mean -= _BOUNDS_TILT * (gap_std / _ANY_SOC_STD) ** 2 * covariance[T.capacity]
    covariance.reshape(-1)[:: TERMS.size + 1] += walk
    return Gaussian(mean, covariance)


def for_segment(
    belief: Gaussian, segment: Segment, whole_v_per_c: float, unseen_s: float, miscount_std: float
) -> Gaussian:
    """What flowed in the `unseen_s` before the segment may still be relaxing, and the sensor may miscount as it has."""
    covariance = belief.covariance.copy()
    variance, c_rate = covariance.reshape(-1)[:: TERMS.size + 1], _UNSEEN_C_RATE + abs(segment.c_rates[0, 0])
    variance[TERMS.span("miscount")] += miscount_std**2 * segment.days / MISCOUNT_STEPS
    for term, lag_s in enumerate(LAGS_S[1:], T.first_relaxation):
        variance[term] += (_RELAXING_SHARE * whole_v_per_c * c_rate * (1.0 - math.exp(-unseen_s / lag_s))) ** 2
    return Gaussian(belief.mean, covariance)


def volts_per_c(model: CellModel) -> Floats:
    """The model's circuit, with each RC pair shared between the nearest lags."""
    circuit = model.circuit
    place = np.interp(np.log([circuit.tau1_s, circuit.tau2_s]), np.log([0.1 * LAGS_S[0], *LAGS_S]), np.arange(4))
    ohms = np.array([circuit.r1_ohm, circuit.r2_ohm]) @ np.maximum(1.0 - np.abs(place[:, None] - np.arange(4)), 0.0)
    ohms[0] += circuit.r0_ohm
    return ohms * model.capacity_ah
