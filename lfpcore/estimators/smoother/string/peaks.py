"""Some priors are a wide slab with a narrow peak: many packs are first seen new, and many sensors are right.

Only the slabs are carried from day to day, and the peaks are weighed in for reporting. Carried on, a peak could harden
into a certainty that later days cannot undo.
"""

import math

import numpy as np

from lfpcore.cell.model import CellModel
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line, merged
from lfpcore.estimators.smoother.string.idle import IDLE_STD_C, SOUND_IDLE_C
from lfpcore.estimators.smoother.string.terms import TERMS

_IDENTITY = np.eye(TERMS.size)


def _peak(chance: float, at: float, std: float, *names: str) -> tuple[float, Line]:
    return chance, Line(np.full(len(names), -at / std), _IDENTITY[[TERMS[name] for name in names]] / std)


_NEW = _peak(0.3, 1.01, 0.03, "first_capacity")
_LARGE_CELL = _peak(0.7, 0.85, 0.04, "first_graphite")  # of the nominal size, whatever lithium it has lost
_NEW_WITH_OWN_CURVE = _peak(0.75, 1.0, 0.025, "first_capacity", "first_graphite")  # it is mostly of this very cell
_EVEN_GAIN = _peak(0.8, 0.0, 0.002, "gain_mismatch")
_CERTAIN = 100.0  # log odds
_OFFSET_PEAK_CHANCE = 0.5  # a small idle reading is as likely a standby load as the sensor's offset


def with_peaks(belief: Gaussian, first: Gaussian, model: CellModel, idle_c: float | None) -> Gaussian:
    """Each peak's odds are its prior odds, times the density of the belief there over that of the `first` one."""
    offset_c = idle_c if idle_c is not None and abs(idle_c) <= SOUND_IDLE_C else 0.0
    offset = _peak(_OFFSET_PEAK_CHANCE, offset_c, IDLE_STD_C, "offset")
    cell = (_LARGE_CELL, _NEW) if model.ocv_origin == "builtin" else (_NEW_WITH_OWN_CURVE,)
    for chance, peak in (*cell, _EVEN_GAIN, offset):
        peaked, log_likelihood = belief.given(peak)
        weights = 1.0 - chance, chance * math.exp(min(log_likelihood - first.given(peak)[1], _CERTAIN))
        belief = merged([belief, peaked], weights, weights)
    return belief
