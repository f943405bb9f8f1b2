"""Open-circuit voltage: a charge and a discharge branch at each temperature."""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats

# One even grid for every curve, so that a look-up is a multiplication. A quarter point resolves the knees.
SOC_GRID = np.linspace(0.0, 1.0, 401)


@dataclass(frozen=True)
class Ocv:
    """Both branches on SOC_GRID. Each rises strictly, and charge never lies below discharge."""

    temperature_c: Floats  # [temperature], rising
    charge_v: Floats  # [temperature, soc]
    discharge_v: Floats  # [temperature, soc]

    def branches(self, temperature_c: float) -> tuple[Floats, Floats]:
        """The charge and the discharge branch at one temperature; beyond those measured, the nearest."""
        position = np.interp(temperature_c, self.temperature_c, np.arange(len(self.temperature_c)))
        weights = np.maximum(0.0, 1.0 - np.abs(np.arange(len(self.temperature_c)) - position))
        return weights @ self.charge_v, weights @ self.discharge_v
