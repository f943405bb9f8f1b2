"""`fisher` against Shi et al. 2026, written out in plain NumPy for one cell at a time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

from lfpcore.cell.hysteresis_map import HysteresisMap
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators import fisher
from lfpcore.estimators.fisher.identify import EPSILON, RESISTANCE_EPSILON, identify
from lfpcore.estimators.state import State
from tests.estimators.strings import HOUR, MODEL, believed, duty, first_day, later_day, ocv_v, string

LAMBDA_0, LAMBDA_1, WINDOW, SIGMA_V = 0.4, 9.0, 300, 0.01
C_SOC, PROCESS_VARIANCE = 550 / (1.2 * HOUR), 2e-4 / (1.2 * HOUR) ** 2

LOG, TRUE_SOC = string(duty((HOUR, -0.25, 0.5), (HOUR / 2, 0.3, 0.5)), [0.40, 0.45], hysteresis=-1.0)
DAY, TICKS = later_day(LOG)
OPENING = believed([0.5, 0.3], 0.2, hysteresis=[-1.0, 0.0])


def filtered(signal):
    """G0, G1 and G2 of eq. 10, starting at rest."""
    for numerator, opening in (([LAMBDA_0], signal[0]), ([LAMBDA_0, 0], 0.0), ([LAMBDA_0, 0, 0], 0.0)):
        b, a, _ = cont2discrete((numerator, [1.0, LAMBDA_1, LAMBDA_0]), 1.0, method="backward_diff")
        yield opening + lfilter(b[0], a, signal - signal[0])


def plain_identification(cell):
    """The OCV of eq. 11 and its variance by eqs. 15-18, at each tick's end."""
    i, di, ddi = filtered(LOG.current_a / MODEL.capacity_ah)
    v, dv, ddv = filtered(LOG.voltage_v[:, cell].astype(float))
    regressors = np.column_stack([np.ones(len(v)), -ddi, -di, -i, -ddv, -dv])
    for row in TICKS.rows:
        window = slice(max(row + 1 - WINDOW, 0), row + 1)
        s = regressors[window]
        normal = s.T @ s + np.diag([0.0, EPSILON, EPSILON, RESISTANCE_EPSILON, EPSILON, EPSILON])
        yield np.linalg.solve(normal, s.T @ v[window])[0], np.linalg.inv(normal / SIGMA_V**2)[0, 0]


def plain_hysteresis():
    """Eq. 12, with the sign of the current low-passed over 10 s."""
    direction, h = lfilter([1 / 11], [1.0, -10 / 11], LOG.current_a), -1.0
    for sign, charge_ah in zip(np.sign(direction), DAY.steps.charge_ah, strict=True):
        kept = np.exp(-abs(charge_ah) / MODEL.capacity_ah / C_SOC)
        h = kept * h + (1.0 - kept) * sign
        yield h


def plain_fusion(cell):
    """Eqs. 13 and 19-26. The OCV is that of the window's middle, and a tick is worth 30 of the paper's updates."""
    counted = np.cumsum(DAY.steps.charge_ah) / MODEL.capacity_ah
    hysteresis = np.array(list(plain_hysteresis()))
    soc, p, before = OPENING.cells["soc"][cell], OPENING.cells["variance"][cell], 0.0
    for row, (identified_v, variance) in zip(TICKS.rows, plain_identification(cell), strict=True):
        soc, p, before = soc + counted[row] - before, p + 30 * PROCESS_VARIANCE, counted[row]
        lag = counted[row] - counted[max(row + 1 - WINDOW, 0) : row + 1].mean()
        curve = ocv_v(SOC_GRID, hysteresis[row])
        inverted = np.interp(identified_v, curve, SOC_GRID)
        tangent = np.diff(curve)[np.searchsorted(SOC_GRID, soc - lag) - 1] / SOC_GRID[1]
        chord = (identified_v - np.interp(soc - lag, SOC_GRID, curve)) / (inverted - (soc - lag))
        gain = p / (p + variance / min(tangent, chord) ** 2 / 30) if variance < 0.02**2 and row >= 119 else 0.0
        soc, p = soc + gain * (inverted + lag - soc), (1.0 - gain) * p
        yield soc, p, gain


@pytest.mark.parametrize("cell", [0, 1])
def test_the_ocv_and_its_cramer_rao_bound_match(cell):
    expected_v, expected_variance = np.array(list(plain_identification(cell))).T
    found = identify(DAY, OPENING)
    np.testing.assert_allclose(found.ocv_v[3:, cell], expected_v[3:], atol=1e-7)
    np.testing.assert_allclose(found.ocv_variance[3:, cell], expected_variance[3:], rtol=1e-5)
    np.testing.assert_allclose(found.hysteresis, np.array(list(plain_hysteresis()))[TICKS.rows], atol=1e-5)


@pytest.mark.parametrize("cell", [0, 1])
def test_the_fusion_matches(cell):
    soc, variance, gain = np.array(list(plain_fusion(cell))).T
    estimate = fisher.estimate(DAY, OPENING)
    np.testing.assert_allclose(estimate.soc[:, cell], soc, atol=1e-5)
    np.testing.assert_allclose(estimate.gain[:, cell], gain, atol=1e-4)
    assert estimate.state.cells["variance"][cell] == pytest.approx(variance[-1], rel=1e-3)
    assert (estimate.soc_variance[:, cell] > variance).all()


def test_a_constant_current_carries_no_information():
    log = string(duty((HOUR / 2, -0.3, 0.4), (HOUR, -0.4, 0.0)), 0.8)[0]
    estimate = fisher.estimate(first_day(log), State())
    assert (estimate.fisher_information[1:6] > 1e5).all()
    assert (estimate.fisher_information[9:] == 0.0).all() and (estimate.gain[9:] == 0.0).all()


def test_a_day_of_constant_current_says_why_it_was_only_counted():
    log = string(duty((HOUR, -0.4, 0.0)), 0.8)[0]
    assert "never varied" in fisher.estimate(first_day(log), State()).not_applicable


def test_a_learned_map_replaces_the_branches():
    shifted = HysteresisMap(np.array([ocv_v(SOC_GRID, h) + 0.02 for h in (-1.0, 0.0, 1.0)]), C_SOC, 25.0)
    log = replace(LOG, voltage_v=LOG.voltage_v + np.float32(0.02))
    day = replace(DAY, log=log, model=replace(MODEL, hysteresis_map=shifted))
    np.testing.assert_allclose(fisher.estimate(day, OPENING).soc, fisher.estimate(DAY, OPENING).soc, atol=1e-3)
