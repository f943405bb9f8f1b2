"""The circuit by SOC and direction, as a pulse test gives it (Yao et al., section 3.1)."""

from dataclasses import dataclass, replace

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.checks import require, rises
from lfpcore.cell.circuit import Circuit
from lfpcore.cell.ocv import SOC_GRID

DISCHARGE, CHARGE = 0, 1
ELEMENTS = ("r0_ohm", "r1_ohm", "tau1_s", "r2_ohm", "tau2_s")


@dataclass(frozen=True)
class HppcTable:
    """Each element is [direction, soc], at the reference temperature, with tau1_s < tau2_s."""

    soc: Floats  # [soc], rising
    r0_ohm: Floats
    r1_ohm: Floats
    tau1_s: Floats
    r2_ohm: Floats
    tau2_s: Floats

    @classmethod
    def constant(cls, circuit: Circuit) -> "HppcTable":
        return cls(np.array([0.5]), *(np.full((2, 1), getattr(circuit, name)) for name in ELEMENTS))

    def at(self, soc: Floats = SOC_GRID) -> "HppcTable":
        """The table interpolated to other SOCs; beyond those tested, the nearest."""
        elements = (np.array([np.interp(soc, self.soc, row) for row in getattr(self, name)]) for name in ELEMENTS)
        return HppcTable(soc, *elements)

    def scaled(self, factor: float | Floats) -> "HppcTable":
        return replace(self, r0_ohm=self.r0_ohm * factor, r1_ohm=self.r1_ohm * factor, r2_ohm=self.r2_ohm * factor)

    def check(self) -> None:
        require(rises(self.soc), "'hppc.soc' must rise")
        for name in ELEMENTS:
            values = getattr(self, name)
            whole = values.shape == (2, len(self.soc)) and bool((values > 0).all())
            require(whole, f"'hppc.{name}' must be positive, with a row for each direction")
        require(bool((self.tau1_s <= self.tau2_s).all()), "'hppc.tau1_s' must not exceed 'hppc.tau2_s'")
