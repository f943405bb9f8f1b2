"""Which branch of the OCV curve the cell is on: -1 for discharge to +1 for charge.

It moves with net charge and stops at the branches, so a brief reversal undoes itself.
"""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.common.thevenin import play

UNKNOWN_BRANCH = np.array([-1.0, 1.0, 0.0])  # the lowest and highest the slow part can be, and the quick part
_QUICK_SPAN = 0.25  # of the slow part's


class Hysteresis(NamedTuple):
    slow: Floats  # [block]
    doubt: Floats  # [block], how far `slow` may be off because the start is unknown
    quick: Floats  # [block], the part that follows a reversal within a few points of SOC
    end: Floats  # as UNKNOWN_BRANCH


def hysteresis_along(soc: Floats, start: Floats, span: float) -> Hysteresis:
    moves = 2.0 * np.diff(soc, prepend=soc[0]) / span
    states = np.array([play(start[0], moves), play(start[1], moves), play(start[2], moves / _QUICK_SPAN)])
    lowest, highest, quick = states
    return Hysteresis(0.5 * (highest + lowest), 0.5 * (highest - lowest), quick, states[:, -1])


def after_gap(start: Floats, gap_std: float, span: float) -> Floats:
    reach = 2.0 * gap_std / span
    return np.clip(np.array([start[0] - reach, start[1] + reach, start[2] * max(0.0, 1.0 - reach)]), -1.0, 1.0)
