"""Health's short kernels against plain NumPy."""

import numpy as np
import pytest

from lfpcore.health.deviations import _counted_between
from lfpcore.health.drift import _rate_per_day
from lfpcore.health.safety.readings import extremes


@pytest.mark.parametrize("shape", [(1, 1), (5, 4), (1000, 1), (1001, 4), (130, 300)])
def test_extremes_pass_over_missing_readings(shape):
    random = np.random.default_rng(0)
    values = np.where(random.random(shape) < 0.3, np.nan, random.normal(size=shape)).astype(np.float32)
    values[-1, 0], values[:, 1:2] = -9.0, np.nan
    np.testing.assert_array_equal(extremes(values), [np.fmin.reduce(values), np.fmax.reduce(values)])


def test_between_reports_the_soc_is_the_count_plus_a_straight_line():
    random, rows = np.random.default_rng(0), np.array([3, 4, 20, 39])
    charge_ah, report_soc = random.normal(size=40), random.random(4)
    counted = np.cumsum(charge_ah) / 50.0
    expected = counted + np.interp(np.arange(40), rows, report_soc - counted[rows])
    np.testing.assert_allclose(_counted_between(rows, report_soc, charge_ah, 50.0), expected)


def test_a_drift_is_its_growth_between_resets_and_jumps():
    time_days, reset = np.linspace(0.0, 1.0, 101), np.zeros((100, 3), bool)
    error = 0.05 * time_days[:, None] + np.outer(time_days > 0.5, [0.1, 0.01, 0.0])
    reset[50, 1] = reset[3:, 2] = True
    np.testing.assert_allclose(_rate_per_day(time_days, error, reset), [0.05, 0.05, np.nan])
