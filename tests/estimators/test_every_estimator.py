"""What each of the papers' estimators promises, whatever its method."""

from dataclasses import replace

import numpy as np
import pytest

from lfpcore.estimators.common.tiles import WIDTH
from lfpcore.estimators.registry import NAMES, estimator
from lfpcore.estimators.state import State
from lfpcore.evaluation.replay import replay
from lfpcore.telemetry.log import MICROSECONDS
from tests.estimators.strings import HOUR, MODEL, believed, duty, first_day, in_pieces, later_day, mixed_duty, string

pytestmark = pytest.mark.parametrize("name", [name for name in NAMES if name != "smoother"])

NEARLY_FULL = np.array([0.995, 0.992, 0.99])
LOG, TRUE_SOC = string(mixed_duty(), NEARLY_FULL)


def assert_sound(result, true_soc, rmse):
    error = result.soc - true_soc[result.rows]
    assert np.sqrt(np.mean(error**2)) < rmse
    assert np.mean(np.abs(error) <= 2.0 * result.soc_std) > 0.9
    assert ((result.soc >= 0.0) & (result.soc <= 1.0) & (result.soc_std > 0.0) & (result.soc_std <= 0.5)).all()


def tolerance(name):
    """Two of the methods let the voltage overrule the count within the hour, even on the plateau."""
    return 0.06 if name in ("fisher", "neural") else 0.025


@pytest.mark.parametrize("step_s", [0.1, 1.0, 7.0, 60.0])
def test_it_follows_the_truth_at_any_step(name, step_s):
    log, true_soc = string(mixed_duty(step_s), NEARLY_FULL, step_s)
    assert_sound(replay(name, log, MODEL), true_soc, tolerance(name))


def test_uneven_steps_and_missing_samples_change_little(name):
    random = np.random.default_rng(0)
    kept = np.flatnonzero(random.uniform(size=len(LOG.time_us)) < 0.6)
    log = LOG.rows(np.union1d(kept, [0]))
    log.voltage_v[1:][random.uniform(size=log.voltage_v[1:].shape) < 0.2] = np.nan
    log.current_a[1:][random.uniform(size=len(log.current_a) - 1) < 0.05] = np.nan
    assert_sound(replay(name, log, MODEL), TRUE_SOC[np.union1d(kept, [0])], tolerance(name))


@pytest.mark.parametrize("seed", range(4))
def test_it_resumes_after_any_split(name, seed):
    """A cut ends a tick, a window or a pulse early, so the result is close, not equal."""
    cuts = np.sort(np.random.default_rng(seed).choice(len(LOG.time_us) - 3, 3, replace=False)) + 1
    cuts = np.union1d(cuts, cuts[-1] + 1).tolist()  # with a piece of one sample
    [(_, whole)], (*_, (_, last)) = in_pieces(name, LOG, []), in_pieces(name, LOG, cuts)
    np.testing.assert_allclose(last.soc[-1], whole.soc[-1], atol=0.005)
    np.testing.assert_allclose(np.sqrt(last.soc_variance[-1]), np.sqrt(whole.soc_variance[-1]), atol=0.01)


def test_the_saved_state_is_plain_arrays_and_is_left_unchanged(name):
    (_, first), _ = in_pieces(name, LOG, [5000])
    saved = first.state.pack | first.state.cells
    assert all(values.dtype == np.float64 and np.isfinite(values).all() for values in saved.values())
    assert all(values.shape[-1] == 3 for values in first.state.cells.values())
    day = later_day(LOG.rows(slice(5000, None)))[0]
    once, again = (estimator(name)(day, first.state) for _ in range(2))
    np.testing.assert_array_equal(once.soc, again.soc)


