"""Finding a day's constant-current pulses, and measuring their slope (part B)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.cell.dqdv import fit_double_exponential
from lfpcore.estimators.common.curves import branches_of
from lfpcore.estimators.common.resistance import resistance_error
from lfpcore.estimators.common.steady import STEADY, steady_rate_c
from lfpcore.estimators.common.thevenin import OpenLoop
from lfpcore.estimators.common.ticks import Ticks
from lfpcore.estimators.dqdv.tables import log_slope
from lfpcore.estimators.interface import Day

FEWEST_TICKS = 5  # as many as the fit has unknowns
PULSE_SOC = 0.1  # a longer stretch is fitted in pieces of the paper's size


class Pulse(NamedTuple):
    ticks: Ints
    rate_c: float
    temperature_c: float


def find_pulses(day: Day, ticks: Ticks) -> Iterator[Pulse]:
    mean_c = steady_rate_c(day, ticks)
    continues = np.abs(np.diff(mean_c)) <= STEADY * np.abs(mean_c[1:])
    for stretch in np.split(np.arange(len(mean_c)), np.flatnonzero(~continues) + 1):
        if len(stretch) >= FEWEST_TICKS:
            pieces = min(round(abs(ticks.soc_step[stretch].sum()) / PULSE_SOC), len(stretch) // FEWEST_TICKS)
            for piece in np.array_split(stretch, max(pieces, 1)):
                yield Pulse(piece, float(mean_c[piece].mean()), float(day.steps.temperature_c[ticks.edges[piece[0]]]))


def measure_slope(
    day: Day, ticks: Ticks, pulse: Pulse, thevenin: OpenLoop, hysteresis: Floats
) -> tuple[Floats, Floats]:
    """The logarithm of the slope and its error, as [tick, cell]; NaN for a cell that misses a whole tick.

    The double exponential of eq. 9 is fitted to the voltage less the model's transients. Those are only roughly
    known, so a pulse counts for little until it has settled.
    """
    middle_soc = ticks.counted_soc[ticks.rows[pulse.ticks]] - thevenin.lag_soc[pulse.ticks]
    travel = np.abs(middle_soc - middle_soc[0])  # under a constant current, this is the fit's time
    crossing_v = 0.5 * np.median(np.diff(branches_of(day), axis=0)) * hysteresis[pulse.ticks]
    voltage_v = thevenin.ocv_v[pulse.ticks] - crossing_v[:, None]
    whole = ~np.isnan(voltage_v).any(axis=0)
    slope_v = np.full(voltage_v.shape, np.nan)
    slope_v[:, whole] = fit_double_exponential(travel, voltage_v[:, whole]).slope_v_per_s(travel)
    value = log_slope(math.copysign(1.0, pulse.rate_c) * slope_v)
    settling_v = 2.0 * resistance_error(day.model) * np.gradient(thevenin.polarisation_v[pulse.ticks], travel)
    return value, np.hypot(settling_v, np.gradient(crossing_v, travel))[:, None] / np.exp(value)
