"""Each day's own measurement of the cells' SOC offsets, kept for some weeks so that a slope can be fitted."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.smoother.cells.changes import Change
from lfpcore.estimators.smoother.cells.fit import SECONDS_PER_DAY
from lfpcore.estimators.smoother.cells.traits import OFFSET, PIVOT_SOC, STRETCH
from lfpcore.estimators.state import State
from lfpcore.health.evidence import Evidence

_MOST_DAYS = 48
_SCALE_STD = 0.03
_LEAST_GAIN = 0.15  # a day that adds less to what was known is no sighting
_KEPT_BITS = 14  # of each number, so that saved state compresses


class Sightings(NamedTuple):
    """Arrays are [day, cell], NaN on a day that showed nothing."""

    offset: Floats
    variance: Floats
    soc: Floats  # the median cell's, at which the offset was seen
    balanced_h: Floats  # since the first day, less the median cell's


class Diary(NamedTuple):
    days: Floats  # [day], since 1970
    logged_days: Floats  # [day], the time logged until then
    seen: Sightings

    @classmethod
    def saved_in(cls, state: State, cells: int) -> "Diary":
        days, logged_days = state.of_pack("sighting_days", [[], []])
        seen = state.of_cells("sightings", np.full((len(Sightings._fields), _MOST_DAYS, cells), np.nan))
        # A cell that was missing from the telemetry kept the sightings that it had, so they lag the days.
        missed = np.count_nonzero(days[:, None] > state.of_cells("sighted_until", np.full(cells, np.inf)), axis=0)
        for cell in np.flatnonzero(missed):
            seen[:, :, cell] = np.roll(seen[:, :, cell], -missed[cell], axis=1)
            seen[:, -missed[cell] :, cell] = np.nan
        return cls(days, logged_days, Sightings(*seen[:, _MOST_DAYS - len(days) :]))

    @property
    def state(self) -> State:
        """Of a fixed size for each cell, whichever days it was present on."""
        cells = self.seen.offset.shape[1]
        seen = np.full((len(Sightings._fields), _MOST_DAYS, cells), np.nan)
        seen[:, _MOST_DAYS - len(self.days) :] = self.seen
        return State(
            {"sighting_days": np.array([self.days, self.logged_days])},
            {"sightings": seen, "sighted_until": np.full(cells, self.days.max(initial=0.0))},
        )

    def with_today(self, evidence: Evidence, balanced_h: Floats, logged_days: float) -> "Diary":
        fit = evidence.smoothed.cells
        covariance = fit.belief.covariance
        best_known_soc = np.clip(PIVOT_SOC - covariance[:, OFFSET, STRETCH] / covariance[:, STRETCH, STRETCH], 0.0, 1.0)
        # What was seen of a cell before its capacity changed is moved now, with the capacity that it had then.
        moved = ((fit.change == Change.CAPACITY) | (fit.change == Change.CELL)) * (best_known_soc - self.seen.soc)
        past = self.seen._replace(
            offset=self.seen.offset + fit.prior.traits[:, STRETCH] * moved, soc=self.seen.soc + moved
        )

        after, after_variance = fit.belief.offset_at(best_known_soc)
        before, before_variance = fit.prior.offset_at(best_known_soc)
        # The belief leans on yesterday's. Undoing that leaves what today alone says, which a line can be fitted to.
        gain = np.where(fit.change == Change.NONE, 1.0 - after_variance / before_variance, 1.0)
        gain = np.where(gain > _LEAST_GAIN, gain, np.nan)
        if np.isnan(gain).all():
            return self._replace(seen=past)
        offset = before + (after - before) / gain
        today = Sightings(offset, after_variance / gain + (_SCALE_STD * offset) ** 2, best_known_soc, balanced_h)
        seen = np.concatenate([past, _coarse(np.where(np.isnan(gain), np.nan, today))[:, None]], axis=1)
        return Diary(
            np.append(self.days, evidence.now_s / SECONDS_PER_DAY)[-_MOST_DAYS:],
            np.append(self.logged_days, logged_days)[-_MOST_DAYS:],
            Sightings(*seen[:, -_MOST_DAYS:]),
        )


def _coarse(values: Floats) -> Floats:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(mantissa, _KEPT_BITS)), exponent - _KEPT_BITS)
