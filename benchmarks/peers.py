"""Open Kalman filters on a 2-RC model with an OCV table, as a competent user would write them, and their data."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.signal import lfilter
from simdkalman import primitives

from lfpcore.arrays import Floats
from lfpcore.cell.load import load_model
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.telemetry.log import MICROSECONDS, PackLog

MODEL = load_model(100.0)
OPENING_SOC = 0.5
SAMPLES_A_TURN, _TURN_EVERY_S = 400, 0.3
_OCV_V = np.mean(MODEL.ocv.branches(25.0), axis=0)
_SLOPE_V = np.gradient(_OCV_V, SOC_GRID)
_R0_OHM = MODEL.circuit.r0_ohm
_DECAY = np.exp(-1.0 / np.array([np.inf, MODEL.circuit.tau1_s, MODEL.circuit.tau2_s]))  # of SOC, V1 and V2, in 1 s
_INPUT = np.array(
    [1 / (3600.0 * MODEL.capacity_ah), *(1.0 - _DECAY[1:]) * [MODEL.circuit.r1_ohm, MODEL.circuit.r2_ohm]]
)
_OPENING_COVARIANCE, _PROCESS_NOISE, _VOLTAGE_NOISE = np.diag([1e-2, 1e-4, 1e-4]), np.diag([1e-9, 1e-8, 1e-8]), 1e-4


def simulated_string(cells: int, seconds: int) -> tuple[PackLog, Floats]:
    """The peers' own model at 1 Hz, with cells a few points apart and 1 mV of noise, and its last true SOC by cell."""
    random = np.random.default_rng(0)
    swing_c = np.repeat(random.normal(0.0, 0.3, seconds // 10 + 1), 10)[:seconds]
    current_a = MODEL.capacity_ah * (0.2 * np.cos(2.0 * np.pi * np.arange(seconds) / 21_600) + swing_c - swing_c.mean())
    counted_soc, v1, v2 = (lfilter([b], [1.0, -a], current_a) for a, b in zip(_DECAY, _INPUT, strict=True))
    opening_soc = OPENING_SOC + random.normal(0.0, 0.02, cells)
    voltage_v = 0.001 * random.standard_normal((seconds, cells), dtype=np.float32)
    for cell, soc in enumerate(opening_soc):
        voltage_v[:, cell] += np.interp(soc + counted_soc, SOC_GRID, _OCV_V) + _R0_OHM * current_a + v1 + v2
    log = PackLog("string", tuple(map(str, range(cells))), np.arange(seconds) * MICROSECONDS, current_a, voltage_v)
    return log, opening_soc + counted_soc[-1]


def filterpy_ekf(log: PackLog) -> Floats:
    """The last SOC of the first cell."""
    ekf = ExtendedKalmanFilter(dim_x=3, dim_z=1, dim_u=1)
    ekf.x, ekf.P = np.array([OPENING_SOC, 0.0, 0.0]), _OPENING_COVARIANCE.copy()
    ekf.F, ekf.B, ekf.Q, ekf.R = np.diag(_DECAY), _INPUT, _PROCESS_NOISE, np.array([[_VOLTAGE_NOISE]])
    for current_a, voltage_v in zip(log.current_a.tolist(), log.voltage_v[:, 0].tolist(), strict=True):
        ekf.predict(u=current_a)
        ekf.update(voltage_v, _jacobian, _voltage, hx_args=current_a)
    return ekf.x[:1]


def filterpy_ukf(log: PackLog) -> Floats:
    """The last SOC of the first cell."""
    points = MerweScaledSigmaPoints(3, alpha=1.0, beta=2.0, kappa=0.0)
    ukf = UnscentedKalmanFilter(dim_x=3, dim_z=1, dt=1.0, hx=_voltage, fx=_advance, points=points)
    ukf.x, ukf.P = np.array([OPENING_SOC, 0.0, 0.0]), _OPENING_COVARIANCE.copy()
    ukf.Q, ukf.R = _PROCESS_NOISE, np.array([[_VOLTAGE_NOISE]])
    for current_a, voltage_v in zip(log.current_a.tolist(), log.voltage_v[:, 0].tolist(), strict=True):
        ukf.predict(current_a=current_a)
        ukf.update(voltage_v, current_a=current_a)
    return ukf.x[:1]


def simdkalman_ekf(log: PackLog) -> Floats:
    """The last SOC of every cell. simdkalman is linear, so each step linearizes the OCV for the whole batch."""
    cells = len(log.cell_ids)
    mean, covariance = np.zeros((cells, 3, 1)), np.tile(_OPENING_COVARIANCE, (cells, 1, 1))
    mean[:, 0] = OPENING_SOC
    transition, observation, noise = np.diag(_DECAY), np.ones((cells, 1, 3)), np.array([[_VOLTAGE_NOISE]])
    for current_a, voltage_v in zip(log.current_a, log.voltage_v, strict=True):
        mean, covariance = primitives.predict(mean, covariance, transition, _PROCESS_NOISE)
        mean += _INPUT[:, None] * current_a
        soc = mean[:, 0, 0]
        slope_v = observation[:, 0, 0] = np.interp(soc, SOC_GRID, _SLOPE_V)
        linear_v = voltage_v - np.interp(soc, SOC_GRID, _OCV_V) + slope_v * soc - _R0_OHM * current_a
        mean, covariance = primitives.update(mean, covariance, observation, noise, linear_v[:, None, None])
    return mean[:, 0, 0]


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least of a few runs, since whatever else the machine does can only add to it."""

    def once() -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    return min(once() for _ in range(repeats))


@cache
def filterpy_ekf_seconds() -> float:
    """CPU seconds per cell-sample."""
    log = simulated_string(1, 5000)[0]
    return cpu_seconds(lambda: filterpy_ekf(log)) / len(log.time_us)


@contextmanager
def filterpy_ekf_in_turns() -> Iterator[list[float]]:
    """Let filterpy take short turns with the block's own work, and list each turn's CPU seconds.

    A shared machine's speed changes by half from one minute to the next. This way both meet the same machine.
    """
    log, turns = simulated_string(1, SAMPLES_A_TURN)[0], list[float]()

    def take_turn(*_: object) -> None:
        started = time.thread_time()
        filterpy_ekf(log)
        turns.append(time.thread_time() - started)

    signal.signal(signal.SIGALRM, take_turn)
    signal.setitimer(signal.ITIMER_REAL, _TURN_EVERY_S, _TURN_EVERY_S)
    try:
        yield turns
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0.0)


def _advance(state: Floats, _: float, current_a: float) -> Floats:
    return _DECAY * state + _INPUT * current_a


def _voltage(state: Floats, current_a: float) -> Floats:
    return np.array([np.interp(state[0], SOC_GRID, _OCV_V) + _R0_OHM * current_a + state[1] + state[2]])


def _jacobian(state: Floats) -> Floats:
    return np.array([[np.interp(state[0], SOC_GRID, _SLOPE_V), 1.0, 1.0]])
