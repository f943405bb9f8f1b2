"""What is believed of a string before a stretch is seen: yesterday's result, aged, and the ways it may be wrong."""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.smoother import terms
from lfpcore.estimators.smoother.search import Mixture
from lfpcore.estimators.smoother.stretch import DRAIN, LOG_CAPACITY, OFFSET, SOC, UNKNOWNS, Stretch
from lfpcore.estimators.smoother.tune import T

_GUESS_STD = 0.3  # a guess is often plain wrong
_LEAST_DRAIN_C = 4e-5  # self-discharge of 3 % a month
_MOST_DRAIN_C = 0.002

_OFFSET_PER_ROOT_DAY_C = 0.0003
_CAPACITY_PER_ROOT_DAY = 0.002
_RESISTANCE_MEMORY_DAYS = 30.0  # it follows a temperature that may not be logged
_CURVE_MEMORY_DAYS = 200.0

# The ways in which the usual story fails: added standard deviation of SOC, offset (C) and log capacity,
# and the chance of each on a pack's first day and on any later day.
_SURPRISES = np.array(
    [
        [0.0, 0.03, 0.0, 0.06, 0.003],  # a faulty current sensor
        [0.0, 0.0, 0.15, 0.15, 0.003],  # a wrong nominal capacity, or a sudden loss
        [0.3, 0.01, 0.5, 0.02, 0.0003],  # another battery altogether
    ]
)


@dataclass(frozen=True)
class Belief:
    """A Gaussian over the searched unknowns, followed by the lasting terms."""

    mean: Floats
    covariance: Floats


@dataclass(frozen=True)
class Prior:
    """Component 0 is the usual story, in which the terms keep their correlation with the unknowns."""

    unknowns: Mixture
    log_chance: Floats  # [component]
    belief: Belief


def first_belief(model: CellModel, initial_soc: float | None, dead_band_c: float) -> Belief:
    term_mean, term_covariance = terms.lasting_prior(model)
    soc, soc_std = (0.5, 0.5) if initial_soc is None else (initial_soc, _GUESS_STD)
    drain_std = np.clip(0.25 * dead_band_c, _LEAST_DRAIN_C, _MOST_DRAIN_C)
    covariance = np.zeros((UNKNOWNS + terms.LASTING,) * 2)
    covariance[:UNKNOWNS, :UNKNOWNS] = np.diag(np.array([soc_std, T.bsd, T.ksd, drain_std]) ** 2)
    covariance[UNKNOWNS:, UNKNOWNS:] = term_covariance
    return Belief(np.concatenate([[soc, 0.0, 0.0, 0.0], term_mean]), covariance)


def prior_for(stretch: Stretch, last: Belief | None, first: Belief, idle_c: float | None) -> Prior:
    days = (stretch.gap_before_s / 3600.0 + stretch.end[1:].sum()) / 24.0
    belief = first if last is None else _aged(last, first, days, stretch.gap_before_std)
    chances = _SURPRISES[:, 3] if last is None else _SURPRISES[:, 4] * np.clip(days, 0.1, 30.0)
    covariance = np.repeat(belief.covariance[None, :UNKNOWNS, :UNKNOWNS], 1 + len(_SURPRISES), axis=0)
    for column, unknown in enumerate((SOC, OFFSET, LOG_CAPACITY)):
        covariance[1:, unknown, unknown] += _SURPRISES[:, column] ** 2
    mean = np.tile(belief.mean[:UNKNOWNS], (len(covariance), 1))
    if idle_c is not None:
        # The reading that the sensor keeps returning to is probably what it reads at no current.
        idle_mean, idle_covariance = mean[0].copy(), covariance[0].copy()
        idle_mean[OFFSET] = idle_c
        idle_covariance[OFFSET, :] = idle_covariance[:, OFFSET] = 0.0
        idle_covariance[OFFSET, OFFSET] = T.idlesd**2
        idle_covariance[SOC, SOC] += (12.0 * (idle_c - mean[0, OFFSET])) ** 2 * (last is not None)
        mean, covariance = np.vstack([mean, idle_mean]), np.concatenate([covariance, [idle_covariance]])
        chances = np.append(chances, 0.5 if last is None else 0.01 * np.clip(days, 0.1, 30.0))
    return Prior(Mixture(mean, covariance), np.log(np.append(1.0 - chances.sum(), chances)), belief)


def without_recount(after: Belief, before: Belief | None) -> Belief:
    """A wide belief that narrows a little has only met the plateau's edges again, which is no news."""
    if before is None:
        return after
    was, now = before.covariance[SOC, SOC], after.covariance[SOC, SOC]
    if not (0.03**2 < now < was < 3.0 * now):
        return after
    covariance = after.covariance.copy()
    covariance[SOC, SOC] = min(was, 0.12**2) if now < 0.12**2 else now
    return Belief(after.mean, covariance)


def _aged(last: Belief, first: Belief, days: float, gap_std: float) -> Belief:
    """Offset and capacity wander; the drain and the terms drift back towards what was believed at first."""
    memory_days = np.full(len(last.mean), _CURVE_MEMORY_DAYS)
    memory_days[UNKNOWNS:][: terms.RESISTANCE_SHAPE.stop] = _RESISTANCE_MEMORY_DAYS
    memory_days[:UNKNOWNS] = np.inf
    memory_days[DRAIN] = _RESISTANCE_MEMORY_DAYS
    kept = np.exp(-days / memory_days)
    kept[UNKNOWNS:][terms.FIRST_BRANCH] = np.exp(-gap_std / 0.02)
    renewed = np.sqrt(1.0 - kept**2)
    covariance = np.outer(kept, kept) * last.covariance + np.outer(renewed, renewed) * first.covariance
    covariance[SOC, SOC] += gap_std**2 + 0.001**2
    covariance[OFFSET, OFFSET] += _OFFSET_PER_ROOT_DAY_C**2 * days
    covariance[LOG_CAPACITY, LOG_CAPACITY] += _CAPACITY_PER_ROOT_DAY**2 * days
    return Belief(first.mean + kept * (last.mean - first.mean), covariance)
