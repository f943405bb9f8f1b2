"""The string stage's numerical parts, each against a plain or closed-form answer."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from lfpcore.cell.load import load_model
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.smoother.string.anchors import Bounds, trespass
from lfpcore.estimators.smoother.string.belief import first_belief, saved_belief
from lfpcore.estimators.smoother.string.curve import curve_of
from lfpcore.estimators.smoother.string.evidence import Reading, residuals_of
from lfpcore.estimators.smoother.string.habits import idle_reading_c
from lfpcore.estimators.smoother.string.hysteresis import UNKNOWN_BRANCH, hysteresis_along
from lfpcore.estimators.smoother.string.noise import filter_of, whiten
from lfpcore.estimators.smoother.string.regression import Regression, TermPrior
from lfpcore.estimators.smoother.string.search import Mixture, tempered
from lfpcore.estimators.smoother.string.stretch import UNKNOWNS
from lfpcore.estimators.state import State

MODEL = load_model(100.0)


def test_whitening_is_the_inverse_cholesky_factor_of_the_misfits_covariance():
    random = np.random.default_rng(0)
    kept, lingering, fresh = random.uniform(0.1, 0.99, (3, 30))
    carried = np.array([[np.prod(kept[j + 1 : i + 1]) * (j <= i) for j in range(30)] for i in range(30)])
    covariance = carried @ np.diag(lingering) @ carried.T + np.diag(fresh)
    columns = random.normal(size=(30, 5))
    expected = np.linalg.solve(np.linalg.cholesky(covariance), columns)
    whiten(columns, filter_of(kept, lingering, fresh, np.zeros(30)))
    np.testing.assert_allclose(columns, expected, atol=1e-12)


def test_an_outlier_of_any_size_counts_as_little_more_than_two_deviations():
    residual = np.zeros(9)
    residual[4] = 1e6
    noise = filter_of(np.zeros(9), np.ones(9), np.ones(9), residual)
    assert residual[4] * noise.per_std[4] == pytest.approx(np.sqrt(5.0))  # the root of one more than the freedom


def test_residuals_read_the_curve_as_numpy_does():
    random = np.random.default_rng(1)
    shapes = curve_of(MODEL.ocv, 25.0).shapes
    paths, shifts = random.uniform(-0.1, 1.1, (12, 40)), random.normal(0.0, 0.02, (12, 40))
    ceiling = np.where(np.arange(12) % 2, np.inf, shapes[len(shapes) // 2, 0])
    reading = Reading(random.normal(size=12), random.normal(size=12), random.uniform(0.5, 1.0, (12, 3)), ceiling)
    expected = [
        target - np.interp(path + shift, SOC_GRID, np.minimum(shapes @ mix, top)) + slope * shift
        for path, shift, target, slope, mix, top in zip(paths, shifts, *reading, strict=True)
    ]
    np.testing.assert_allclose(residuals_of(paths, shifts, reading, shapes), expected, atol=1e-12)


def test_integrating_the_terms_out_gives_the_gaussian_marginal_and_posterior():
    random = np.random.default_rng(2)
    design, root = random.normal(size=(20, 6)), np.tril(random.normal(size=(6, 6))) + 3 * np.eye(6)
    prior = TermPrior(random.normal(size=6), random.normal(size=4), random.normal(size=(4, 6)), root, np.ones(6))
    unknowns, residuals = random.normal(size=(3, 4)), random.normal(size=(3, 20))
    fit = Regression(prior, design.T @ design).fit(unknowns, (residuals**2).sum(axis=1), residuals @ design)

    spread = np.eye(20) + design @ root @ root.T @ design.T
    for draw in range(3):
        mean = prior.mean + (unknowns[draw] - prior.centre) @ prior.slope
        marginal = multivariate_normal(design @ mean, spread).logpdf(residuals[draw]) + 10 * np.log(2 * np.pi)
        values = mean + root @ root.T @ design.T @ np.linalg.solve(spread, residuals[draw] - design @ mean)
        assert fit.log_likelihood[draw] == pytest.approx(marginal)
        np.testing.assert_allclose(fit.values[draw], values, atol=1e-9)


def test_the_search_finds_a_needle_a_thousand_times_narrower_than_its_prior():
    centre, std = np.array([0.7, -0.4, 0.2, 0.0]), np.array([0.001, 0.01, 0.5, 1.0])
    proposal = Mixture(np.zeros((1, 4)), np.eye(4)[None])
    for _ in range(9):
        draws = proposal.draws()
        log_weights = -0.5 * (((draws - centre) / std) ** 2).sum(axis=1) - proposal.log_density_of_draws(draws)
        proposal, arrived = proposal.towards(draws, log_weights[None])
    assert arrived.all()
    assert (np.abs(proposal.mean[0] - centre) < 0.3 * std).all()
    np.testing.assert_allclose(np.sqrt(np.diag(proposal.covariance[0])), std, rtol=0.25)


def test_weights_that_rest_on_one_draw_are_flattened_and_marked():
    weights, true = tempered(np.array([np.zeros(100), -1000.0 * np.arange(100)]))
    assert true.tolist() == [True, False]
    np.testing.assert_allclose(weights.sum(axis=1), 1.0)
    assert 1.0 / (weights[1] ** 2).sum() >= 20


def test_hysteresis_crosses_over_in_one_span_and_a_brief_reversal_undoes_itself():
    hysteresis = hysteresis_along(np.array([0.2, 0.3, 0.4, 0.35, 0.4, 0.2]), UNKNOWN_BRANCH, span=0.2)
    np.testing.assert_allclose(hysteresis.slow, [0.0, 0.5, 1.0, 0.5, 1.0, -1.0], atol=1e-12)
    np.testing.assert_allclose(hysteresis.doubt, [1.0, 0.5, 0.0, 0.0, 0.0, 0.0], atol=1e-12)


def test_a_path_pays_for_its_worst_moment_outside_the_bounds():
    bounds = Bounds(np.array([0.0, 0.98]), np.ones(2), np.full(2, 100.0))
    cost = trespass(np.array([[0.5, 0.5, -0.01], [0.99, 0.97, 0.96]]), bounds)
    np.testing.assert_allclose(cost, 30 * np.log1p(np.array([0.0, 1.0, 4.0]) / 30))


def test_the_idle_reading_is_the_small_current_that_keeps_returning():
    random = np.random.default_rng(3)
    busy_a = random.normal(0.0, 50.0, 8000)
    assert idle_reading_c(busy_a, 100.0) is None
    assert idle_reading_c(np.append(busy_a, random.normal(4.0, 0.05, 2000)), 100.0) == pytest.approx(0.04, abs=2e-4)


def test_a_belief_saved_with_other_terms_keeps_its_unknowns():
    first = first_belief(MODEL, None, 0.0)
    assert (np.linalg.eigvalsh(first.covariance) > 0).all()
    np.testing.assert_array_equal(saved_belief(State(first.state), first).covariance, first.covariance)

    other = State({"belief_mean": np.arange(7.0), "belief_covariance": np.eye(7)[np.tril_indices(7)]})
    belief = saved_belief(other, first)
    np.testing.assert_array_equal(belief.mean, np.append(np.arange(UNKNOWNS), first.mean[UNKNOWNS:]))
    np.testing.assert_array_equal(belief.covariance[:UNKNOWNS, :UNKNOWNS], np.eye(UNKNOWNS))
