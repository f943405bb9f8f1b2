"""The posterior of one segment, as a Gaussian sum.

A prior that is wide on the graphite axis is split into parts. Each part is linearised anew about its own posterior
until it settles (iterated posterior linearisation), and is weighted by how likely it makes the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import log, pi, sqrt
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats, Ints
from lfpcore.estimators.smoother.string.anchors import anchors_of
from lfpcore.estimators.smoother.string.bounds import within_bounds
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line, log_bayes_factor, merged, stacked, strain
from lfpcore.estimators.smoother.string.hypotheses import USUAL, Hypothesis
from lfpcore.estimators.smoother.string.information import Focus, Prior, Solution
from lfpcore.estimators.smoother.string.segment import Segment
from lfpcore.estimators.smoother.string.template import Template
from lfpcore.estimators.smoother.string.terms import PLACING, TERMS, combination
from lfpcore.estimators.smoother.string.voltage import Conditions, Linearised, linearised, overpotential_of, position_of

_PART_STD, _PART_SPACING, _MOST_PARTS = 0.06, 2.3, 13  # on the graphite axis; apart, in those deviations
_MOST_ROUNDS, _SETTLED = 10, 0.005
_HOPELESS = 5.0  # in log weight behind the best
_LEAST_WEIGHT = 0.08  # a less likely rare event is not carried on, since the next prior allows for it anew
_FOCUS = Focus(PLACING, TERMS.size)
_POOR_NOISE_SCALE, _POOR_STDS = 4.0, 3.0
_LEAST_STRAIN = 5.0  # a χ² below which no rare hypothesis can make up for its chance
_JUMPING_TERMS = np.flatnonzero(combination(depth=1, capacity=1, offset=1, drain=1, graphite=1, lead=1, miscount=1))
_KNOWN_OVERPOTENTIAL_V, _ABOVE_PLATEAU_V = 0.02, 3.45
_PATH_TERMS = (
    combination(depth=1, capacity=1, offset=1, graphite=1, lead=1, wander=1, count_walk=1, miscount=1, level=1) > 0
)


@dataclass
class _Part:
    hypothesis: Hypothesis
    prior: Prior
    fixed: Line  # what is observed besides the voltage: the anchors, and the window that makes this part
    log_chance: float
    values: Floats  # the mean of all terms
    placing: Gaussian  # of the terms that place the cell on its curve
    log_weight: float = 0.0
    log_prior_weight: float = 0.0  # before the voltage is seen
    log_within_bounds: float = 0.0
    rounds: int = 0
    settled: bool = False
    voltage: Linearised | None = None
    solution: Solution | None = None

    @property
    def observed(self) -> Line:
        assert self.voltage
        return stacked(self.voltage.observed, self.fixed) if len(self.fixed.rows) else self.voltage.observed

    @cached_property
    def belief(self) -> Gaussian:
        """Once it has been iterated for the last time."""
        assert self.solution
        return Gaussian(self.values, self.solution.covariance(self.placing))


class Posterior(NamedTuple):
    belief: Gaussian  # with the depth at the segment's start
    hypothesis: Hypothesis  # the likeliest
    voltage: Linearised  # of its likeliest part
    anchors: Ints  # blocks
    log_evidence: float
    doubtful: bool  # the usual prior could not explain the segment


class Search:
    def __init__(
        self, segment: Segment, template: Template, given: Conditions, usual: Gaussian, trust_leader: bool
    ) -> None:
        self._placed_depth, self._usual = segment.depth.part(PLACING), usual
        self._anchors = anchors_of(segment, template, _overpotential_v(given, usual), trust_leader, given.resolution_v)
        self._given = given._replace(voltage_v=np.where(self._anchors.on_knee, np.nan, given.voltage_v))

    def posterior(
        self, rare: Callable[[], list[Hypothesis]], usual: Hypothesis = USUAL, eager: bool = False
    ) -> Posterior:
        """The `rare` hypotheses are weighed if the fit under the usual one is strained, or if `eager`."""
        found = self._iterated(self._split(usual))
        best = _best(found)
        doubtful = self._fits_poorly(best)
        if eager or doubtful or strain(best.observed, best.belief, _JUMPING_TERMS) > _LEAST_STRAIN:
            found = self._with_rare(found, rare())

        best = _best(found)
        assert best.voltage
        belief, log_evidence = _summed(found, usual) if len(found) > 1 else (best.belief, best.log_weight)
        doubtful |= best.hypothesis is not usual
        return Posterior(belief, best.hypothesis, best.voltage, self._anchors.blocks, log_evidence, doubtful)

    def _with_rare(self, found: list[_Part], hypotheses: list[Hypothesis]) -> list[_Part]:
        """Each is fitted from the best part if its Bayes factor is promising, and searched anew if all fit badly."""
        usual, observed = _best(found), _best(found).observed
        log_odds = [
            log(each.chance) + log_bayes_factor(observed, usual.belief, each.shift, each.directions)
            for each in hypotheses
        ]
        for index in np.argsort(log_odds)[::-1]:
            hypothesis, best = hypotheses[index], _best(found)
            if hypothesis.chance >= USUAL.chance or self._fits_poorly(best):
                found = found + self._iterated(self._split(hypothesis), best.log_weight)
            elif usual.log_weight + log_odds[index] > best.log_weight - 0.5 * _HOPELESS:
                found = found + self._iterated([self._near(usual, hypothesis)])
        return found

    def _split(self, hypothesis: Hypothesis) -> list[_Part]:
        """By Gaussian windows on the mean position, which add up to one everywhere."""
        whole, anchors = self._usual.plus(hypothesis.shift, hypothesis.directions), self._anchors.observed
        prior, log_chance = Prior(whole, _FOCUS), log(hypothesis.chance)
        (anchored, log_anchored), row = whole.given(anchors), np.zeros(TERMS.size)
        row[PLACING] = position_of(self._given, anchored.mean).rows.mean(axis=0)
        std = anchored.std(row)
        if std < 1.3 * _PART_STD:
            belief = within_bounds(anchored, self._given.depth)[0]
            return [_Part(hypothesis, prior, anchors, log_chance, belief.mean, belief.part(PLACING))]

        width = max(_PART_STD, 5.0 * std / (_PART_SPACING * _MOST_PARTS))
        reach, parts = round(2.5 * std / (_PART_SPACING * width)), []
        log_chance += log(_PART_SPACING / sqrt(2.0 * pi))
        for step in range(-reach, reach + 1):
            window = Line(np.array([-(row @ anchored.mean) / width - _PART_SPACING * step]), row[None] / width)
            windowed, log_windowed = anchored.given(window)
            belief, log_within = within_bounds(windowed, self._given.depth)
            part = _Part(hypothesis, prior, stacked(anchors, window), log_chance, belief.mean, belief.part(PLACING))
            part.log_weight = part.log_prior_weight = log_chance + log_anchored + log_windowed + log_within
            parts.append(part)
        least = _best(parts).log_weight - _HOPELESS
        return [part for part in parts if part.log_weight > least]

    def _near(self, best: _Part, hypothesis: Hypothesis) -> _Part:
        """Another hypothesis, started from the best part's linearisation."""
        prior = Prior(self._usual.plus(hypothesis.shift, hypothesis.directions), _FOCUS)
        part = _Part(hypothesis, prior, self._anchors.observed, log(hypothesis.chance), best.values, best.placing)
        part.voltage, part.rounds = best.voltage, 1
        self._update(part)
        return part

    def _iterated(self, parts: list[_Part], to_beat: float = -np.inf) -> list[_Part]:
        """Each until it settles. Those whose weight can no longer catch up with the best are dropped on the way."""
        for rounds in range(_MOST_ROUNDS):
            moving = [part for part in parts if not part.settled]
            if not moving:
                break
            for part in moving:
                self._iterate(part)
            # The first round takes every outlier at its word, so its weights compare only with each other.
            best = max(_best(parts).log_weight, to_beat if rounds else -np.inf)
            parts = [part for part in parts if part.log_weight > best - _HOPELESS - 40.0 / 3.0**rounds]
        return parts

    def _iterate(self, part: _Part) -> None:
        before = part.values
        part.voltage = linearised(self._given, before, part.placing.covariance, robust=part.rounds > 0)
        self._update(part)
        part.rounds += 1
        if part.rounds > 1:
            part.settled = np.abs(part.voltage.position_rows @ (part.values - before)[PLACING]).max() < _SETTLED
        if part.rounds > 4 and not part.settled:  # it may be going back and forth
            part.values = 0.5 * (before + part.values)

    def _update(self, part: _Part) -> None:
        assert part.voltage
        part.solution = solution = Solution(part.prior, part.observed)
        part.placing, part.log_within_bounds = within_bounds(solution.in_focus, self._placed_depth)
        part.values = solution.mean(part.placing)
        part.log_weight = part.log_chance + solution.log_likelihood + part.voltage.log_cost + part.log_within_bounds

    def _fits_poorly(self, part: _Part) -> bool:
        """Whether the voltage fits badly, or only with terms that have strayed far from their prior."""
        assert part.voltage
        variance = self._usual.covariance.diagonal() + (part.hypothesis.directions**2).sum(axis=0)
        strayed = (part.values - part.prior.mean) ** 2 > _POOR_STDS**2 * variance + 1e-12
        outside = part.log_within_bounds < -_HOPELESS
        return bool(part.voltage.noise_scale > _POOR_NOISE_SCALE or strayed[_PATH_TERMS].any() or outside)


