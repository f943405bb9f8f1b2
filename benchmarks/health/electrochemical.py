"""The rules on a string of PyBaMM's LFP cells: python -m benchmarks.health.electrochemical

It needs the `bench` extra. Each cell is a single-particle model with electrolyte and Prada et al.'s (2013) parameters.
The job is given only the nominal capacity.
"""

import os
from typing import Any, NamedTuple

import numpy as np

from benchmarks.health.watch import watch
from benchmarks.measured import START_S
from lfpcore.arrays import Floats
from lfpcore.cell.load import load_model
from lfpcore.telemetry.log import MICROSECONDS, PackLog

NOMINAL_AH = 2.3
DAYS, FAULT_DAY, CELLS = 24, 8, 8
_DAY_S, _STEP_S = 86_400, 60
_START_SOC, _SWING_SOC, _C_RATE = 0.93, 0.76, 0.3
_CONTACT_OHM = 0.005


class Cell(NamedTuple):
    area: float  # of the electrodes, over the usual: capacity, and the inverse of resistance
    soc: float
    leak_pct_per_month: float = 0.0
    lost_area: float = 0.0  # from FAULT_DAY on
    added_ohm: float = 0.0  # likewise


def string_current_a() -> Floats:
    """Each day: a rest, a discharge in steps, a rest, and a steady charge that puts the same Ah back."""
    random, days = np.random.default_rng(0), np.zeros((DAYS, _DAY_S // _STEP_S))
    for current_a in days:
        minutes = round(60 * _SWING_SOC * random.uniform(0.9, 1.0) / _C_RATE)
        steps = np.repeat(random.uniform(0.6, 1.4, minutes), 20)[:minutes]
        current_a[240 : 240 + minutes] = -_C_RATE * NOMINAL_AH * steps / steps.mean()
        current_a[780 : 780 + minutes] = _C_RATE * NOMINAL_AH
    return days.ravel()


def cell_voltage_v(pybamm: Any, cell: Cell, current_a: Floats) -> Floats:
    """Lost area is a lost parallel part: the rest of the cell carries all the current."""
    time_s = _STEP_S * np.arange(len(current_a), dtype=np.float64)
    faulty = time_s >= FAULT_DAY * _DAY_S
    leak_a = cell.leak_pct_per_month / 72_000.0 * NOMINAL_AH
    inner_a = (current_a - leak_a) / (cell.area * (1.0 - cell.lost_area * faulty))
    changes = np.flatnonzero(np.diff(inner_a)) + 1
    corners_s = np.concatenate(
        [[0.0], np.column_stack([time_s[changes] - 31, time_s[changes] - 29]).ravel(), time_s[-1:]]
    )
    parameters = pybamm.ParameterValues("Prada2013")
    parameters.set_initial_state(cell.soc)
    parameters["Current function [A]"] = pybamm.Interpolant(
        corners_s, -np.repeat(inner_a[np.append(0, changes)], 2), pybamm.t
    )
    model = pybamm.lithium_ion.SPMe()
    model.events = []
    simulation = pybamm.Simulation(
        model, parameter_values=parameters, solver=pybamm.IDAKLUSolver(output_variables=["Voltage [V]"])
    )
    solution = simulation.solve(corners_s, t_interp=time_s)
    voltage_v = np.interp(time_s, solution.t, solution["Voltage [V]"].entries)
    return voltage_v + (_CONTACT_OHM + cell.added_ohm * faulty) * current_a


def simulated_string() -> PackLog:
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    random, current_a = np.random.default_rng(1), string_current_a()
    cells = [Cell(random.normal(1.0, 0.01), random.normal(_START_SOC, 0.004)) for _ in range(CELLS)]
    cells[1] = cells[1]._replace(leak_pct_per_month=5.0)
    cells[3] = cells[3]._replace(lost_area=0.1)
    cells[5] = cells[5]._replace(
        added_ohm=0.6 * _step_ohm(cell_voltage_v(pybamm, cells[5], current_a[:1440]), current_a)
    )
    voltage_v = np.column_stack([cell_voltage_v(pybamm, cell, current_a) for cell in cells])
    voltage_v += random.normal(0.0, 0.001, CELLS) + random.normal(0.0, 0.0005, voltage_v.shape)
    return PackLog(
        pack_id="pybamm",
        cell_ids=tuple(str(cell + 1) for cell in range(CELLS)),
        time_us=(START_S + _STEP_S * np.arange(len(current_a))) * MICROSECONDS,
        current_a=current_a,
        voltage_v=voltage_v.round(3).astype(np.float32),
    )


def _step_ohm(voltage_v: Floats, current_a: Floats) -> float:
    """Where the first discharge sets off."""
    row = np.flatnonzero(current_a)[0]
    return (voltage_v[row] - voltage_v[row - 1]) / current_a[row]


def main() -> None:
    tables = watch([simulated_string()], load_model(NOMINAL_AH))
    print(
        f"Planted: cell 2 leaks 5 % a month; on day {FAULT_DAY + 1}, 4 loses 10 % and 6 gets 1.6 times its resistance."
    )
    for flag in tables.sql(
        "SELECT cell_id, kind, severity, raised_day::TEXT, evidence FROM flags ORDER BY ALL"
    ).fetchall():
        print(*flag)


if __name__ == "__main__":
    main()
