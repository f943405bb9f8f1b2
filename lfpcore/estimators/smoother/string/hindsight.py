"""Later days mend earlier ones: a fixed-lag smoother over the five terms that give the SOC at any time.

Whatever is past is kept as a regression on those terms as they stand now. Each segment moves the regression on by one
Rauch-Tung-Striebel step, so no earlier reading is needed again.
"""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line
from lfpcore.estimators.smoother.string.terms import LEAST_CAPACITY, PATH, T
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel, step

MOST_DAYS = 60
_PATH = PATH.stop
MEAN_DEPTH = _PATH  # a past day is its five terms at its last sample, and then its mean depth
_MOST_STD = 0.5
_LEAST_COVARIANCE = 1e-16 * np.eye(_PATH)
_MEASURED_CAPACITY_STD = 0.045  # a third of the prior's

# No voltage can tell exactly where a cell's maker puts full and empty. The second is by the curve's origin.
FULL_STD, EMPTY_STD = 0.003, {"lab": 0.006, "field": 0.015, "builtin": 0.008}
# A day is revised when its depth or capacity has moved this far, or a deviation of theirs by this share.
_NOTABLE_MOVE, _NOTABLE_SHARE = np.array([[0.001, 0.001, 0.0, 0.0], [0.0, 0.0, 0.05, 0.05]])


class Regression(NamedTuple):
    """Past quantities as `intercept` + `slope` @ the present terms + noise. A link has no axis of moments."""

    intercept: Floats  # [moment, quantity]
    slope: Floats  # [moment, quantity, term]
    covariance: Floats  # [moment, quantity, quantity], of the noise

    @classmethod
    def of(cls, belief: Gaussian, present: Line) -> "Regression":
        """Of every term of a belief, on a present that is linear in them."""
        shared = belief.covariance @ present.rows.T
        slope = shared @ np.linalg.inv(present.rows @ shared + _LEAST_COVARIANCE)
        return cls(belief.mean - slope @ present.at(belief.mean), slope, belief.covariance - slope @ shared.T)

    def part(self, quantities: slice) -> "Regression":
        return Regression(self.intercept[quantities], self.slope[quantities], self.covariance[quantities, quantities])

    def through(self, link: "Regression") -> "Regression":
        """On a later present, given the regression of the last one on it."""
        intercept, covariance = self.given(Gaussian(link.intercept, link.covariance))
        slope = self.slope.reshape(-1, len(link.slope)) @ link.slope
        return Regression(intercept, slope.reshape(*intercept.shape, _PATH), covariance)

    def given(self, present: Gaussian) -> Gaussian:
        past = Gaussian(self.intercept.copy(), self.covariance.copy())
        _add_effect(*past, self.slope, present.mean, np.ascontiguousarray(present.covariance))
        return past

    def followed_by(self, later: "Regression") -> "Regression":
        return Regression(*map(np.concatenate, zip(self, later, strict=True)))


@kernel
def _add_effect(mean: Floats, covariance: Floats, slope: Floats, present: Floats, spread: Floats) -> None:
    """What a present of this mean and this covariance, `spread`, adds to each moment."""
    moments, quantities, terms = slope.shape
    shared = np.empty(terms)
    for moment in range(moments):
        for one in range(quantities):
            for term in range(terms):
                shared[term] = 0.0
            for term in range(terms):
                weight = slope[moment, one, term]
                if weight != 0.0:
                    mean[moment, one] += weight * present[term]
                    for other in range(terms):
                        shared[other] += weight * spread[term, other]
            for other in range(quantities):
                total = 0.0
                for term in range(terms):
                    total += shared[term] * slope[moment, other, term]
                covariance[moment, one, other] += total


class Path(NamedTuple):
    """A day's depth below full at each report row, as a regression on the five terms at its last sample."""

    intercept: Floats  # [report]
    slope: Floats  # [report, term]
    variance: Floats  # [report], that no later day can remove

    def soc(self, day_end: Gaussian) -> tuple[Floats, Floats]:
        """And its variance. sql/hindsight/revised_soc.sql does the same."""
        capacity = max(day_end.mean[T.capacity], LEAST_CAPACITY)
        share = (self.intercept + self.slope @ day_end.mean) / capacity
        weights = self.slope.copy()
        weights[:, T.capacity] -= share
        variance = (self.variance + np.vecdot(weights @ day_end.covariance, weights)) / capacity**2
        return (1.0 - share).clip(0.0, 1.0), variance.clip(FULL_STD**2, _MOST_STD**2)


def path_of(rows: Regression, day_end: Gaussian, empty_std: float) -> Path:
    """From each row's depth and capacity. Where the capacity jumped later in the day, the depth is rescaled to it."""
    path = Path(np.empty(len(rows.slope)), np.empty((len(rows.slope), _PATH)), np.empty(len(rows.slope)))
    _fill_path(*path, rows.given(day_end).mean, rows.slope, rows.covariance, day_end.mean, empty_std)
    return path


@kernel
def _fill_path(
    intercept: Floats,
    slope: Floats,
    variance: Floats,
    means: Floats,
    slopes: Floats,
    covariances: Floats,
    day_end: Floats,
    empty_std: float,
) -> None:
    last = max(day_end[T.capacity], LEAST_CAPACITY)
    for row in range(len(means)):
        capacity = max(means[row, T.capacity], LEAST_CAPACITY)
        share, scale = means[row, T.depth] / capacity, last / capacity
        intercept[row] = share * last
        for term in range(_PATH):
            slope[row, term] = scale * (slopes[row, T.depth, term] - share * slopes[row, T.capacity, term])
            slope[row, term] += share * (term == T.capacity)
            intercept[row] -= slope[row, term] * day_end[term]
        spread = max(_share_variance(covariances[row], T.depth, share), 0.0)
        variance[row] = scale**2 * spread + last**2 * _scale_variance(share, empty_std)


