"""What calibration tells the user: for each part of the model, whether the data gave it, and how well it fits."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel

Value = TypeVar("Value")


@dataclass(frozen=True)
class Comparison:
    """Measured and modelled voltage, for a plot with its residual."""

    title: str
    axis: str
    position: Floats
    measured_v: Floats
    modelled_v: Floats

    @property
    def rmse_v(self) -> float:
        return float(np.sqrt(np.nanmean((self.measured_v - self.modelled_v) ** 2)))


@dataclass(frozen=True)
class Finding(Generic[Value]):
    part: str
    value: Value  # where nothing was fitted, what the model keeps
    fitted: bool
    detail: str  # how it was fitted, or which test would give it
    comparisons: tuple[Comparison, ...] = ()


@dataclass(frozen=True)
class Calibration:
    model: CellModel
    findings: tuple[Finding, ...]
    tests: tuple[str, ...]  # a line on what was found in each

    def finding(self, part: str) -> Finding:
        return next(finding for finding in self.findings if finding.part == part)
