"""From the belief about the cells' terms to the reported quantities, with the errors that never average out."""

from typing import Any

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.siblings import centred, spread
from lfpcore.estimators.smoother.cells.filter import Gaussian
from lfpcore.estimators.smoother.cells.result import Measured
from lfpcore.estimators.smoother.cells.terms import (
    BALANCER,
    CAPACITY,
    LEAK,
    LITHIUM,
    OFFSET,
    RESISTANCE,
    SIZE,
    TERMS,
    vector,
)
from lfpcore.medians import median

# Each quantity as a sum of terms; then the floor of its error, the share of itself, and the share of the cell's offset.
# The comparison errs in the same way every day, and more so the further a cell is from the median.
_QUANTITIES = {
    "top": (vector(offset=1.0), 0.0015, 0.08, 0.1),
    "bottom": (vector(offset=1.0) + CAPACITY, 0.0015, 0.08, 0.1),
    "capacity": (CAPACITY, 0.004, 0.1, 0.15),
    "size": (vector(size=1.0), 0.004, 0.1, 0.15),
    "lithium": (vector(lithium=1.0), 0.0, 0.0, 0.0),
    "resistance": (vector(resistance=1.0), 0.015, 0.1, 1.0),
    "channel": (vector(channel=1.0), 0.0003, 0.0, 0.025),
    "leak": (vector(leak=1.0), 0.0, 0.08, 0.0),
    "fade_per_day": (vector(size_fade=1.0, lithium_fade=1.0), 0.0, 0.1, 0.0),
    "fade": (vector(fade=1.0), 0.004, 0.1, 0.0),
    "sudden_loss": (vector(sudden_loss=1.0), 0.004, 0.1, 0.0),
}
_SUMS, _FLOOR, _OWN_SHARE, _OFFSET_SHARE = (np.array(column) for column in zip(*_QUANTITIES.values(), strict=True))
_PRIOR_STD = np.sqrt(_SUMS**2 @ TERMS.column("std") ** 2)
_PRIOR = dict(zip(_QUANTITIES, _PRIOR_STD, strict=True))
_LEAK = list(_QUANTITIES).index("leak")

_DECIDED_SHARE, _DECIDED_SIGMAS = 0.7, 2.5  # of its prior's error; or this far from the prior
_SEEN_FULL_SHARE = 0.4  # of the prior error of its lithium
_LEAD_SHARE = 0.6  # of a lead: the error of reading it from the top knee
_HELD_STD = 3e-4  # below this, lithium is held at none: the chemistry has no plateau
_BALANCER_SHARE = 1 / 3  # of its strength: three such errors reach down to none
_PAIR_LITHIUM = 0.03
_LEAST_RATIO = 0.1
_USUAL_LEVEL_DEPTH = 0.2  # most balancers work near full, and a pack without one was levelled wherever it was built
_USUAL_LEVEL_CELLS = 4.0  # what that usual answer weighs
_USUAL_SPREAD, _ORDINARY_SPREADS = 0.01, 3.0


def has_capacity(belief: Gaussian) -> Bools:
    return belief.covariance @ CAPACITY @ CAPACITY < (_DECIDED_SHARE * _PRIOR["capacity"]) ** 2


def was_seen_full(belief: Gaussian) -> Bools:
    """Its top knee has told its lithium from its charge."""
    variance = belief.covariance[:, LITHIUM, LITHIUM]
    return (
        variance
        < np.maximum(_SEEN_FULL_SHARE * _PRIOR["lithium"], np.abs(belief.mean[:, LITHIUM]) / _DECIDED_SIGMAS) ** 2
    )


