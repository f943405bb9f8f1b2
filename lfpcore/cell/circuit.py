"""The equivalent circuit: a series resistance and two RC pairs."""

from dataclasses import dataclass, replace

import numpy as np

from lfpcore.cell.checks import require

REFERENCE_TEMPERATURE_C = 25.0
LARGEST_ACTIVATION_K = 9000.0  # 75 kJ/mol, the most that is reported for charge transfer

_ZERO_CELSIUS_K = 273.15


@dataclass(frozen=True)
class Circuit:
    """Values at mid SOC and REFERENCE_TEMPERATURE_C, with tau1_s < tau2_s."""

    r0_ohm: float
    r1_ohm: float
    tau1_s: float
    r2_ohm: float
    tau2_s: float
    activation_k: float  # Arrhenius: activation energy over the gas constant

    def resistance_factor(self, temperature_c: np.ndarray | float) -> np.ndarray:
        """Resistance at a temperature over resistance at the reference temperature."""
        inverse_k = 1.0 / (temperature_c + _ZERO_CELSIUS_K) - 1.0 / (REFERENCE_TEMPERATURE_C + _ZERO_CELSIUS_K)
        return np.exp(self.activation_k * np.asarray(inverse_k))

    def scaled(self, factor: float) -> "Circuit":
        """The same time constants with every resistance multiplied."""
        return replace(self, r0_ohm=self.r0_ohm * factor, r1_ohm=self.r1_ohm * factor, r2_ohm=self.r2_ohm * factor)

    def check(self) -> None:
        require(min(self.r0_ohm, self.r1_ohm, self.r2_ohm) > 0, "the circuit's resistances must be positive")
        require(0 < self.tau1_s < self.tau2_s, "the circuit's time constants must be positive and in rising order")
        require(0 <= self.activation_k <= LARGEST_ACTIVATION_K, f"'activation_k' must be 0 to {LARGEST_ACTIVATION_K:g}")