def _summed(parts: list[_Part], usual: Hypothesis) -> tuple[Gaussian, float]:
    """One Gaussian for them all, and the log of their evidence."""
    best = _best(parts)
    weights = np.exp([part.log_weight - best.log_weight for part in parts])
    kinds = np.array([id(part.hypothesis) for part in parts])
    shares = (kinds[:, None] == kinds) @ weights / weights.sum()
    kept = (weights > 0.002) & ((shares > _LEAST_WEIGHT) | (kinds == id(usual)) | (weights == 1.0))
    # The model is too rough for the voltage's verdict between one hypothesis's parts to be taken at its word. It
    # places the mean, and the square root of its likelihood gives the spread about that.
    log_priors = np.array([part.log_prior_weight for part in parts])
    tempered = np.sqrt(weights * np.exp(np.maximum(log_priors - log_priors.max(), -100.0))) + 1e-300
    tempered *= shares / ((kinds[:, None] == kinds) @ tempered)
    beliefs = [part.belief for part, keep in zip(parts, kept, strict=True) if keep]
    return merged(beliefs, weights[kept].tolist(), tempered[kept].tolist()), best.log_weight + log(weights.sum())


def _best(parts: list[_Part]) -> _Part:
    return max(parts, key=lambda part: part.log_weight)


def _overpotential_v(given: Conditions, belief: Gaussian) -> Floats:
    """[block]. While the resistance is unknown, one rough fit shows it wherever the current changes."""
    overpotential = overpotential_of(given, belief.mean)
    expected_v = overpotential.at(belief.mean)
    if given.has_top_knee and belief.std(overpotential.rows[np.argmax(expected_v)]) > _KNOWN_OVERPOTENTIAL_V:
        on_plateau = given.voltage_v < _ABOVE_PLATEAU_V + np.maximum(expected_v, 0.0)
        rough = given._replace(voltage_v=np.where(on_plateau, given.voltage_v, np.nan))
        voltage = linearised(rough, belief.mean, belief.part(PLACING).covariance, robust=False)
        solution = Solution(Prior(belief, _FOCUS), voltage.observed)
        return overpotential.at(solution.mean(solution.in_focus))
    return expected_v
