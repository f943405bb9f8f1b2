"""A day's stretches, each fitted from the belief that the last one left."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.estimators.smoother.signals import LAGS_S
from lfpcore.estimators.smoother.string.belief import first_belief, prior_for, saved_belief
from lfpcore.estimators.smoother.string.curve import curve_of
from lfpcore.estimators.smoother.string.evidence import Setting
from lfpcore.estimators.smoother.string.habits import Habits
from lfpcore.estimators.smoother.string.hysteresis import UNKNOWN_BRANCH, after_gap
from lfpcore.estimators.smoother.string.posterior import Posterior, fit_stretch
from lfpcore.estimators.smoother.string.stretch import Stretch, stretch_of
from lfpcore.estimators.smoother.string.tolerances import passing_std
from lfpcore.estimators.state import State

_UNSEEN_C_RATE = 0.3  # what may have flowed just before a stretch
_MOST_CUTS_TRIED = 4


class Chain:
    def __init__(self, day: Day, blocks: Blocks, state: State) -> None:
        self.stretches: list[Stretch] = []
        self.fits: list[Posterior] = []
        self._blocks, self._model = blocks, day.model
        self.curve = curve_of(day.model.ocv, float(np.mean(blocks.temperature_c)))
        self._habits = Habits.saved(state).with_currents(day.steps.current_a, blocks.current_a)
        self._idle = self._habits.idle(day.log.current_a, day.model.capacity_ah)
        self._first = first_belief(day.model, day.initial_soc, self._habits.least_reading_a / day.model.capacity_ah)
        self._belief = saved_belief(state, self._first)
        self._branch = state.of_pack("branch", UNKNOWN_BRANCH)

    @property
    def state(self) -> dict[str, Floats]:
        return (self._belief or self._first).state | self._habits.state | {"branch": self._branch}

    def extend(self, part: slice) -> None:
        """Where the anchors contradict the count, the log misses some charge: cut it there, as at a gap."""
        first = part.start
        while first < part.stop:
            stretch, fit = self._longest_consistent(slice(first, part.stop), miscounted=first > part.start)
            self.stretches.append(stretch)
            self.fits.append(fit)
            self._belief, self._branch, self._habits = fit.carried, fit.hysteresis.end, self._habits.with_path(fit.soc)
            first = stretch.blocks.stop

    def _longest_consistent(self, part: slice, miscounted: bool) -> tuple[Stretch, Posterior]:
        whole = self._fit(part, miscounted)
        if whole[1].contradicted:
            for anchor in whole[1].anchors[:_MOST_CUTS_TRIED][::-1]:
                shorter = self._fit(slice(part.start, part.start + int(anchor)), miscounted)
                if not shorter[1].contradicted:
                    return shorter
        return whole

    def _fit(self, part: slice, miscounted: bool) -> tuple[Stretch, Posterior]:
        model, span = self._model, self._model.hysteresis_span
        stretch = stretch_of(self._blocks, part, model, miscounted)
        unseen_s = np.inf if self._belief is None or miscounted else stretch.gap_before_s
        unseen_c_rate = (_UNSEEN_C_RATE + abs(stretch.c_rate[0])) * (1.0 - np.exp(-unseen_s / np.array(LAGS_S[1:])))
        branch = after_gap(self._branch, stretch.gap_before_std, span)
        setting = Setting(stretch, self.curve, branch, span, self._habits.doubt(model))
        prior = prior_for(stretch, self._belief, self._first, self._idle)
        return stretch, fit_stretch(setting, prior, passing_std(stretch, unseen_c_rate, model))
