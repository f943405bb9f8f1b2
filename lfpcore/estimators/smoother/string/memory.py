"""What the string's model remembers overnight. Terms are saved by name, so that a later model may add or drop some."""

import math
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line
from lfpcore.estimators.smoother.string.hindsight import PastDays
from lfpcore.estimators.smoother.string.hysteresis import UNKNOWN_BRANCH
from lfpcore.estimators.smoother.string.terms import LASTING, TERMS, T, combination
from lfpcore.estimators.state import State

_SAVED = {f"term.{term.name}": TERMS.span(term.name) for term in TERMS if term.memory_days}
_LAYOUT = [(name, span.stop - span.start) for name, span in _SAVED.items()]
_LOWER = np.ravel_multi_index(np.tril_indices(LASTING.stop), (TERMS.size, TERMS.size))
_SCALARS = ("travelled", "miscount_std", "in_store", "capacity_measured", "last_anchor_s", "lowest_soc")
# Release 0.1.0 could be this far off in SOC, in offset and in capacity, whatever error it gave.
_LEAST_OLD_STD = np.array([0.05, 0.0005, 0.1])
_LEAST_CARRIED_STD = np.array([0.01, 0.0001, 0.03])  # another curve has another scale


@dataclass
class Memory:
    belief: Gaussian | None  # at the last sample
    past: PastDays
    basis: Floats  # what the terms are measured against: the nominal capacity in Ah, then the template's marks
    branches: Floats = field(default_factory=UNKNOWN_BRANCH.copy)
    travelled: float = 0.0  # charge moved so far, in and out together
    miscount_std: float = 0.0  # the charge that the sensor has lately been missing in a day
    in_store: float = 0.0
    capacity_measured: float = 0.0
    last_anchor_s: float = np.nan
    lowest_soc: float = 1.0  # lately

    @classmethod
    def saved(cls, state: State, first: Gaussian, basis: Floats) -> "Memory":
        scalars: dict[str, Any] = {name: float(state.pack[name]) for name in _SCALARS if name in state.pack}
        belief = _by_name(state, first) if "term_covariance" in state.pack else None
        saved_basis = state.of_pack("basis", basis)
        if "belief_mean" in state.pack:
            belief = _from_first_release(state, first)
        elif belief and not all(map(partial(math.isclose, rel_tol=1e-6), saved_basis, basis)):
            belief = _on_another_basis(belief, saved_basis[0] / basis[0], first)
        else:
            return cls(belief, PastDays.saved(state), basis, state.of_pack("branches", UNKNOWN_BRANCH), **scalars)
        return cls(belief, PastDays.saved(State()), basis, last_anchor_s=scalars.get("last_anchor_s", np.nan))

    @property
    def state(self) -> State:
        assert self.belief
        means = {name: self.belief.mean[span] for name, span in _SAVED.items()}
        scalars = {name: np.array(getattr(self, name)) for name in _SCALARS}
        arrays = {
            "term_covariance": self.belief.covariance.take(_LOWER),
            "branches": self.branches,
            "basis": self.basis,
        }
        return State(means | scalars | arrays | self.past.state)


def _by_name(state: State, first: Gaussian) -> Gaussian:
    """The covariance follows the order of the saved terms. One that is new, or has other knots, starts at its prior."""
    means = {name: values for name, values in state.pack.items() if name.startswith("term.")}
    saved_mean = np.concatenate(list(means.values()))
    saved = state.pack["term_covariance"].take(_places_in_triangle(len(saved_mean)))

    if [(name, len(values)) for name, values in means.items()] == _LAYOUT:
        mean, covariance = first.mean.copy(), np.zeros(first.covariance.shape)
        mean[LASTING], covariance[LASTING, LASTING] = saved_mean, saved
        return Gaussian(mean, covariance)

    source, start = np.full(TERMS.size, -1), 0
    for name, values in means.items():
        if (span := _SAVED.get(name)) and span.stop - span.start == len(values):
            source[span] = range(start, start + len(values))
        start += len(values)
    found = source >= 0
    covariance = np.where(np.outer(found, found), saved[source][:, source], first.covariance * np.outer(~found, ~found))
    return Gaussian(np.where(found, saved_mean[source], first.mean), covariance)


@cache
def _places_in_triangle(size: int) -> Ints:
    """[size, size]: where each entry of a symmetric matrix lies in its lower triangle, row by row."""
    row, column = np.maximum.outer(*[np.arange(size)] * 2), np.minimum.outer(*[np.arange(size)] * 2)
    return row * (row + 1) // 2 + column


def _from_first_release(state: State, first: Gaussian) -> Gaussian:
    """Its other terms meant other things."""
    soc, offset, log_capacity = state.pack["belief_mean"][:3]
    std = np.hypot(np.sqrt(state.pack["belief_covariance"][[0, 2, 5]]), _LEAST_OLD_STD)
    return _restarted(first, soc, offset, np.exp(log_capacity), std)


def _on_another_basis(belief: Gaussian, scale: float, first: Gaussian) -> Gaussian:
    """The user has changed the nominal capacity, by one over `scale`, or the curve. The battery is as it was."""
    depth, capacity, offset = scale * belief.mean[[T.depth, T.capacity, T.offset]]
    soc = 1.0 - depth / capacity
    rows = combination(depth=1.0, capacity=soc - 1.0), combination(offset=1.0), combination(capacity=1.0)
    std = np.hypot([scale * belief.std(row) for row in rows], _LEAST_CARRIED_STD)
    mean, covariance = _restarted(first, soc, offset, capacity, std)
    mean[T.first_capacity] *= belief.mean[T.first_capacity] / belief.mean[T.capacity]
    return Gaussian(mean, covariance)


def _restarted(first: Gaussian, soc: float, offset: float, capacity: float, std: Floats) -> Gaussian:
    """The first belief, with an earlier one's SOC, offset and capacity taken as three measurements."""
    rows = np.array([combination(depth=1.0, capacity=soc - 1.0), combination(offset=1.0), combination(capacity=1.0)])
    size = combination(capacity=1.0, first_capacity=1.0, graphite=0.8, first_graphite=0.8)
    wide = first.plus(0.0, np.array([offset * rows[1], (capacity - 1.0) * size]))
    return wide.given(Line(-np.array([0.0, offset, capacity]) / std, rows / std[:, None]))[0]
