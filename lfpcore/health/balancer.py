"""The balancers' strength. A BMS logs when they are on but not their current, so it is read from the offsets."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats

_USUAL_A = 0.1
_USUAL_RANGE_C = (3e-4, 0.01)
_LEAK_STD_PER_DAY = 0.02 / 30  # how much of a slope a cell's own leak may explain
_INDEPENDENT_SHARE = 0.25  # of the sightings: neighbouring days err alike
_ROUNDS = 3


class Balancer(NamedTuple):
    c_rate: float
    std: float

    @classmethod
    def usual(cls, capacity_ah: float) -> "Balancer":
        c_rate = float(np.clip(_USUAL_A / capacity_ah, *_USUAL_RANGE_C))
        return cls(c_rate, c_rate)


def inferred_balancer(days: Floats, offset: Floats, variance: Floats, balanced_h: Floats, usual: Balancer) -> Balancer:
    """From how the offsets [day, cell] follow the hours of balancing, beyond what a leak would do."""
    known = np.isfinite(offset)
    if not np.any(balanced_h[known]):
        return usual
    weight = np.where(known, 1.0 / variance, 0.0)
    series = np.where(known, np.broadcast_arrays(days[:, None] - days[-1], balanced_h, offset), 0.0)
    series -= (weight * series).sum(axis=1, keepdims=True) / (weight.sum(axis=0) + 1e-12)
    products = np.einsum("adc,bdc->abc", series * weight, series)
    beyond_leak = products[1:, 1:] - products[1:, :1] * products[:1, 1:] / (products[0, 0] + _LEAK_STD_PER_DAY**-2)
    (hours2, hours_offset), (_, offset2) = beyond_leak

    c_rate = usual.c_rate
    for _ in range(_ROUNDS):  # cells that fit badly, as after a step, count less
        misfit = (offset2 + 2.0 * c_rate * hours_offset + c_rate**2 * hours2) / np.maximum(known.sum(axis=0), 1)
        trust = _INDEPENDENT_SHARE / np.maximum(misfit, 1.0) ** 2
        precision = usual.std**-2.0 + trust @ hours2
        c_rate = max((usual.c_rate / usual.std**2 - trust @ hours_offset) / precision, 0.0)
    return Balancer(c_rate, precision**-0.5)
