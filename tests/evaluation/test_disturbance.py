import numpy as np
import pytest

from lfpcore.evaluation.disturbance import Disturbance
from lfpcore.telemetry.log import MICROSECONDS, PackLog

SAMPLES = 10_000
LOG = PackLog("p", ("1",), MICROSECONDS * np.arange(SAMPLES), np.zeros(SAMPLES), np.full((SAMPLES, 1), 3.3021, "f4"))


def test_no_disturbance_changes_nothing():
    log = Disturbance().applied_to(LOG)
    np.testing.assert_array_equal(log.current_a, LOG.current_a)
    np.testing.assert_array_equal(log.voltage_v, LOG.voltage_v)


def test_offset_and_noise_have_the_size_asked_for_and_repeat_with_their_seed():
    disturbance = Disturbance(current_offset_a=0.05, current_noise_a=0.01, voltage_noise_v=0.002)
    log = disturbance.applied_to(LOG)
    assert (log.current_a.mean(), log.current_a.std(), log.voltage_v.std()) == pytest.approx((0.05, 0.01, 0.002), 0.03)
    np.testing.assert_array_equal(log.voltage_v, disturbance.applied_to(LOG).voltage_v)


def test_rounding_and_thinning():
    log = Disturbance(voltage_resolution_v=0.005, thin_s=60.0).applied_to(LOG)
    assert log.voltage_v.dtype == np.float32
    np.testing.assert_allclose(log.voltage_v, 3.3, atol=1e-6)
    np.testing.assert_array_equal(log.time_us, MICROSECONDS * np.arange(0, SAMPLES, 60))