def test_a_gap_widens_the_error_bar_to_cover_what_it_hid(name):
    rows = np.r_[: HOUR // 2, 2 * HOUR : len(LOG.time_us)]
    result = replay(name, LOG.rows(rows), MODEL)
    after = rows[result.rows] >= 2 * HOUR
    error = result.soc - TRUE_SOC[rows][result.rows]
    assert (np.abs(error[after]) <= 2.5 * result.soc_std[after]).all()
    assert (result.soc_std[after][0] > result.soc_std[~after][-1]).all()


def test_a_cell_with_no_voltage_is_unknown_until_it_has_one(name):
    log = replace(LOG, voltage_v=LOG.voltage_v.copy())
    log.voltage_v[:5000, 1] = np.nan
    (_, silent), (rows, heard) = in_pieces(name, log, [5000])
    assert np.isnan(silent.soc[:, 1]).all() and np.isnan(silent.soc_variance[:, 1]).all()
    assert np.isfinite(silent.soc[:, [0, 2]]).all() and np.isfinite(heard.soc).all()
    assert abs(heard.soc[-1, 1] - TRUE_SOC[rows[-1], 1]) <= 2.0 * np.sqrt(heard.soc_variance[-1, 1])


def test_a_day_with_no_voltage_counts_charge(name):
    log = replace(LOG, voltage_v=np.full_like(LOG.voltage_v, np.nan))
    estimate = estimator(name)(later_day(log)[0], believed(NEARLY_FULL, 0.01))
    np.testing.assert_allclose(estimate.soc[-1], TRUE_SOC[-1], atol=0.003)


def test_a_day_with_no_current_holds_the_soc_and_doubts_it(name):
    log = replace(LOG, current_a=np.full_like(LOG.current_a, np.nan))
    estimate = estimator(name)(later_day(log)[0], believed([0.6] * 3, 0.01))
    np.testing.assert_allclose(estimate.soc[-1], 0.6)
    assert (estimate.soc_variance[-1] > 0.2**2).all()


def test_one_sample_is_enough(name):
    estimate = estimator(name)(first_day(LOG.rows(slice(1))), State())
    assert (np.abs(estimate.soc - NEARLY_FULL) <= 2.0 * np.sqrt(estimate.soc_variance)).all()


def test_a_wrong_guess_does_not_outlast_a_full_cell(name):
    log, true_soc = string(duty((300, 0.0, 0.0), (HOUR, -0.3, 0.3)), 0.9995)
    result = replay(name, log, MODEL, initial_soc=0.3)
    assert_sound(result, true_soc, tolerance(name))


def test_a_cell_s_place_in_a_long_string_does_not_matter(name):
    short = string(mixed_duty(10.0), [0.9, 0.8, 0.7], 10.0)[0]
    copies = WIDTH // 3 + 3
    long = replace(short, cell_ids=tuple(map(str, range(3 * copies))), voltage_v=np.tile(short.voltage_v, copies))
    expected = np.tile(replay(name, short, MODEL).soc, copies)
    np.testing.assert_allclose(replay(name, long, MODEL).soc, expected, atol=1e-6)


def test_a_cell_s_size_does_not_matter(name):
    small = replay(name, replace(LOG, current_a=LOG.current_a / 80.0), MODEL.scaled_to(MODEL.capacity_ah / 80.0))
    np.testing.assert_allclose(small.soc, replay(name, LOG, MODEL).soc, atol=1e-6)


def test_months_of_cycling_with_a_sensor_offset_do_not_drift(name):
    """The offset alone would move the count by 120 points."""
    parts = (2 * HOUR, -0.4, 0.1), (8 * HOUR, 0.0, 0.0), (4 * HOUR, 0.2, 0.0), (10 * HOUR, 0.0, 0.0)
    log, true_soc = string(np.tile(np.roll(duty(*parts, step_s=60.0), 60), 100), 0.995, 60.0)
    result = replay(name, replace(log, current_a=log.current_a - 0.0005 * MODEL.capacity_ah), MODEL)
    last_month = log.time_us[result.rows] > 70 * 24 * HOUR * MICROSECONDS
    assert_sound(
        replace(result, rows=result.rows[last_month], soc=result.soc[last_month], soc_std=result.soc_std[last_month]),
        true_soc,
        tolerance(name),
    )


def test_cells_of_another_chemistry_get_no_soc_from_an_lfp_curve(name):
    estimate = estimator(name)(first_day(replace(LOG, voltage_v=LOG.voltage_v + np.float32(0.5))), State())
    assert np.isnan(estimate.soc).all() and "not LFP" in estimate.not_applicable


def test_voltages_that_no_cell_of_the_model_could_have_end_no_run(name):
    wild_v = np.random.default_rng(0).uniform(1.5, 4.5, LOG.voltage_v.shape).astype(np.float32)
    result = replay(name, replace(LOG, voltage_v=wild_v), MODEL)
    assert ((result.soc >= 0.0) & (result.soc <= 1.0) & (result.soc_std > 0.0)).all()
    assert all(np.isfinite(values).all() for values in result.last_day.state.cells.values())
