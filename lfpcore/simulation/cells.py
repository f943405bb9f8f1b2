"""A string's cells as they were built, and what planted faults do to them from one midnight to the next."""

import math

import numpy as np

from lfpcore.simulation.faults import Fault
from lfpcore.simulation.physics import Cells
from lfpcore.simulation.scenario import Scenario

MONTH_DAYS = 30
LEAK_C_PER_PCT_A_MONTH = 0.01 / (24 * MONTH_DAYS)
USUAL_SELF_DISCHARGE_PCT_PER_MONTH = 1.5


def new_cells(scenario: Scenario, pack: int, soc: float) -> Cells:
    """Cells that were balanced at the top of charge, as LFP strings are, and then discharged to about `soc`."""
    spread, count = scenario.spread, scenario.cells
    normal = scenario.random("cells", pack).normal
    capacity = (1.0 - scenario.fade) * np.exp(normal(0.0, spread.capacity, count))
    self_discharge = normal(USUAL_SELF_DISCHARGE_PCT_PER_MONTH, spread.self_discharge_pct_per_month, count)
    along_string = (np.arange(count) + 0.5) / count - 0.5
    cell_soc = 1.0 - (1.0 - soc) * np.median(capacity) / capacity + normal(0.0, spread.soc, count)
    return Cells(
        soc=np.maximum(cell_soc - max(cell_soc.max() - 1.0, 0.0), 0.0),
        capacity=capacity,
        resistance=np.exp(normal(0.0, spread.resistance, count)),
        hysteresis=np.exp(normal(0.0, spread.hysteresis, count)),
        warmer_c=spread.gradient_c * along_string,
        leak_c=np.maximum(self_discharge, 0.0) * LEAK_C_PER_PCT_A_MONTH,
        stuck_balancer=np.zeros(count, dtype=np.bool_),
    )


def apply_faults(cells: Cells, faults: tuple[Fault, ...], day: int) -> None:
    """Change the cells as a day begins. A replacement ends the faults of the cell that it takes out."""
    for fault in faults:
        first_day = max(math.ceil(fault.day), 0)
        if day == first_day:
            _begin(cells, fault)
        if fault.kind == "aging" and day >= first_day:
            days = 1.0 if day > first_day else first_day - fault.day
            kept = np.ones(len(cells.soc))
            kept[fault.cells] = (1.0 - fault.amount) ** (days / MONTH_DAYS)
            for other in faults:
                if other.kind == "replacement" and fault.day < other.day <= day and fault.cell is not None:
                    kept[other.cells] = 1.0
            _lose_lithium(cells, slice(None), kept)


def _begin(cells: Cells, fault: Fault) -> None:
    where, amount = fault.cells, fault.amount
    match fault.kind:
        case "leak":
            cells.leak_c[where] += amount * LEAK_C_PER_PCT_A_MONTH
            cells.soc[where] -= amount / 100 * max(-fault.day, 0.0) / MONTH_DAYS
        case "offset" | "deep_discharge":
            cells.soc[where] -= amount
        case "capacity_step":
            _lose_lithium(cells, where, 1.0 - amount)
        case "resistance":
            cells.resistance[where] *= amount
        case "stuck_balancer":
            cells.stuck_balancer[where] = True
        case "replacement":
            cells.soc[where] = np.median(cells.soc) - amount
            cells.capacity[where] = cells.resistance[where] = 1.0
            cells.leak_c[where] = USUAL_SELF_DISCHARGE_PCT_PER_MONTH * LEAK_C_PER_PCT_A_MONTH
            cells.stuck_balancer[where] = False
    np.clip(cells.soc, -0.005, 1.0, out=cells.soc)


def _lose_lithium(cells: Cells, where: slice, kept: float | np.ndarray) -> None:
    """The usual way for LFP to fade: the cell is full at the same moment as before, and empty sooner."""
    cells.capacity[where] *= kept
    cells.soc[where] = np.maximum(1.0 - (1.0 - cells.soc[where]) / kept, np.minimum(cells.soc[where], 0.0))
