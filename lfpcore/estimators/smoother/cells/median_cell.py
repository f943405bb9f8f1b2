"""What the cells are compared with: the median of the live channels, its resistance and its overpotential."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.cells.frozen import frozen_readings
from lfpcore.estimators.smoother.cells.grid import ModelCurve, model_curve
from lfpcore.estimators.smoother.cells.loads import Loads, loads_of
from lfpcore.estimators.smoother.cells.resistance import SMALLEST_STEP_C, Resistance, step_resistance
from lfpcore.estimators.smoother.cells.trace import evidence_of
from lfpcore.estimators.smoother.fits import Blocks, StringFit
from lfpcore.estimators.smoother.siblings import median
from lfpcore.estimators.state import State

_INDIRECT_RESISTANCE_STD = 0.3  # with no clean step on the plateau, the share of the quick part is mostly assumed


class MedianCell(NamedTuple):
    curve: ModelCurve
    frozen: Bools  # [block, cell]
    voltage_v: Floats  # [block]; NaN where no two cells can be compared
    evidence: Floats  # [block]
    loads: Loads
    resistance: Resistance

    @property
    def state(self) -> dict[str, Floats]:
        return {"cells_resistance": np.array(self.resistance)}


def median_cell(day: Day, blocks: Blocks, string: StringFit, state: State) -> MedianCell:
    model, soc = day.model, np.ascontiguousarray(string.soc)
    curve = model_curve(model.ocv, float(np.mean(blocks.temperature_c)))
    unmeasured = (model.circuit.r0_ohm + 0.5 * model.circuit.r1_ohm, np.inf)
    resistance = Resistance(*state.of_pack("cells_resistance", unmeasured)).a_day_later()
    stepped = step_resistance(day, blocks, curve, string.row_soc)
    direct = stepped is not None and stepped.relative_std < _INDIRECT_RESISTANCE_STD
    if stepped and direct:
        resistance = resistance.updated(stepped)

    frozen = frozen_readings(blocks, soc, resistance.ohm)
    live_v = np.where(frozen, np.nan, blocks.voltage_v)
    enough = np.count_nonzero(np.isfinite(live_v), axis=1) >= min(len(day.log.cell_ids), 2)
    voltage_v = np.where(enough, median(live_v), np.nan)
    evidence = evidence_of(blocks, voltage_v, model.capacity_ah, resistance.ohm)
    loads = loads_of(model, curve, blocks, soc, voltage_v, evidence, resistance)
    current_varies = evidence.any() and np.ptp(blocks.current_a[evidence > 0]) > SMALLEST_STEP_C * model.capacity_ah
    if not direct and current_varies and loads.quick_ohm > 0.0:
        resistance = resistance.updated(Resistance(loads.quick_ohm, _INDIRECT_RESISTANCE_STD))
    return MedianCell(curve, frozen, voltage_v, evidence, loads, resistance)
