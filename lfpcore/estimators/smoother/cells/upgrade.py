"""What release 0.1.0 saved about the cells, as this model's belief, so that no open flag is lost in an upgrade."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.siblings import centred
from lfpcore.estimators.smoother.cells import filter as kalman
from lfpcore.estimators.smoother.cells.terms import (
    CHANNEL,
    FADE,
    LEAK,
    LITHIUM,
    OFFSET,
    PCT_A_MONTH,
    POLARISATION,
    REACH,
    RESISTANCE,
    SIZE,
    SUDDEN_LOSS,
    Mode,
)
from lfpcore.estimators.state import State
from lfpcore.medians import median

# Its terms in their order. The first two were the SOC offset at half charge, and the inverse of the capacity less one.
_OLD_TERMS = np.array([OFFSET, SIZE, CHANNEL, RESISTANCE, POLARISATION, REACH])
_RECENT_DAYS = 15  # the daily offsets that a present leak is read from
_FEWEST_DAYS = 3
_OFFSET_STD = 0.002  # of one of them
_LEAKING = 1.5 * PCT_A_MONTH  # from here on a flag may be open


def upgraded(smoother: State, health: State) -> State:
    """The smoother's state, unchanged unless it is that of 0.1.0. Leak and fade were then kept by health."""
    if "traits" not in smoother.cells:
        return smoother
    old = smoother.cells["traits"]
    cells = old.shape[1]
    belief, size = kalman.fresh_belief(cells), 1.0 / np.maximum(1.0 + old[1], 0.2)
    old_covariance, (rows, columns) = np.empty((cells, len(old), len(old))), np.tril_indices(len(old))
    old_covariance[:, rows, columns] = old_covariance[:, columns, rows] = smoother.cells["trait_covariance"].T
    slopes = np.tile(np.eye(len(old)), (cells, 1, 1))
    slopes[:, 0, 0], slopes[:, 0, 1], slopes[:, 1, 1] = size, (0.5 - old[0]) * size**2, -(size**2)
    belief.mean[..., _OLD_TERMS] = np.array([(old[0] + 0.5 * old[1]) * size, size - 1.0, *old[2:]]).T[:, None]
    belief.covariance[..., _OLD_TERMS[:, None], _OLD_TERMS] = (slopes @ old_covariance @ slopes.mT)[:, None]
    belief.covariance[..., LITHIUM, LITHIUM] *= 0.25  # it took every cell to shrink in proportion

    first, _, _, expected = health.of_cells("fade", np.full((4, cells), np.nan))
    ratio = size / (size[::-1] if cells == 2 else median(size))
    losses = np.nan_to_num([first - ratio, np.maximum(expected - ratio, 0.0)]) / (2.0 if cells == 2 else 1.0)
    belief.mean[..., [FADE, SUDDEN_LOSS]] = losses.T[:, None]

    leak, std, observations, first_day = _leaks(health, old[1])
    leaking = np.flatnonzero(np.abs(leak) > _LEAKING / (2.0 if cells == 2 else 1.0))
    belief.chance[leaking] = np.eye(len(Mode))[Mode.LEAKING]
    belief.mean[leaking, Mode.LEAKING, LEAK] = leak[leaking]
    belief.covariance[leaking, Mode.LEAKING, LEAK, LEAK] = np.minimum(std, 0.25 * np.abs(leak))[leaking] ** 2

    pack = dict(smoother.pack)
    if "visited_soc" in health.pack:
        pack["visited_soc"] = health.pack["visited_soc"]
    proven = smoother.cells["proven_offset"] + belief.mean[:, 0, OFFSET] - old[0]
    saved = kalman.saved(belief) | {
        "cell_time_s": np.full(cells, pack["cells_time_s"]),
        "cell_observations": observations,
        "cell_first_observed_s": 86_400.0 * first_day,
        "cell_proven": np.array([proven, old[2]]),
    }
    return State(pack, {name: np.where(np.isnan(old[0]), np.nan, values) for name, values in saved.items()})


def _leaks(health: State, stretch: Floats) -> Floats:
    """[4, cell]: the leak a day and its error, the number of daily offsets, and the day of the first."""
    found = np.full((4, len(stretch)), np.nan)
    if "sightings" not in health.cells or not (days := health.pack["sighting_days"][0]).size:
        return found
    offset, _, soc, balanced_h = health.cells["sightings"][:, -len(days) :]
    offset = offset + stretch * (0.5 - soc) + health.pack["balancer_c"][0] * balanced_h
    for cell, series in enumerate(offset.T):
        known = np.flatnonzero(np.isfinite(series))
        found[2:, cell] = len(known), days[known[0]] if len(known) else np.nan
        if len(recent := known[-_RECENT_DAYS:]) >= _FEWEST_DAYS:
            # Most pairs a quarter of the span apart lie on one side of any single step.
            lag = max(len(recent) // 4, 1)
            before, after = recent[:-lag], recent[lag:]
            found[0, cell] = np.median((series[before] - series[after]) / (days[after] - days[before]))
            found[1, cell] = 2.0 * _OFFSET_STD / (days[recent[-1]] - days[recent[0]])
    found[0] = centred(found[0])
    return found
