"""A small simulator of its own, so that the estimators' tests do not lean on the code that they test."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from lfpcore.cell.load import load_model
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.common.ticks import ticks_of
from lfpcore.estimators.interface import Day
from lfpcore.estimators.registry import estimator
from lfpcore.estimators.state import State
from lfpcore.estimators.steps import report_rows, steps_of
from lfpcore.telemetry.log import MICROSECONDS, PackLog

MODEL = replace(load_model(100.0), ocv_origin="lab", circuit_origin="lab")
CHARGE_V, DISCHARGE_V = MODEL.ocv.branches(25.0)
HOUR = 3600


def duty(*parts, step_s=1.0):
    """C-rates from parts of (seconds, mean, swing). The swing jumps every ten seconds, or at every slower step."""
    random, rates_c = np.random.default_rng(0), []
    for seconds, mean_c, swing_c in parts:
        jump = (np.arange(round(seconds / step_s)) * step_s // max(10.0, step_s)).astype(int)
        swings_c = swing_c * random.standard_normal(jump[-1] + 1)[jump]
        rates_c.append(mean_c + swings_c - swings_c.mean())
    return np.concatenate(rates_c)


def mixed_duty(step_s=1.0):
    """Something for every method: a drive, a rest, a constant current and a drive back. It takes away 60 points."""
    parts = (HOUR, -0.3, 0.3), (HOUR / 2, 0.0, 0.0), (HOUR, -0.4, 0.0), (HOUR / 2, 0.2, 0.3)
    return duty(*parts, step_s=step_s)


def string(rate_c, opening_soc, step_s=1.0, hysteresis=None, noise_v=0.001):
    """A log of MODEL's cells, and its true SOC as [time, cell]."""
    circuit, current_a = MODEL.circuit, rate_c * MODEL.capacity_ah
    moves = np.append(0.0, rate_c[1:] + rate_c[:-1]) * step_s / (2 * HOUR)
    soc = np.cumsum(moves)[:, None] + np.atleast_1d(opening_soc)
    branch = [2.0 * np.median(opening_soc) - 1.0 if hysteresis is None else hysteresis]
    for move in (2.0 * moves[1:] / MODEL.hysteresis_span).tolist():
        branch.append(min(max(branch[-1] + move, -1.0), 1.0))
    overpotential_v = circuit.r0_ohm * current_a
    for r_ohm, tau_s in ((circuit.r1_ohm, circuit.tau1_s), (circuit.r2_ohm, circuit.tau2_s)):
        decay = np.exp(-step_s / tau_s)
        overpotential_v += lfilter([r_ohm * (1.0 - decay)], [1.0, -decay], current_a)
    voltage_v = ocv_v(soc, np.array(branch)[:, None]) + overpotential_v[:, None]
    voltage_v += noise_v * np.random.default_rng(1).standard_normal(soc.shape)
    time_us = np.round(np.arange(len(soc)) * step_s * MICROSECONDS).astype(np.int64)
    return PackLog("string", tuple(map(str, range(soc.shape[1]))), time_us, current_a, voltage_v.astype("f4")), soc


def ocv_v(soc, hysteresis):
    share = 0.5 * (hysteresis + 1.0)
    return share * np.interp(soc, SOC_GRID, CHARGE_V) + (1.0 - share) * np.interp(soc, SOC_GRID, DISCHARGE_V)


def first_day(log, guess=None, model=MODEL):
    return Day(log, steps_of(log, State()), model, report_rows(log.time_us), guess)


def later_day(log):
    """A day that follows another by a second and reports at the end of every tick, and those ticks."""
    steps = steps_of(log, State({"time_s": np.array(log.time_us[0] / MICROSECONDS - 1.0)}))
    day = Day(log, steps, MODEL, report_rows(log.time_us))
    day = replace(day, report_rows=ticks_of(day).rows)
    return day, ticks_of(day)


def believed(soc, std, **of_pack):
    soc = np.atleast_1d(soc).astype(float)
    return State({name: np.array(value) for name, value in of_pack.items()}, {"soc": soc, "variance": std**2 + 0 * soc})


def in_pieces(name, log, cuts, guess=None, model=MODEL):
    """The estimate of each piece of a log, run from saved state to saved state, with the rows that it reports."""
    clock, state = State(), State()
    for first, end in zip([0, *cuts], [*cuts, None], strict=True):
        piece = log.rows(slice(first, end))
        day = Day(piece, steps_of(piece, clock), model, report_rows(piece.time_us), None if first else guess)
        estimate = estimator(name)(day, state)
        clock, state = day.steps.state, estimate.state
        yield first + day.report_rows, estimate
