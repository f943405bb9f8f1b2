import numpy as np
import pytest

from lfpcore.health.slopes import present_slopes
from lfpcore.health.trend import Sums, trend

DAYS = np.arange(30.0)
STD = 0.002


def slopes_of(shape, series=200, unwatched=False):
    values = shape[:, None] + np.random.default_rng(0).normal(0.0, STD, (len(DAYS), series))
    return values, present_slopes(DAYS, values, np.full(values.shape, STD**2), np.full(values.shape, unwatched), 3e-4)


def test_a_straight_line_gives_least_squares_with_honest_errors():
    values, found = slopes_of(-0.002 * DAYS)
    assert found.slope == pytest.approx(np.polyfit(DAYS, values, 1)[0], abs=1.5e-4)
    assert np.mean(np.abs(found.slope + 0.002) < 2.0 * np.sqrt(found.variance)) > 0.93


def test_a_step_is_not_a_slope():
    _, found = slopes_of(-0.05 * (DAYS >= 12))
    assert (found.step_at == 12).all()
    assert np.abs(found.slope).max() < 4e-4


def test_a_fall_that_nobody_watched_is_a_slope():
    assert (slopes_of(-0.05 * (DAYS >= 12), unwatched=True)[1].slope < -0.001).all()


def test_a_slope_that_began_lately_is_given_in_full():
    assert np.median(slopes_of(-0.003 * np.maximum(DAYS - 18, 0))[1].slope) == pytest.approx(-0.003, rel=0.1)


def test_a_stray_point_is_ignored():
    assert np.abs(slopes_of(0.05 * (DAYS == 26))[1].slope).max() < 5e-4


def test_running_sums_give_the_line_through_all_days():
    days = np.arange(0.0, 400.0, 2.0)
    health = 0.98 - 2e-4 * days + np.random.default_rng(0).normal(0.0, 0.002, len(days))
    sums, std = Sums(*np.zeros((6, 1))), np.array([0.005])
    for value in health:
        sums = sums.with_today(2.0, np.array([value]), std)
    found = trend(sums, std, now_s=days[-1] * 86_400)
    assert found["capacity_trend_pct_per_year"] == pytest.approx(36_500 * np.polyfit(days, health, 1)[0])
    assert found["end_of_life_earliest"] < np.datetime64(900, "D") < found["end_of_life_latest"]
