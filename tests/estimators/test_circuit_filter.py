"""`ekf`, `ukf` and `ukf_lowpass`, against the textbook equations and against filterpy on the same model."""

from typing import NamedTuple

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.signal import lfilter

from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.common.circuit_filter import INDEPENDENT_S, INDEPENDENT_SOC, RC_ERROR_V, SOC_VARIANCE_PER_S
from lfpcore.estimators.common.curves import ocv_error_v
from lfpcore.estimators.common.resistance import resistance_error
from lfpcore.estimators.common.start import UNKNOWN_POLARISATION_V
from lfpcore.estimators.registry import estimator
from lfpcore.estimators.state import State
from tests.estimators.strings import DISCHARGE_V, HOUR, MODEL, believed, duty, later_day, string

# A discharge keeps the cell on one branch, and the sigma points stay within 0..1.
LOG, TRUE_SOC = string(duty((HOUR / 3, -0.6, 0.15)), 0.35, hysteresis=-1.0)
DAY, TICKS = later_day(LOG)
OPENING = believed(0.40, 0.05, hysteresis=-1.0, pending=[0.0, 0.0])
R_OHM = np.array([MODEL.circuit.r1_ohm, MODEL.circuit.r2_ohm])
DECAY = np.exp(-1.0 / np.array([MODEL.circuit.tau1_s, MODEL.circuit.tau2_s]))
X0 = np.array([0.40, 0.0, 0.0])
P0 = np.diag([0.05, *np.hypot([RC_ERROR_V, UNKNOWN_POLARISATION_V], R_OHM * LOG.current_a[0])]) ** 2
A = np.diag([1.0, *DECAY])


class Sample(NamedTuple):
    u: np.ndarray  # what the current adds to the state
    q: np.ndarray
    z: float  # the voltage less its ohmic drop
    r: float


def samples():
    soc_per_s = np.repeat(np.abs(TICKS.soc_step) / TICKS.duration_s, np.diff(TICKS.edges))
    for row, current_a in enumerate(LOG.current_a):
        error_a = resistance_error(MODEL) * current_a
        looks = 1.0 / INDEPENDENT_S + soc_per_s[row] / INDEPENDENT_SOC
        yield Sample(
            u=np.array([DAY.steps.charge_ah[row] / MODEL.capacity_ah, *(1.0 - DECAY) * R_OHM * current_a]),
            q=np.diag([SOC_VARIANCE_PER_S, *(1.0 - DECAY**2) * ((error_a * R_OHM) ** 2 + RC_ERROR_V**2)]),
            z=float(LOG.voltage_v[row, 0]) - MODEL.circuit.r0_ohm * current_a,
            r=(ocv_error_v(MODEL) ** 2 + (error_a * MODEL.circuit.r0_ohm) ** 2) / looks,
        )


def h(x):
    return np.array([np.interp(x[0], SOC_GRID, DISCHARGE_V) + x[1] + x[2]])


def jacobian(x):
    return np.array([[np.diff(DISCHARGE_V)[np.searchsorted(SOC_GRID, x[0]) - 1] / SOC_GRID[1], 1.0, 1.0]])


def plain_ekf():
    x, p = X0, P0
    for u, q, z, r in samples():
        x, p = A @ x + u, A @ p @ A.T + q
        c = jacobian(x)[0]
        gain = p @ c / (c @ p @ c + r)
        x, p = x + gain * (z - h(x)), p - np.outer(gain, c @ p)
        yield x, p


def plain_ukf():
    """Yao et al., table 4, with α = 1, β = 2 and κ = 0."""
    x, p = X0, P0
    mean_weights, covariance_weights = np.array([0.0, *[1 / 6] * 6]), np.array([2.0, *[1 / 6] * 6])
    for u, q, z, r in samples():
        x, p = A @ x + u, A @ p @ A.T + q
        root = np.linalg.cholesky(3.0 * p).T
        offsets = np.vstack([np.zeros(3), root, -root])
        voltages_v = np.array([h(x + offset)[0] for offset in offsets])
        spread_v = voltages_v - mean_weights @ voltages_v
        p_yy, p_xy = covariance_weights @ spread_v**2 + r, (covariance_weights * spread_v) @ offsets
        gain = p_xy / p_yy
        x, p = x + gain * (z - mean_weights @ voltages_v), p - p_yy * np.outer(gain, gain)
        yield x, p


def filterpy_ekf():
    ekf = ExtendedKalmanFilter(dim_x=3, dim_z=1)
    ekf.x, ekf.P, ekf.F, ekf.B = X0, P0, A, np.eye(3)
    for u, ekf.Q, z, r in samples():
        ekf.predict(u)
        ekf.update(z, jacobian, h, R=r)
        yield ekf.x, ekf.P


def filterpy_ukf():
    points = MerweScaledSigmaPoints(3, alpha=1.0, beta=2.0, kappa=0.0)
    ukf = UnscentedKalmanFilter(dim_x=3, dim_z=1, dt=1.0, hx=h, fx=lambda x, _, u: A @ x + u, points=points)
    ukf.x, ukf.P = X0, P0
    for u, ukf.Q, z, r in samples():
        ukf.predict(u=u)
        ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)  # filterpy would reuse points that leave Q out
        ukf.update(z, R=r)
        yield ukf.x, ukf.P


@pytest.mark.parametrize(
    ("name", "reference"), [("ekf", plain_ekf), ("ekf", filterpy_ekf), ("ukf", plain_ukf), ("ukf", filterpy_ukf)]
)
def test_state_and_covariance_match(name, reference):
    states, covariances = map(np.array, zip(*reference(), strict=True))
    estimate = estimator(name)(DAY, OPENING)
    np.testing.assert_allclose(estimate.soc[:, 0], states[TICKS.rows, 0], atol=1e-9)
    entries = [estimate.state.cells[entry][0] for entry in ("variance", "p01", "p02", "p11", "p12", "p22")]
    np.testing.assert_allclose(entries, covariances[-1][np.triu_indices(3)], rtol=1e-6)
    assert abs(estimate.soc[-1, 0] - TRUE_SOC[-1, 0]) < 0.005


def test_the_low_pass_is_the_paper_s_twenty_seconds():
    alpha = 1.0 - (1.0 - 0.002) ** (1.0 / 0.04)  # their α, for a step of 1 s
    soc = np.array([x[0] for x, _ in plain_ukf()])
    expected = X0[0] + lfilter([alpha], [1.0, alpha - 1.0], soc - X0[0])
    np.testing.assert_allclose(estimator("ukf_lowpass")(DAY, OPENING).soc[:, 0], expected[TICKS.rows], atol=3e-5)


@pytest.mark.parametrize("name", ["ekf", "ukf"])
@pytest.mark.parametrize("damage", [{"variance": -1e-3}, {"variance": 0.0}, {"p01": 0.5}, {"p22": -1.0}, {"p12": 1.0}])
def test_a_covariance_that_is_not_positive_definite_is_repaired(name, damage):
    damaged = State(OPENING.pack, OPENING.cells | {entry: np.array([value]) for entry, value in damage.items()})
    estimate = estimator(name)(DAY, damaged)
    p00, p01, p02, p11, p12, p22 = (estimate.state.cells[k][0] for k in ("variance", "p01", "p02", "p11", "p12", "p22"))
    assert np.linalg.eigvalsh([[p00, p01, p02], [p01, p11, p12], [p02, p12, p22]]).min() > 0.0
    assert abs(estimate.soc[-1, 0] - TRUE_SOC[-1, 0]) < 0.01
