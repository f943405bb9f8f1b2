"""The simulated cell's curves and constants. They are analytic, and share nothing with the estimators' model."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID, Ocv


@dataclass(frozen=True)
class Chemistry:
    """An LFP/graphite cell at 25 °C. Resistances are in Ω·Ah, which is volts per C-rate, so they fit any size."""

    plateau_v: float = 3.300  # midway between the branches, at half charge
    step_v: float = 0.031  # between graphite's two plateaus
    step_soc: float = 0.66
    ramp_v: float = 0.080  # the rise from the bottom knee to the lower plateau
    ramp_end_soc: float = 0.32
    bottom_knee_soc: float = 0.075
    top_knee_width: float = 0.0045
    hysteresis_v: float = 0.011  # half the gap between rested branches
    relaxation_v: float = 0.006  # by which even a slow current lifts the voltage beyond them
    ohmic_ohm_ah: float = 0.040
    transfer_ohm_ah: float = 0.018
    electrolyte_ohm_ah: float = 0.016
    diffusion_soc: float = 0.025  # by which the particles' surface leads their bulk at 1C
    activation_k: float = 3200.0

    @classmethod
    def varied(cls, seed: int) -> "Chemistry":
        """Another maker's cell: levels differ by some mV, knees by some points, dynamics by tens of percent."""
        usual, normal = cls(), np.random.default_rng(seed).normal
        return cls(
            plateau_v=normal(usual.plateau_v, 0.003),
            step_v=normal(usual.step_v, 0.003),
            step_soc=normal(usual.step_soc, 0.03),
            ramp_v=normal(usual.ramp_v, 0.005),
            ramp_end_soc=normal(usual.ramp_end_soc, 0.02),
            bottom_knee_soc=normal(usual.bottom_knee_soc, 0.008),
            top_knee_width=usual.top_knee_width * np.exp(normal(0.0, 0.2)),
            hysteresis_v=usual.hysteresis_v * np.exp(normal(0.0, 0.2)),
            ohmic_ohm_ah=usual.ohmic_ohm_ah * np.exp(normal(0.0, 0.25)),
            transfer_ohm_ah=usual.transfer_ohm_ah * np.exp(normal(0.0, 0.25)),
            diffusion_soc=usual.diffusion_soc * np.exp(normal(0.0, 0.25)),
        )

    @property
    def resistance_ohm_ah(self) -> float:
        """The resistance to a small steady current, diffusion aside."""
        return self.ohmic_ohm_ah + self.transfer_ohm_ah + self.electrolyte_ohm_ah

    def rested_v(self, soc: Floats, direction: int) -> Floats:
        """The voltage long after a charge (+1) or a discharge (-1). Graphite's stages come earlier on charge."""
        staging = soc + 0.015 * direction
        ramp = (_hinge(self.ramp_end_soc - staging, 0.02) - _hinge(0.13 - staging, 0.015)) / (self.ramp_end_soc - 0.13)
        step = expit((staging - self.step_soc) / 0.014)
        bottom_v = 4.2 * _hinge(self.bottom_knee_soc - soc, 0.009) + 0.55 * np.exp(-soc / 0.008)
        top_v = 0.15 * np.exp((soc - 1.0) / self.top_knee_width)
        level_v = self.plateau_v + direction * self.hysteresis_v + 0.028 * (soc - 0.5)
        return level_v - self.ramp_v * ramp + self.step_v * step - bottom_v + top_v

    def overshoot_v(self, soc: Floats) -> Floats:
        """The part of the top knee that is there only on charge, and relaxes in the hour after it."""
        return 0.05 * np.exp((soc - 1.0) / 0.025) + 0.035 * np.exp((soc - 1.0) / self.top_knee_width)

    def ocv(self) -> Ocv:
        """The branches that a very slow test would measure. A rested cell lies inside them."""
        charge_v = self.rested_v(SOC_GRID, +1) + self.relaxation_v + self.overshoot_v(SOC_GRID)
        discharge_v = self.rested_v(SOC_GRID, -1) - self.relaxation_v
        return Ocv(np.array([25.0]), charge_v[None], discharge_v[None])

    def write_ocv(self, path: Path) -> Path:
        ocv = self.ocv()
        table = pl.DataFrame({"soc": SOC_GRID, "charge_v": ocv.charge_v[0], "discharge_v": ocv.discharge_v[0]})
        table.write_csv(path, float_precision=6)
        return path


def _hinge(x: Floats, width: float) -> Floats:
    """max(x, 0) with a rounded corner."""
    return width * np.logaddexp(0.0, x / width)
