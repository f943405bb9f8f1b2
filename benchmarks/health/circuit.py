"""A second simulator, as unlike lfpcore's own as a circuit can be, so that the rules are not judged by one alone.

Its cells are two RC pairs and Plett's hysteresis on a given curve. They were levelled wherever they stood at the start,
have no balancer, and keep their SOC when they lose capacity. A string may reach only one knee, and may never rest.
"""

from datetime import UTC, datetime, time
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.kernels import kernel
from lfpcore.simulation.scenario import Scenario
from lfpcore.telemetry.log import MICROSECONDS, PackLog

# The SOC at which the emptiest cell ends a discharge, and the fullest a charge.
WINDOWS = {"top": (0.3, 0.995), "bottom": (0.04, 0.8), "both": (0.05, 0.99), "shoulders": (0.08, 0.97)}
_STEP_H = 1.0 / 60.0
_STEPS = 1440


class _Cells(NamedTuple):
    soc: Floats
    capacity: Floats  # over nominal
    leak_c: Floats
    ohm_ah: Floats  # [3, cell]: in series, then the RC pairs
    pair_v: Floats  # [2, cell]
    branch: Floats


def drawn_curve(random: np.random.Generator) -> Floats:
    """[2, SOC_GRID]: the middle of the branches and half their gap. Knees range from sharp to very soft."""
    soc, uniform = SOC_GRID, random.uniform
    middle_v = (
        uniform(3.28, 3.31)
        + uniform(0.02, 0.06) * (soc - 0.5)
        + uniform(0.01, 0.02) * np.tanh((soc - uniform(0.6, 0.75)) / uniform(0.02, 0.06))
        - uniform(0.1, 0.2) * np.exp(-soc / uniform(0.1, 0.18))
        - uniform(0.4, 0.6) * np.exp(-soc / uniform(0.015, 0.035))
        + uniform(0.15, 0.25) * np.exp((soc - 1.0) / uniform(0.008, 0.025))
    )
    return np.array([middle_v, uniform(0.008, 0.02) * (1.3 - 0.6 * soc)])


def simulate_circuit(scenario: Scenario, curve_v: Floats, window: str) -> PackLog:
    """One pack at 60 s, with the scenario's size, spread, sensors and faults."""
    random, count, spread, sensors = scenario.random("circuit"), scenario.cells, scenario.spread, scenario.sensors
    ohm_ah = random.uniform((0.03, 0.015, 0.01), (0.12, 0.06, 0.06))
    cells = _Cells(
        soc=random.uniform(0.4, 0.7) + random.normal(0.0, spread.soc, count),
        capacity=(1.0 - scenario.fade) * random.normal(1.0, spread.capacity, count),
        leak_c=random.normal(2.0, spread.self_discharge_pct_per_month, count) / 72_000.0,
        ohm_ah=ohm_ah[:, None] * random.normal(1.0, spread.resistance, (3, count)),
        pair_v=np.zeros((2, count)),
        branch=np.zeros(count),
    )
    kept = np.exp(-60.0 / random.uniform((20.0, 400.0), (120.0, 2500.0)))
    span, series_only = random.uniform(0.02, 0.15), random.random() < 0.5
    c_rate, ripple, cycles = random.uniform(0.15, 0.5), random.choice([0.0, 0.3, 0.8]), random.choice([1, 1, 2])
    held = random.choice([1, 10])  # minutes for which the ripple keeps a value
    current_c, offset_c = np.empty((2, scenario.days, _STEPS))
    offset_c[:] = random.normal(0.0, sensors.current_offset_c)
    voltage_v = np.empty((scenario.days, _STEPS, count))
    for day in range(scenario.days):
        for fault in (fault for fault in scenario.faults if fault.day == day):
            match fault.kind:
                case "leak":
                    cells.leak_c[fault.cell] += fault.amount / 72_000.0
                case "offset":
                    cells.soc[fault.cell] -= fault.amount
                case "capacity_step":
                    cells.capacity[fault.cell] *= 1.0 - fault.amount
                case "resistance":
                    cells.ohm_ah[: 1 if series_only else 3, fault.cell] *= fault.amount
                case "current_offset":
                    offset_c[day:] += fault.amount
        phase = (np.arange(_STEPS) * cycles / _STEPS - random.uniform(0.02, 0.08)) % 1.0
        wobble = 1.0 + ripple * np.repeat(random.uniform(-1.0, 1.0, _STEPS // held), held)
        current_c[day] = c_rate * wobble * ((phase < 0.35) * 1.0 - ((phase > 0.5) & (phase < 0.85)))
        lowest, highest = WINDOWS[window] if random.random() < 0.8 else (0.35, 0.8)
        _run_day(cells, curve_v, kept, span, lowest, highest, current_c[day], voltage_v[day])

    voltage_v += random.normal(0.0, sensors.voltage_error_v, count)
    voltage_v += sensors.voltage_noise_v * random.standard_normal(voltage_v.shape, dtype=np.float32)
    read_v = np.rint(voltage_v / sensors.voltage_resolution_v) * sensors.voltage_resolution_v
    current_c += offset_c + random.normal(0.0, sensors.current_noise_c, current_c.shape)
    start_s = int(datetime.combine(scenario.start, time(), UTC).timestamp())
    return PackLog(
        pack_id="circuit",
        cell_ids=scenario.cell_ids,
        time_us=(start_s + 60 * np.arange(current_c.size)) * MICROSECONDS,
        current_a=scenario.capacity_ah * current_c.ravel(),
        voltage_v=read_v.reshape(-1, count).astype(np.float32),
    )


@kernel
def _run_day(
    cells: _Cells,
    curve_v: Floats,
    kept: Floats,
    span: float,
    lowest: float,
    highest: float,
    current_c: Floats,
    voltage_v: Floats,
) -> None:
    """Fill `voltage_v`, and cut `current_c` off once the first cell has reached the end of the window."""
    stopped, points = 0.0, curve_v.shape[1] - 1
    for now in range(len(current_c)):
        direction = np.sign(current_c[now])
        for cell in range(len(cells.soc)):
            next_soc = cells.soc[cell] + current_c[now] * _STEP_H / cells.capacity[cell]
            if (direction > 0 and next_soc > highest) or (direction < 0 and next_soc < lowest):
                stopped = direction
        if direction == stopped:
            current_c[now] = 0.0
        elif direction:
            stopped = 0.0
        rate_c = current_c[now]
        switched = 1.0 - np.exp(-abs(rate_c) * _STEP_H / span)
        for cell in range(len(cells.soc)):
            cells.soc[cell] += (rate_c - cells.leak_c[cell]) * _STEP_H / cells.capacity[cell]
            cells.branch[cell] += switched * (direction - cells.branch[cell])
            place = min(max(cells.soc[cell], 0.0), 0.9999) * points
            below, total_v = int(place), cells.ohm_ah[0, cell] * rate_c
            for pair in range(2):
                settled_v = cells.ohm_ah[1 + pair, cell] * rate_c
                cells.pair_v[pair, cell] = settled_v + kept[pair] * (cells.pair_v[pair, cell] - settled_v)
                total_v += cells.pair_v[pair, cell]
            total_v += curve_v[0, below] + (place - below) * (curve_v[0, below + 1] - curve_v[0, below])
            voltage_v[now, cell] = total_v + cells.branch[cell] * curve_v[1, below]