class Revisions(NamedTuple):
    """What is now known of earlier days, for those of which it has changed."""

    last_time_us: Ints  # [day]
    day_end: Gaussian  # [day, term]
    soc: Floats  # [day, at its end or its mean]
    soc_variance: Floats
    capacity: Floats  # [day]; NaN while the data do not decide it
    capacity_std: Floats

    @classmethod
    def of(cls, last_time_us: Ints, days: Gaussian, empty_std: float) -> "Revisions":
        mean, covariance = days
        soc, soc_variance = _past_soc(mean, covariance, empty_std)
        capacity = np.maximum(mean[:, T.capacity], LEAST_CAPACITY)
        variance = np.abs(covariance[:, T.capacity, T.capacity])
        capacity[~is_measured(capacity, variance)] = np.nan
        std = np.sqrt(variance + (empty_std * capacity) ** 2)
        return cls(last_time_us, Gaussian(mean[:, PATH], covariance[:, PATH, PATH]), soc, soc_variance, capacity, std)


def is_measured(capacity: Floats, variance: Floats) -> Bools:
    """Whether the data, rather than the nominal figure, decide a capacity."""
    return variance < (_MEASURED_CAPACITY_STD * np.maximum(capacity, 1.0)) ** 2


@kernel
def _past_soc(mean: Floats, covariance: Floats, empty_std: float) -> tuple[Floats, Floats]:
    """[day, at its end or its mean], and its variance."""
    soc, variance = np.empty((len(mean), 2)), np.empty((len(mean), 2))
    for day in range(len(mean)):
        capacity = max(mean[day, T.capacity], LEAST_CAPACITY)
        for column, depth in enumerate((T.depth, MEAN_DEPTH)):
            share = mean[day, depth] / capacity
            total = _share_variance(covariance[day], depth, share) / capacity**2
            total += _scale_variance(share, empty_std) * (depth == T.depth)  # the mean has it already
            soc[day, column] = min(max(1.0 - share, 0.0), 1.0)
            variance[day, column] = min(max(total, FULL_STD**2), _MOST_STD**2)
    return soc, variance


@step
def _share_variance(covariance: Floats, depth: int, share: float) -> float:
    """Of the depth less `share` times the capacity."""
    capacity_variance = abs(covariance[T.capacity, T.capacity])
    return covariance[depth, depth] - 2.0 * share * covariance[depth, T.capacity] + share**2 * capacity_variance


@step
def _scale_variance(depth_share: float, empty_std: float) -> float:
    return FULL_STD**2 + (empty_std * min(max(depth_share, 0.0), 1.0)) ** 2


class PastDays(NamedTuple):
    last_time_us: Ints  # [day]
    terms: Regression  # [day, quantity]
    published: Floats  # [day, 4]: the depth, the capacity and their deviations, as last given out

    @classmethod
    def saved(cls, state: State) -> "PastDays":
        shapes = {"intercept": (0, _PATH + 1), "slope": (0, _PATH + 1, _PATH), "covariance": (0, _PATH + 1, _PATH + 1)}
        terms = Regression(*(state.of_pack(f"past_{name}", np.zeros(shape)) for name, shape in shapes.items()))
        return cls(
            state.of_pack("past_time_us", []).astype(np.int64), terms, state.of_pack("past_published", np.zeros((0, 4)))
        )

    @property
    def state(self) -> dict[str, Floats]:
        arrays = {"time_us": self.last_time_us.astype(np.float64), "published": self.published, **self.terms._asdict()}
        return {f"past_{name}": array for name, array in arrays.items()}

    def revised(self, present: Gaussian, empty_std: float) -> tuple["PastDays", Revisions]:
        now = self.terms.given(present)
        summary = _summary(now)
        days = (np.abs(summary - self.published) > _NOTABLE_MOVE + _NOTABLE_SHARE * summary).any(axis=1)
        revisions = Revisions.of(self.last_time_us[days], Gaussian(now.mean[days], now.covariance[days]), empty_std)
        return PastDays(self.last_time_us, self.terms, np.where(days[:, None], summary, self.published)), revisions

    def with_today(self, last_time_us: int, path: Path, present: Gaussian) -> "PastDays":
        today = Regression(
            np.zeros((1, _PATH + 1)), np.eye(_PATH + 1, _PATH)[None], np.zeros((1, _PATH + 1, _PATH + 1))
        )
        today.intercept[0, MEAN_DEPTH], today.slope[0, MEAN_DEPTH] = path.intercept.mean(), path.slope.mean(axis=0)
        today.covariance[0, MEAN_DEPTH, MEAN_DEPTH] = path.variance.mean()
        return PastDays(
            np.append(self.last_time_us, last_time_us)[-MOST_DAYS:],
            Regression(*(array[-MOST_DAYS:] for array in self.terms.followed_by(today))),
            np.concatenate([self.published, _summary(today.given(present))])[-MOST_DAYS:],
        )


def _summary(days: Gaussian) -> Floats:
    stds = np.sqrt(np.abs(days.covariance.diagonal(axis1=1, axis2=2)[:, :2]))
    return np.concatenate([days.mean[:, :2], stds], axis=1)
