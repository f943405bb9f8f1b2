import numpy as np
import pytest

from lfpcore.estimators.state import State
from lfpcore.estimators.steps import report_rows, steps_of
from lfpcore.telemetry.log import MICROSECONDS, PackLog


def log_of(time_s, current_a):
    time_us = (np.array(time_s) * MICROSECONDS).astype(np.int64)
    return PackLog("p", ("1",), time_us, np.array(current_a, dtype=float), np.full((len(time_us), 1), 3.3, "f4"))


def test_a_ramp_is_counted_exactly_on_uneven_steps_and_across_midnight():
    time_s = np.cumsum(np.random.default_rng(0).integers(1, 60, 200))
    log = log_of(time_s, 0.01 * time_s)
    evening = steps_of(log.rows(slice(77)), State())
    morning = steps_of(log.rows(slice(77, None)), evening.state)
    exact_ah = 0.005 * (time_s[-1] ** 2 - time_s[0] ** 2) / 3600
    assert evening.charge_ah.sum() + morning.charge_ah.sum() == pytest.approx(exact_ah)


def test_a_missing_current_is_held_for_five_minutes_and_is_then_a_gap():
    steps = steps_of(log_of(60 * np.arange(10), [6.0, *[np.nan] * 7, 6.0, 6.0]), State())
    assert steps.gap.tolist() == [False] * 6 + [True] * 3 + [False]
    assert steps.charge_ah.sum() == pytest.approx(0.6)


def test_histories_take_the_first_sample_of_each_five_minutes_and_the_last():
    assert report_rows(MICROSECONDS * np.array([290, 299, 301, 500, 1300, 1310])).tolist() == [0, 2, 4, 5]


def test_saved_state_follows_cells_by_name_and_a_new_cell_starts_afresh():
    state = State(cells={"soc": np.array([0.1, 0.2])}).for_cells(["a", "b"], ["b", "new", "a"])
    assert state.of_cells("soc", np.full(3, 0.5)).tolist() == [0.2, 0.5, 0.1]
