"""The smoother's short kernels against plain NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

from lfpcore.estimators.smoother.cells import comparison
from lfpcore.estimators.smoother.cells.curve import model_curve
from lfpcore.estimators.smoother.cells.filter import merged
from lfpcore.estimators.smoother.cells.likelihood import GRID, GRID_STEP, MedianTrace
from lfpcore.estimators.smoother.cells.resistance import _spaced_readings
from lfpcore.estimators.smoother.cells.update import Belief
from lfpcore.estimators.smoother.edges import _ends_of_steady_currents
from lfpcore.estimators.smoother.matrices import add_transformed
from lfpcore.estimators.smoother.string import anchors
from lfpcore.estimators.smoother.string.gaussian import Gaussian
from lfpcore.estimators.smoother.string.hindsight import FULL_STD, Regression, Revisions, path_of
from lfpcore.estimators.smoother.string.terms import TERMS, T


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


def covariances(random, *shape):
    root = random.normal(size=(*shape, shape[-1]))
    return root @ root.mT


def test_a_sparse_transform_of_a_covariance(random):
    rows, covariance = random.normal(size=(7, 9)) * (random.random((7, 9)) < 0.3), covariances(random, 9)
    add_transformed(total := np.ones((7, 7)), rows, covariance)
    np.testing.assert_allclose(total, 1.0 + rows @ covariance @ rows.T)


def test_the_modes_of_each_cell_merge_by_their_moments(random):
    belief = Belief(random.dirichlet(np.ones(3), 4), random.normal(size=(4, 3, 5)), covariances(random, 4, 3, 5))
    for found_mean, found, (chance, means, within) in zip(*merged(belief), zip(*belief, strict=True), strict=True):
        np.testing.assert_allclose(found_mean, chance @ means)
        np.testing.assert_allclose(found, np.average(within, 0, chance) + np.cov(means.T, aweights=chance, ddof=0))


def test_the_nearby_slope_is_a_running_maximum(random):
    curve_v = np.cumsum(random.normal(0.0, 0.001, len(GRID)))
    expected = maximum_filter1d(np.diff(curve_v, append=curve_v[-1]) / GRID_STEP, 41)
    np.testing.assert_allclose(model_curve(curve_v, 0.0 * curve_v).nearby_slope, expected)


def test_a_block_counts_by_what_changed_in_it(random):
    def change(values):
        steps = np.pad(np.nan_to_num(np.abs(np.diff(values))), 1)
        return 0.5 * (steps[..., 1:] + steps[..., :-1])

    current_a, duration_s = random.choice([0.0, 20.0, 22.0, -5.0], 60), random.uniform(1.0, 200.0, 60)
    voltages_v = np.where(random.random(60) < 0.1, np.nan, random.normal(3.3, 0.02, (2, 60)))
    resting_s, steps = duration_s * (current_a == 0.0), change(current_a) / 100.0 / 0.4
    moved_v = np.maximum(*(change(np.where(current_a == 0.0, np.nan, each)) for each in voltages_v))
    expected = (
        np.abs(current_a) / 100.0 * duration_s / 3600.0 / 0.04
        + np.maximum(moved_v - 2.0 * 1e-3 * change(current_a), 0.0) / 0.06
        + steps / max(steps.sum() / 6.0, 1.0)
        + 3.0 * resting_s / (resting_s.sum() + 600.0)
    )
    found = comparison._evidence(current_a, duration_s, voltages_v, 100.0, 1e-3)
    np.testing.assert_allclose(found, np.minimum(expected, 1.0) * np.isfinite(voltages_v[0]))


def test_cells_beyond_the_foot_of_the_knee_are_on_it(random):
    given = SimpleNamespace(voltage_v=random.normal(3.36, 0.02, 40), highest_v=random.normal(3.42, 0.04, 40))
    fields = dict.fromkeys(MedianTrace._fields, np.zeros(40)) | vars(given)
    trace = MedianTrace(**fields | {"curve_v": np.full((1, 3), 3.35), "knee_from": 1, "row": np.zeros(40, np.int64)})
    difference_v = np.where(random.random((5, 40)) < 0.1, np.nan, random.normal(0.0, 0.04, (5, 40)))
    on_knee, unseen = comparison._knees(trace, difference_v, np.full((5, 40), 0.03))
    beyond = np.minimum(np.fmax(given.voltage_v + difference_v - given.highest_v, 0.0) / 0.05, 1.0)
    np.testing.assert_array_equal(on_knee, given.voltage_v + difference_v > 3.38)
    share = np.clip(2.0 + (3.35 - given.highest_v) / 0.05, 0.0, 1.0) * on_knee.any(axis=0)
    np.testing.assert_allclose(unseen, share * beyond, atol=1e-12)


def test_steps_of_current_are_read_ten_seconds_apart(random):
    time_us = np.cumsum(random.integers(1, 8_000_000, 300))
    voltage_v = np.where(random.random((300, 2)) < 0.3, np.nan, 3.3).astype(np.float32)
    [read] = np.isfinite(voltage_v[:, 1]).nonzero()
    firsts = read[np.unique(time_us[read] // 10_000_000, return_index=True)[1]]
    np.testing.assert_array_equal(_spaced_readings(time_us, voltage_v, 1), firsts[1:])


def test_a_steady_current_ends_where_it_steps(random):
    current_a = np.repeat(random.choice([0.0, 50.0, 55.0, -30.0], 40), 3)
    lagged_a, tolerance_a = current_a + random.normal(0.0, 8.0, 120), 2.0 + 0.3 * np.abs(current_a)
    ends = (np.abs(np.diff(current_a, append=np.inf)) > tolerance_a) & (np.abs(current_a - lagged_a) < tolerance_a)
    np.testing.assert_array_equal(_ends_of_steady_currents(current_a, lagged_a, 100.0), np.flatnonzero(ends))


def test_each_full_event_gives_each_cell_its_surest_reading(random):
    usable, event = random.random((2, 50)) < 0.3, np.sort(random.integers(0, 6, 50)).astype(float)
    depths, load, counted = random.uniform(0.0, 0.02, (2, 50)), random.random(50), random.normal(size=50)
    constant, rows, blocks = anchors._surest(usable, event, depths, load, counted, np.ones((50, TERMS.size)))
    std = np.where(usable, 0.002 + 0.5 * depths + 0.012 * load, np.inf)
    cells, expected = np.transpose(
        [(c, np.where(event == e, std[c], np.inf).argmin()) for c in (0, 1) for e in np.unique(event[usable[c]])]
    )
    np.testing.assert_array_equal(blocks, expected)
    np.testing.assert_allclose(constant * std[cells, blocks], counted[blocks])
    wanted = [np.ones(len(cells)), -cells, -depths[cells, blocks], -load[blocks]]
    np.testing.assert_allclose(rows[:, [T.depth, T.lead, T.knee_width, T.unreached]].T * std[cells, blocks], wanted)


def test_a_path_gives_the_soc_and_variance_of_its_rows(random):
    present = Gaussian(np.array([0.3, 0.9, 0.0, 0.0, 0.0]), 1e-4 * covariances(random, 5))
    slope = random.normal(0.0, 0.1, (8, 2, 5)) + np.eye(2, 5)
    rows = Regression(np.zeros((8, 2)), slope, 1e-5 * covariances(random, 8, 2))
    depth, capacity = (rows.slope @ present.mean).T
    gradient = np.column_stack([-1.0 / capacity, depth / capacity**2])
    spread = rows.covariance + rows.slope @ present.covariance @ rows.slope.mT
    soc, variance = path_of(rows, present, 0.0).soc(present)
    np.testing.assert_allclose(soc, 1.0 - depth / capacity)
    np.testing.assert_allclose(variance, np.einsum("rq,rqp,rp->r", gradient, spread, gradient) + FULL_STD**2)


def test_a_past_day_has_an_soc_at_its_end_and_a_mean_one(random):
    days = Gaussian(random.uniform(0.1, 0.7, (4, 6)) + np.eye(6)[T.capacity], 1e-4 * covariances(random, 4, 6))
    found, capacity = Revisions.of(np.arange(4), days, 0.0), days.mean[:, T.capacity]
    for column, depth in enumerate((0, 5)):
        share = days.mean[:, depth] / capacity
        gradient = (np.eye(6)[depth] - share[:, None] * np.eye(6)[T.capacity]) / capacity[:, None]
        variance = np.einsum("dq,dqp,dp->d", gradient, days.covariance, gradient) + FULL_STD**2 * (column == 0)
        np.testing.assert_allclose(found.soc[:, column], 1.0 - share)
        np.testing.assert_allclose(found.soc_variance[:, column], variance)