def summary(
    belief: Gaussian, soc: Floats, visited_soc: Floats, unproven_std: Floats, leak_known: Bools
) -> dict[str, Any]:
    """Fields of CellFit. `unproven_std` [2, cell] is the error of what offset and channel gained in a still string."""
    cells = len(belief.mean)
    values = centred(_SUMS @ belief.mean.T)
    variance = (belief.covariance @ _SUMS.T * _SUMS.T).sum(axis=1).T
    variance[_LEAK] -= _beyond_no_balancer(belief)
    fitted_std = np.sqrt(np.maximum(variance, 0.0))
    top, bottom = values[:2]
    apart_soc = np.minimum(np.abs(top), np.abs(bottom)) * (top * bottom > 0)
    lasting = _FLOOR[:, None] ** 2 + (_OWN_SHARE[:, None] * values) ** 2 + (_OFFSET_SHARE[:, None] * apart_soc) ** 2
    stds = np.sqrt(fitted_std**2 + lasting) * (cells > 1)
    decided = (fitted_std < _DECIDED_SHARE * _PRIOR_STD[:, None]) | (np.abs(values) > _DECIDED_SIGMAS * fitted_std)
    decided &= cells > 1
    value, std, known = (dict(zip(_QUANTITIES, rows, strict=True)) for rows in (values, stds, decided))
    pair = 2.0 if cells == 2 else 1.0  # the median of two cells is half way to a fault

    def ratio(name: str) -> Measured:
        return Measured(np.maximum(1.0 + value[name], _LEAST_RATIO), std[name])

    def sibling_ratio(name: str) -> Measured:
        own = ratio(name).value
        siblings = own[::-1] if cells == 2 else 1.0
        return _where(known[name], own / siblings, pair * std[name] / siblings)

    def loss(name: str, of: Floats, where: Bools) -> Measured:
        return _where(where, pair * value[name] / of, pair * std[name] / of)

    capacity = ratio("capacity")
    first_capacity = np.maximum(capacity.value + (value["fade"] if cells > 2 else 0.0), _LEAST_RATIO)
    seen_full, has_knee = was_seen_full(belief), belief.covariance[:, LITHIUM, LITHIUM] > _HELD_STD**2
    offset, variance = _soc_offsets(belief, capacity.value, soc)
    return {
        "soc_offset": offset,
        "soc_offset_variance": (variance + _lasting_variance(offset, unproven_std[0])) * (cells > 1),
        "full_at_soc": _full_at_soc(top, np.hypot(std["top"], unproven_std[0]), value["lithium"], has_knee),
        "empty_at_soc": Measured(-bottom, np.hypot(std["bottom"], unproven_std[0])),
        "capacity": capacity,
        "resistance": ratio("resistance"),
        "channel_error_v": Measured(value["channel"], np.hypot(std["channel"], unproven_std[1])),
        "balance_offset": _balance_offset(belief, seen_full, visited_soc, unproven_std[0], pair),
        "capacity_ratio": sibling_ratio("capacity"),
        "lithium_ratio": _where(seen_full, *sibling_ratio("capacity")),
        "graphite_ratio": sibling_ratio("size"),
        "resistance_ratio": sibling_ratio("resistance"),
        "fade": loss("fade", first_capacity, known["capacity"]),
        "sudden_loss": loss("sudden_loss", first_capacity, known["capacity"]),
        "fade_per_day": loss("fade_per_day", capacity.value, known["capacity"] & leak_known),
        "leak_per_day": loss("leak", capacity.value, leak_known),
    }


def moved(before: Floats, after: Floats) -> Floats:
    """[3, cell], between two means [cell, term]: SOC at half charge, and the shares of capacity and resistance."""
    change = after - before
    capacity, resistance = np.maximum([1.0 + before @ CAPACITY, 1.0 + before[:, RESISTANCE]], _LEAST_RATIO)
    return np.array(
        [change[:, OFFSET] + 0.5 * change @ CAPACITY, change @ CAPACITY / capacity, change[:, RESISTANCE] / resistance]
    )


def _beyond_no_balancer(belief: Gaussian) -> Floats:
    """The part of a leak's variance that would need balancers to charge their cells, which a Gaussian allows."""
    variance, strength = belief.covariance[:, BALANCER, BALANCER], belief.mean[:, BALANCER]
    excess = np.maximum(variance - (_BALANCER_SHARE * strength) ** 2, 0.0)
    return (belief.covariance[:, LEAK, BALANCER] / variance) ** 2 * excess


