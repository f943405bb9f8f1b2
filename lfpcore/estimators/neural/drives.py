"""Simulated drives of a cell model, to train the network where there are no logs with a known SOC."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C
from lfpcore.cell.hppc import CHARGE, DISCHARGE, ELEMENTS
from lfpcore.cell.hysteresis_map import PUBLISHED_CHARGE_SHARE
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.common.curves import ocv_error_v
from lfpcore.estimators.common.resistance import resistance_error
from lfpcore.estimators.common.thevenin import play, relax
from lfpcore.estimators.common.ticks import TICK_S
from lfpcore.estimators.neural.features import creep
from lfpcore.telemetry.log import MICROSECONDS, PackLog

STEP_S = 2
CURRENT_OFFSET_C = 0.03
NOISE_V = 0.002
BRANCH_WIDTH = (0.5, 1.1)  # a driven cell's OCV mostly lies inside the branches of a slow test


def simulated_drive(model: CellModel, random: np.random.Generator) -> tuple[PackLog, Floats]:
    """A log and its true SOC, of a cell that differs from the model by as much as the model may be wrong."""
    soc = _wandering_soc(random)
    rate_c = np.diff(soc, prepend=soc[0]) * 3600.0 / STEP_S
    direction, table = np.where(rate_c > 0, CHARGE, DISCHARGE), model.circuit_table.at(soc)
    r0_ohm, r1_ohm, tau1_s, r2_ohm, tau2_s = (np.choose(direction, getattr(table, name)) for name in ELEMENTS)
    resistance, slowness = np.exp(random.normal(0.0, min(resistance_error(model), 0.5), 2))
    drive_a = rate_c * model.capacity_ah * resistance
    overpotential_v = r0_ohm * drive_a
    for r_ohm, tau_s in ((r1_ohm, tau1_s), (r2_ohm, tau2_s)):
        overpotential_v += relax(0.0, r_ohm * drive_a, np.exp(-STEP_S / (slowness * tau_s)))

    charged = 0.5 + 0.5 * random.uniform(*BRANCH_WIDTH) * _hysteresis(model, soc, random)
    charge_v, discharge_v = (np.interp(soc, SOC_GRID, v) for v in model.ocv.branches(REFERENCE_TEMPERATURE_C))
    ocv_v = discharge_v + charged * (charge_v - discharge_v) + random.normal(0.0, 0.5 * ocv_error_v(model))
    log = PackLog(
        pack_id="simulated",
        cell_ids=("1",),
        time_us=np.arange(len(soc)) * STEP_S * MICROSECONDS,
        current_a=(rate_c + random.normal(0.0, CURRENT_OFFSET_C)) * model.capacity_ah,
        voltage_v=(ocv_v + overpotential_v + random.normal(0.0, NOISE_V, len(soc))).astype(np.float32)[:, None],
    )
    return log, soc


def _hysteresis(model: CellModel, soc: Floats, random: np.random.Generator) -> Floats:
    """A random mix of the two laws, each at a pace of its own, from a history that the estimator can only guess."""
    moves = np.diff(soc, prepend=soc[0]) * np.exp(random.normal(0.0, 0.3))
    opening, share = float(np.clip(2.0 * soc[0] - 1.0 + random.normal(0.0, 0.5), -1.0, 1.0)), random.uniform()
    by_charge = play(opening, 2.0 * moves / model.hysteresis_span)
    net_moves = relax(0.0, moves, np.full(len(moves), np.exp(-STEP_S / TICK_S)))
    return share * by_charge + (1.0 - share) * creep(opening, net_moves / PUBLISHED_CHARGE_SHARE)


def _wandering_soc(random: np.random.Generator) -> Floats:
    """To one random SOC after another, full and empty among them, under a current that jumps about."""
    start, *targets = np.clip(random.uniform(-0.15, 1.15, 5), 0.0, 1.0)
    path = [np.array([start])]
    for target in targets:
        distance = target - path[-1][-1]
        mean_c, swing_c = random.uniform(0.05, 0.4), random.uniform(0.2, 0.8)
        samples = int(abs(distance) / mean_c * 3600.0 / STEP_S) + 2
        jumps = np.cumsum(random.uniform(size=samples) < STEP_S / random.uniform(3.0, 10.0))
        swings_c = random.normal(0.0, swing_c, jumps[-1] + 1)[jumps]
        steps = distance / samples + (swings_c - swings_c.mean()) * STEP_S / 3600.0
        path += [path[-1][-1] + np.cumsum(steps), np.full(random.integers(1, 900 // STEP_S), target)]
    return np.clip(np.concatenate(path), 0.0, 1.0)
