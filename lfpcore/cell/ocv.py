"""Open-circuit voltage: a charge and a discharge branch at each temperature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.checks import require, rises
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C

# One even grid for every curve, so that a look-up is a multiplication. A quarter point resolves the knees.
SOC_GRID = np.linspace(0.0, 1.0, 401)
CELL_V = (0.5, 5.5)  # any chemistry

_LFP_MIDDLE_V, _LFP_RISE_V = (3.1, 3.45), 0.25
_OVERRUN_SOC = 0.1  # a lab's count may pass an end by this much


def soc_fractions(soc: Floats) -> Floats:
    """A user's SOC, in fractions or per cent, as fractions."""
    fractions = soc / 100.0 if (soc > 2.0).any() else soc
    if (outside := (fractions < -_OVERRUN_SOC) | (fractions > 1.0 + _OVERRUN_SOC)).any():
        raise ValueError(f"has an SOC of {soc[outside][0]:g}; give SOC from 0 to 1, or from 0 to 100.")
    return fractions


@dataclass(frozen=True)
class Ocv:
    """Both branches on SOC_GRID. Each rises strictly, and charge never lies below discharge."""

    temperature_c: Floats  # [temperature], rising
    charge_v: Floats  # [temperature, soc]
    discharge_v: Floats  # [temperature, soc]

    def branches(self, temperature_c: float) -> tuple[Floats, Floats]:
        """The charge and the discharge branch at one temperature; beyond those measured, the nearest."""
        if len(self.temperature_c) == 1:
            return self.charge_v[0].copy(), self.discharge_v[0].copy()
        position = np.interp(temperature_c, self.temperature_c, np.arange(len(self.temperature_c)))
        weights = np.maximum(0.0, 1.0 - np.abs(np.arange(len(self.temperature_c)) - position))
        return weights @ self.charge_v, weights @ self.discharge_v

    @cached_property
    def is_lfp(self) -> bool:
        """Whether the curve has LFP's plateau: near 3.3 V at half charge, and far flatter than other chemistries."""
        curve_v = np.mean(self.branches(REFERENCE_TEMPERATURE_C), axis=0)
        low_v, middle_v, high_v = np.interp([0.3, 0.5, 0.8], SOC_GRID, curve_v)
        return bool(_LFP_MIDDLE_V[0] < middle_v < _LFP_MIDDLE_V[1] and high_v - low_v < _LFP_RISE_V)

    def check(self) -> None:
        shape = (self.temperature_c.size, len(SOC_GRID))
        require(rises(self.temperature_c), "'ocv.temperature_c' must rise")
        require(self.charge_v.shape == self.discharge_v.shape == shape, f"each branch must be {shape} voltages")
        require(CELL_V[0] <= float(np.median(self.discharge_v)) <= CELL_V[1], "the branches must be in volts a cell")
        require(all(map(rises, [*self.charge_v, *self.discharge_v])), "each branch must rise strictly")
        require(bool((self.charge_v >= self.discharge_v).all()), "the charge branch must not lie below the other")
