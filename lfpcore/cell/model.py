"""Everything known about one type of cell."""

from dataclasses import dataclass, replace
from typing import Literal

from lfpcore.cell.circuit import Circuit
from lfpcore.cell.ocv import Ocv

# Where a part of the model came from. "builtin" is borrowed from another LFP cell, and is trusted less.
Origin = Literal["builtin", "lab", "field"]


@dataclass(frozen=True)
class CellModel:
    name: str
    capacity_ah: float  # nominal
    ocv: Ocv
    circuit: Circuit
    hysteresis_span: float  # net charge, as a share of capacity, that moves the cell from one branch to the other
    ocv_origin: Origin
    circuit_origin: Origin
    known_soc: tuple[float, float] = (0.0, 1.0)  # outside this range the curve is the built-in one
    coulombic_efficiency: float = 1.0

    def scaled_to(self, capacity_ah: float) -> "CellModel":
        """The same chemistry in another size: a larger cell is more of the same in parallel."""
        return replace(self, capacity_ah=capacity_ah, circuit=self.circuit.scaled(self.capacity_ah / capacity_ah))
