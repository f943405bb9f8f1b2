"""What is believed of a string before a stretch is seen: yesterday's result, aged, and the ways it may be wrong."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.smoother.string import terms
from lfpcore.estimators.smoother.string.habits import Idle
from lfpcore.estimators.smoother.string.search import Mixture
from lfpcore.estimators.smoother.string.stretch import DRAIN, LOG_CAPACITY, OFFSET, SOC, UNKNOWNS, Stretch
from lfpcore.estimators.smoother.string.tolerances import lasting_prior
from lfpcore.estimators.state import State

_GUESS_STD = 0.3  # a guess is often plain wrong
_OFFSET_STD_C = 0.00125  # a sound sensor loses up to 3 % a day
_CAPACITY_STD = 0.03
_LEAST_DRAIN_C = 4e-5  # self-discharge of 3 % a month
_MOST_DRAIN_C = 0.002

_SOC_PER_STRETCH = 0.001
_OFFSET_PER_ROOT_DAY_C = 0.0003
_CAPACITY_PER_ROOT_DAY = 0.0025
_RESISTANCE_MEMORY_DAYS = 30.0  # it follows a temperature that may not be logged
_DYNAMICS_MEMORY_DAYS = 200.0
_CURVE_MEMORY_DAYS = 5000.0  # any shorter, and a loss of capacity would pass for a change of the curve
_BRANCH_MEMORY_SOC = 0.02

# The surprises, as the standard deviation that each adds. Those of log capacity have a mean too, since cells fade.
_FAULTY_SENSOR_C = 0.03
_WRONG_NOMINAL, _SUDDEN_LOSS, _OTHER_BATTERY = (0.0, 0.15), (-0.08, 0.1), (-0.4, 0.35)
_UNNOTICED_H = 12.0  # for which a new offset may already have been counted
_SOUND_IDLE_C = 0.002

# Their chances on a pack's first day,
_FAULTY_CHANCE = {"no idle reading": 0.06, "sound idle reading": 0.004, "other idle reading": 0.03}
_IDLE_CHANCE = 0.5
_WRONG_NOMINAL_CHANCE = 0.12
_OTHER_BATTERY_CHANCE = 0.01
# and on each later day.
_DAILY_CHANCE, _DAILY_IDLE_CHANCE, _DAILY_OTHER_BATTERY_CHANCE = 0.003, 0.01, 0.0003


@dataclass(frozen=True)
class Belief:
    """A Gaussian over the searched unknowns, followed by the lasting terms."""

    mean: Floats
    covariance: Floats

    @property
    def state(self) -> dict[str, Floats]:
        return {"belief_mean": self.mean, "belief_covariance": self.covariance[np.tril_indices(len(self.mean))]}


@dataclass(frozen=True)
class Prior:
    """Competing stories. The first is the usual one, in which the terms keep their correlation with the unknowns."""

    unknowns: Mixture
    log_chance: Floats  # [story]
    belief: Belief


class _Story(NamedTuple):
    chance: float
    soc_std: float = 0.0
    offset_std_c: float = 0.0
    capacity: tuple[float, float] = (0.0, 0.0)
    offset_c: float | None = None  # in place of the believed one


def first_belief(model: CellModel, initial_soc: float | None, dead_band_c: float) -> Belief:
    term_mean, term_covariance = lasting_prior(model)
    soc, soc_std = (0.5, 0.5) if initial_soc is None else (initial_soc, _GUESS_STD)
    drain_std = np.clip(0.25 * dead_band_c, _LEAST_DRAIN_C, _MOST_DRAIN_C)
    covariance = np.zeros((UNKNOWNS + terms.LASTING,) * 2)
    covariance[:UNKNOWNS, :UNKNOWNS] = np.diag(np.array([soc_std, _OFFSET_STD_C, _CAPACITY_STD, drain_std]) ** 2)
    covariance[UNKNOWNS:, UNKNOWNS:] = term_covariance
    return Belief(np.concatenate([[soc, 0.0, 0.0, 0.0], term_mean]), covariance)


def saved_belief(state: State, first: Belief) -> Belief | None:
    """Of a belief that was saved with another set of terms, the unknowns are kept and the terms learned anew."""
    if "belief_mean" not in state.pack:
        return None
    saved = state.pack["belief_mean"]
    lower = np.zeros((len(saved), len(saved)))
    lower[np.tril_indices(len(saved))] = state.pack["belief_covariance"]
    kept = slice(None if len(saved) == len(first.mean) else UNKNOWNS)
    mean, covariance = first.mean.copy(), first.covariance.copy()
    mean[kept], covariance[kept, kept] = saved[kept], (lower + np.tril(lower, -1).T)[kept, kept]
    return Belief(mean, covariance)


def prior_for(stretch: Stretch, last: Belief | None, first: Belief, idle: Idle | None) -> Prior:
    days = (stretch.gap_before_s / 3600.0 + stretch.end[1:].sum()) / 24.0
    belief = first if last is None else _aged(last, first, days, stretch.gap_before_std)
    surprises = _first_surprises(idle) if last is None else _later_surprises(belief, days, idle)
    stories = [_Story(1.0 - sum(story.chance for story in surprises)), *surprises]

    mean = np.tile(belief.mean[:UNKNOWNS], (len(stories), 1))
    covariance = np.tile(belief.covariance[:UNKNOWNS, :UNKNOWNS], (len(stories), 1, 1))
    for story, its_mean, its_covariance in zip(stories, mean, covariance, strict=True):
        if story.offset_c is not None:
            its_mean[OFFSET] = story.offset_c
            its_covariance[OFFSET, :] = its_covariance[:, OFFSET] = 0.0
        its_mean[LOG_CAPACITY] += story.capacity[0]
        its_covariance += np.diag([story.soc_std**2, story.offset_std_c**2, story.capacity[1] ** 2, 0.0])
    return Prior(Mixture(mean, covariance), np.log([story.chance for story in stories]), belief)


def _first_surprises(idle: Idle | None) -> list[_Story]:
    """The sensor and the nominal capacity may each be wrong, whatever the other is."""
    if idle is None:
        sensors = [_Story(_FAULTY_CHANCE["no idle reading"], offset_std_c=_FAULTY_SENSOR_C)]
    else:
        faulty = _FAULTY_CHANCE["sound idle reading" if abs(idle.c_rate) <= _SOUND_IDLE_C else "other idle reading"]
        sensors = [
            _Story(faulty, offset_std_c=_FAULTY_SENSOR_C),
            _Story(_IDLE_CHANCE, offset_std_c=idle.std_c, offset_c=idle.c_rate),
        ]
    sound = _Story(1.0 - sum(story.chance for story in sensors))
    return [
        *(story._replace(chance=story.chance * (1.0 - _WRONG_NOMINAL_CHANCE)) for story in sensors),
        *(
            story._replace(chance=story.chance * _WRONG_NOMINAL_CHANCE, capacity=_WRONG_NOMINAL)
            for story in (sound, *sensors)
        ),
        _Story(_OTHER_BATTERY_CHANCE, capacity=_OTHER_BATTERY),
    ]


def _later_surprises(belief: Belief, days: float, idle: Idle | None) -> list[_Story]:
    days = float(np.clip(days, 0.1, 30.0))
    surprises = [
        _Story(_DAILY_CHANCE * days, offset_std_c=_FAULTY_SENSOR_C),
        _Story(_DAILY_CHANCE * days, capacity=_SUDDEN_LOSS),
        _Story(_DAILY_OTHER_BATTERY_CHANCE * days, _GUESS_STD, _FAULTY_SENSOR_C / 3.0, _OTHER_BATTERY),
    ]
    if idle is not None and (step_c := abs(idle.c_rate - belief.mean[OFFSET])) > 2.0 * idle.std_c:
        surprises.append(_Story(_DAILY_IDLE_CHANCE * days, _UNNOTICED_H * step_c, idle.std_c, offset_c=idle.c_rate))
    return surprises


def _aged(last: Belief, first: Belief, days: float, gap_std: float) -> Belief:
    """Offset and capacity wander; the drain and the terms drift back towards what was believed at first."""
    memory_days = np.full(len(last.mean), _DYNAMICS_MEMORY_DAYS)
    memory_days[UNKNOWNS:][np.r_[terms.HEIGHT, terms.SHIFT, terms.GAP]] = _CURVE_MEMORY_DAYS
    memory_days[UNKNOWNS:][: terms.RESISTANCE_SHAPE.stop] = _RESISTANCE_MEMORY_DAYS
    memory_days[:UNKNOWNS] = np.inf
    memory_days[DRAIN] = _RESISTANCE_MEMORY_DAYS
    kept = np.exp(-days / memory_days)
    kept[UNKNOWNS:][terms.FIRST_BRANCH] = np.exp(-gap_std / _BRANCH_MEMORY_SOC)
    renewed = np.sqrt(1.0 - kept**2)
    covariance = np.outer(kept, kept) * last.covariance + np.outer(renewed, renewed) * first.covariance
    covariance[SOC, SOC] += gap_std**2 + _SOC_PER_STRETCH**2
    covariance[OFFSET, OFFSET] += _OFFSET_PER_ROOT_DAY_C**2 * days
    covariance[LOG_CAPACITY, LOG_CAPACITY] += _CAPACITY_PER_ROOT_DAY**2 * days
    return Belief(first.mean + kept * (last.mean - first.mean), covariance)
