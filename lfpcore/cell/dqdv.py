"""Differential voltage under constant current, of whole runs and of short pulses (Gao and Onori, section 3)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.checks import require, rises

# Rates to try, per length of the pulse: from a transient that is over in a hundredth of it, to a knee ahead.
_RATES = np.concatenate([-np.geomspace(100.0, 0.1, 13), np.geomspace(0.1, 10.0, 7)])
_RATE_PAIRS = np.array(list(combinations(_RATES, 2)))


@dataclass(frozen=True)
class DqdvCurve:
    """One constant-current run. It holds dV/dSOC, which unlike dQ/dV stays bounded on the plateau."""

    rate_c: float  # positive charges
    temperature_c: float
    soc: Floats  # [point], rising; only the range that the run covered
    voltage_v: Floats  # [point], at the terminals
    slope_v: Floats  # [point], dV/dSOC, positive

    def dqdv_ah_per_v(self, capacity_ah: float) -> Floats:
        return capacity_ah / self.slope_v

    def check(self) -> None:
        whole = rises(self.soc) and self.soc.shape == self.voltage_v.shape == self.slope_v.shape
        require(whole and bool((self.slope_v > 0).all()), "a 'dqdv' curve needs a positive slope at each rising SOC")


@dataclass(frozen=True)
class DoubleExponential:
    """V(t) = p1 exp(p2 t) + p3 exp(p4 t) + V0 (eq. 9) for each cell, with t in seconds from the pulse's start."""

    amplitude_v: Floats  # [term, cell]: p1, p3
    rate_per_s: Floats  # [term, cell]: p2, p4
    offset_v: Floats  # [cell]: V0

    def voltage_v(self, time_s: Floats) -> Floats:
        """[time, cell]"""
        return self._terms(time_s).sum(axis=1) + self.offset_v

    def slope_v_per_s(self, time_s: Floats) -> Floats:
        """[time, cell]"""
        return (self._terms(time_s) * self.rate_per_s).sum(axis=1)

    def _terms(self, time_s: Floats) -> Floats:
        return self.amplitude_v * np.exp(time_s[:, None, None] * self.rate_per_s)


@dataclass(frozen=True)
class ShortPulse:
    """A lab pulse from rest at a known SOC, to set beside the whole run at its rate."""

    rate_c: float  # positive charges
    temperature_c: float
    first_soc: float
    last_soc: float
    duration_s: float
    fit: DoubleExponential  # of one cell
    rmse_v: float


def fit_double_exponential(time_s: Floats, voltage_v: Floats) -> DoubleExponential:
    """The least-squares fit (eq. 10) to finite voltage_v[time, cell], of at least five samples.

    The fit is linear once the two rates are chosen, so every pair of a grid of rates is solved exactly for all
    cells at once. That needs no starting guess and cannot diverge.
    """
    rates_per_s = _RATE_PAIRS / time_s[-1]  # [pair, term]
    terms = np.exp(time_s[:, None] * rates_per_s[:, None, :])  # [pair, time, term]
    mean_terms, mean_v = terms.mean(axis=1), voltage_v.mean(axis=0)
    centred = (terms - mean_terms[:, None]).transpose(0, 2, 1)
    projected = centred @ (voltage_v - mean_v)  # [pair, term, cell]
    amplitudes_v = np.linalg.pinv(centred @ centred.transpose(0, 2, 1), hermitian=True) @ projected
    best = (amplitudes_v * projected).sum(axis=1).argmax(axis=0)  # [cell], the pair that explains the most
    amplitude_v = amplitudes_v[best, :, np.arange(len(best))].T
    return DoubleExponential(amplitude_v, rates_per_s[best].T, mean_v - (amplitude_v * mean_terms[best].T).sum(axis=0))
