"""The one interface of every estimator: `estimate(day, state) -> Estimate`."""

from collections.abc import Callable
from dataclasses import dataclass

from lfpcore.arrays import Floats, Ints
from lfpcore.cell.model import CellModel
from lfpcore.estimators.state import State
from lfpcore.estimators.steps import Steps
from lfpcore.telemetry.log import PackLog


@dataclass(frozen=True)
class Correction:
    """What yesterday's comparison with the reference database says about the Coulomb count (Benmouna et al. 2025)."""

    soc: Floats  # [cell], to add to the count; NaN for none
    variance: Floats  # [cell], of the corrected count
    capacity_ah: Floats  # [cell], of the current reference; NaN for the nominal one


@dataclass(frozen=True)
class Day:
    """One string over one day, with all that is known about it beforehand."""

    log: PackLog
    steps: Steps
    model: CellModel
    report_rows: Ints  # [report], the samples at which an estimate is wanted; rising, and ending with the last
    initial_soc: float | None = None  # the user's guess, for cells with no saved state
    correction: Correction | None = None


@dataclass(frozen=True)
class Estimate:
    """Arrays are [report, cell]; NaN is what cannot be known, and None what the method does not have."""

    soc: Floats
    soc_variance: Floats
    state: State
    measurement_variance: Floats | None = None  # of the voltage-based SOC
    fisher_information: Floats | None = None  # about the OCV, in 1/V²
    gain: Floats | None = None
    derived: str | None = None  # what the method needed and the model lacked; recorded in `runs`
    not_applicable: str | None = None  # why the method could only count charge today; recorded in `data_quality`


Estimator = Callable[[Day, State], Estimate]
