"""How close an estimate comes to a reference SOC, and whether its error bars hold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.evaluation.replay import Replay
from lfpcore.medians import median
from lfpcore.telemetry.log import MICROSECONDS, PackLog

SCORED_EVERY_S = 30
STDS_IN_95_PCT = 1.96
_REFERENCE_ERROR = 0.005  # a reference is itself a current integral
_CONVERGED_WITHIN = 0.05


class Score(NamedTuple):
    """Points are percentage points of SOC. None is what cannot be known."""

    rmse_points: float | None = None
    worst_points: float | None = None
    converged_s: float | None = None  # from the log's start until the error stays within 5 points for good
    coverage_pct: float | None = None  # of samples whose 95 % interval holds the reference, give or take half a point
    median_std_points: float | None = None


@dataclass(frozen=True)
class Comparison:
    """Arrays are [sample, series]: a series for each cell, or one for the string's median cell."""

    elapsed_s: Floats  # [sample]
    reference: Floats
    soc: Floats
    soc_std: Floats

    @classmethod
    def of(cls, replay: Replay, log: PackLog, reference: Floats) -> "Comparison":
        """An estimate beside its reference at the same samples.

        A reference [time, cell] is each cell's own. One that is [time], or alike for all cells, is the string's.
        """
        reference = reference.reshape(len(reference), -1)[replay.rows]
        soc, soc_std = replay.soc, replay.soc_std
        if not (np.fmax.reduce(reference, axis=1) > np.fmin.reduce(reference, axis=1)).any():
            reference, soc, soc_std = (median(values)[:, None] for values in (reference, soc, soc_std))
        return cls((log.time_us[replay.rows] - log.time_us[0]) / MICROSECONDS, reference, soc, soc_std)

    def score(self) -> Score:
        error = np.abs(self.soc - self.reference)
        known = ~np.isnan(error)
        if not known.any():
            return Score()
        scored = np.flatnonzero(known.any(axis=1))
        astray = np.flatnonzero((error > _CONVERGED_WITHIN).any(axis=1))
        settled = scored[scored > astray.max(initial=-1)]
        error, std = error[known], self.soc_std[known]
        return Score(
            rmse_points=100.0 * float(np.sqrt(np.mean(error**2))),
            worst_points=100.0 * float(error.max()),
            converged_s=float(self.elapsed_s[settled[0]]) if len(settled) else None,
            coverage_pct=100.0 * float(np.mean(error <= STDS_IN_95_PCT * std + _REFERENCE_ERROR)),
            median_std_points=100.0 * float(np.median(std)),
        )