def _where(known: Bools, value: Floats, std: Floats) -> Measured:
    blank = np.where(known, 0.0, np.nan)
    return Measured(value + blank, std + blank)


def _lasting_variance(offset: Floats, unproven_std: Floats) -> Floats:
    return _FLOOR[0] ** 2 + unproven_std**2 + (_OWN_SHARE[0] * offset) ** 2


def _full_at_soc(top: Floats, std: Floats, lithium: Floats, has_knee: Bools) -> Measured:
    """The further a cell leads, the less of its knee the median cell has shown, and the more its graphite counts.

    The string takes its own top from the first cell to fill, so the rest of that knee would only repeat the string.
    """
    knee_variance = (_LEAD_SHARE * np.maximum(np.maximum(top, top + lithium), 0.0)) ** 2 * has_knee
    weight = knee_variance / (knee_variance + _PRIOR["lithium"] ** 2)
    return Measured(1.0 - top - weight * lithium, np.sqrt((1.0 - weight) * std**2 + weight * _PRIOR["lithium"] ** 2))


def _soc_offsets(belief: Gaussian, capacity: Floats, soc: Floats) -> tuple[Floats, Floats]:
    """[block, cell], and their variance as fitted."""
    depth, along = 1.0 - soc[:, None], belief.covariance @ CAPACITY
    offset = centred(belief.mean[:, OFFSET] / capacity + depth * (belief.mean @ CAPACITY / capacity))
    variance = belief.covariance[:, OFFSET, OFFSET] + depth * (2.0 * along[:, OFFSET] + depth * (along @ CAPACITY))
    return offset, variance / capacity**2


def _balance_offset(
    belief: Gaussian, seen_full: Bools, visited_soc: Floats, unproven_std: Floats, pair: float
) -> Measured:
    """Until a cell is seen on its top knee, its lack of lithium looks like a lack of charge, and counts as that."""
    mean = belief.mean
    if len(mean) == 2:  # the mean of two knees is no knee, so only a plain loss of lithium is believed
        seen_full = seen_full & (np.abs(mean[:, LITHIUM]).max() > _PAIR_LITHIUM)
    top, capacity = centred(np.array([mean[:, OFFSET], mean[:, SIZE]]) + mean[:, LITHIUM] * [~seen_full, seen_full])
    # Beyond where the string has been, an offset would be an extrapolation.
    depth = min(max(_level_depth(top, capacity), 1.0 - visited_soc[1]), 1.0 - visited_soc[0])
    sums = np.zeros_like(mean)
    sums[:, OFFSET], sums[:, SIZE], sums[:, LITHIUM] = 1.0, depth, np.where(seen_full, depth, 1.0)
    offset, variance = top + depth * capacity, np.einsum("ci,cij,cj->c", sums, belief.covariance, sums)
    offset = pair * (offset - median(offset)) / np.maximum(1.0 + capacity, _LEAST_RATIO)
    std, prior_std = np.sqrt(variance), _PRIOR["top"]
    known = (std < _DECIDED_SHARE * prior_std) | (np.abs(offset) > _DECIDED_SIGMAS * np.minimum(std, prior_std))
    return _where(known, offset, np.sqrt(variance + _lasting_variance(offset, unproven_std)))


def _level_depth(top: Floats, capacity: Floats) -> float:
    """How far below full the cells agree best. Elsewhere, their capacities alone set them apart."""
    middle = top + 0.5 * capacity
    middle_spread, capacity_spread = spread(middle, _USUAL_SPREAD), spread(capacity, _USUAL_SPREAD)
    ordinary = np.maximum(np.abs(middle) / middle_spread, np.abs(capacity) / capacity_spread) < _ORDINARY_SPREADS
    top, capacity, doubt = top[ordinary], capacity[ordinary], _USUAL_LEVEL_CELLS * capacity_spread**2
    return float((doubt * _USUAL_LEVEL_DEPTH - top @ capacity) / (doubt + capacity @ capacity))
