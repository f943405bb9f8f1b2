import numpy as np
import pytest

from lfpcore.cell.load import load_model
from lfpcore.estimators.smoother.gaps import gaps_of
from lfpcore.estimators.state import State
from lfpcore.evaluation.replay import days_of
from lfpcore.telemetry.log import MICROSECONDS, PackLog


def hidden_soc(hours, current_a=0.0, step_v=0.0, bms_soc=None, at_s=3600.0):
    """Of a gap after three samples a minute apart, and before three more, in a string of 100 Ah."""
    time_s = at_s + np.append(np.array([-120, -60, 0]), 3600 * hours + np.array([0, 60, 120]))
    voltage_v = np.repeat([[3.3], [3.3 + step_v]], 3, axis=0).astype(np.float32)
    log = PackLog("p", ("1",), (time_s * MICROSECONDS).astype(np.int64), np.full(6, current_a), voltage_v)
    state, stds = State(), []
    for day in days_of(PackLog(**vars(log) | {"bms_soc": bms_soc and np.array(bms_soc)}), load_model(100.0)):
        gaps = gaps_of(day, state)
        state, stds = State(gaps.state), [*stds, *gaps.soc_std]
    [std] = stds
    return std


def test_a_gap_under_load_may_hide_that_load_or_a_quarter_c():
    assert hidden_soc(0.5, current_a=-80.0) == pytest.approx(0.4)
    assert hidden_soc(0.5, current_a=-10.0) == pytest.approx(0.125)


@pytest.mark.parametrize("at_s", [3600.0, 86_000.0], ids=["within a day", "across midnight"])
def test_a_short_gap_at_rest_hides_little_unless_the_voltage_moved(at_s):
    assert hidden_soc(1.0, at_s=at_s) < 0.002
    assert hidden_soc(1.0, step_v=0.01, at_s=at_s) == pytest.approx(0.25)
    assert hidden_soc(8.0, at_s=at_s) > 0.5


def test_a_working_bms_vouches_for_a_parked_string_and_a_stuck_one_does_not():
    assert hidden_soc(8.0, -30.0, bms_soc=[0.9, 0.85, 0.8, 0.8, 0.75, 0.7]) < 0.02
    assert hidden_soc(8.0, -30.0, bms_soc=[0.9, 0.85, 0.8, 0.7, 0.65, 0.6]) > 0.5
    assert hidden_soc(8.0, -30.0, bms_soc=[0.8] * 6) > 0.5
