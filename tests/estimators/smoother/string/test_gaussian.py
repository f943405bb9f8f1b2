"""Each operation against its textbook form."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm, truncnorm

from lfpcore.estimators.smoother.string.bounds import hold_above
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line, log_bayes_factor, merged, strain
from lfpcore.estimators.smoother.string.information import Focus, Prior, Solution
from lfpcore.estimators.smoother.string.noise import whiten


def problem(seed, terms=6, readings=9):
    random = np.random.default_rng(seed)
    root = random.normal(size=(terms, terms)) * np.geomspace(1e-3, 1.0, terms)[:, None]
    prior = Gaussian(random.normal(size=terms), root @ root.T)
    rows = random.normal(size=(readings, terms))
    return prior, Line(random.normal(size=readings) - rows @ prior.mean, rows)


def log_evidence(prior, observed):
    covariance = observed.rows @ prior.covariance @ observed.rows.T + np.eye(len(observed.rows))
    return multivariate_normal.logpdf(observed.at(prior.mean), cov=covariance) - len(covariance) * norm.logpdf(0.0)


def in_information_form(prior, observed):
    solution = Solution(Prior(prior, Focus(np.array([0, 2]), len(prior.mean))), observed)
    posterior = Gaussian(solution.mean(solution.in_focus), solution.covariance(solution.in_focus))
    return posterior, solution.log_likelihood


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", [Gaussian.given, in_information_form])
def test_both_forms_give_the_posterior_and_the_evidence(form, seed):
    prior, observed = problem(seed)
    covariance = np.linalg.inv(np.linalg.inv(prior.covariance) + observed.rows.T @ observed.rows)
    posterior, log_likelihood = form(prior, observed)
    np.testing.assert_allclose(posterior.covariance, covariance, rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(
        posterior.mean, prior.mean - covariance @ observed.rows.T @ observed.at(prior.mean), 1e-5
    )
    assert log_likelihood == pytest.approx(log_evidence(prior, observed), abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_other_terms_follow_what_is_later_learned_of_those_in_focus(seed):
    (prior, observed), terms = problem(seed), np.array([1, 4, 5])
    solution, later = (
        Solution(Prior(prior, Focus(terms, 6)), observed),
        Line(np.ones(1), np.eye(6)[[4]] - np.eye(6)[[5]]),
    )
    in_focus, exact = solution.in_focus.given(later.part(terms))[0], prior.given(observed)[0].given(later)[0]
    np.testing.assert_allclose(solution.mean(in_focus), exact.mean, rtol=1e-5)
    np.testing.assert_allclose(solution.covariance(in_focus), exact.covariance, rtol=1e-4, atol=1e-9)


def test_a_term_that_is_a_copy_of_another_stays_one():
    prior = Gaussian(np.ones(3), np.array([[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 0.0]]))
    posterior, _ = in_information_form(prior, Line(np.array([-3.0]), np.array([[1.0, 0.0, 0.0]])))
    np.testing.assert_allclose(posterior.mean, [2.0, 2.0, 1.0], atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_bayes_factor_equals_the_ratio_of_two_fits(seed):
    prior, observed = problem(seed)
    shift, *directions = np.random.default_rng(seed + 10).normal(size=(3, 6))
    expected = log_evidence(prior.plus(shift, np.array(directions)), observed) - log_evidence(prior, observed)
    assert log_bayes_factor(observed, prior.given(observed)[0], shift, np.array(directions)) == pytest.approx(expected)


def test_the_strain_is_the_squared_standardised_innovation():
    prior, observed = Gaussian(np.zeros(1), np.array([[3.0]])), Line(np.array([-6.0]), np.ones((1, 1)))
    assert strain(observed, prior.given(observed)[0], np.array([0])) == pytest.approx(36.0 / 4.0)


@pytest.mark.parametrize("least", [-2.0, 0.0, 3.0, 49.0, 60.0])
def test_a_bound_gives_the_moments_of_a_truncated_normal(least):
    bounded = Gaussian(np.zeros(1), np.array([[4.0]]))
    log_chance = hold_above(*bounded, np.ones(1), least, 0.0)
    exact = truncnorm(least / 2.0, np.inf, scale=2.0)
    assert (bounded.mean[0], log_chance) == pytest.approx((exact.mean(), norm.logsf(least / 2.0)), rel=1e-4)
    assert bounded.covariance[0, 0] == pytest.approx(exact.var(), abs=1e-4)


def test_a_mixture_has_the_spread_of_its_parts_and_between_them():
    both = merged([Gaussian(np.array([at]), np.eye(1)) for at in (0.0, 4.0)], *np.array([[3.0, 1.0]] * 2))
    assert (both.mean[0], both.covariance[0, 0]) == pytest.approx((1.0, 1.0 + 3.0))


def test_whitening_equals_the_dense_covariance_of_the_noise():
    random = np.random.default_rng(0)
    kept, lingering, fresh = random.uniform(0.2, 0.95, 30), np.full(30, 2.0), random.uniform(0.1, 1.0, 30)
    kept[0], fresh[[4, 17]] = 0.0, np.nan
    decay = np.cumsum(np.log(np.append(1.0, kept[1:])))
    read = ~np.isnan(fresh)
    covariance = (2.0 * np.exp(-np.abs(decay[:, None] - decay)) + np.diag(np.nan_to_num(fresh)))[read][:, read]
    columns = random.normal(size=(30, 3))
    expected = columns[read].T @ np.linalg.solve(covariance, columns[read])
    assert whiten(columns, np.zeros(30), kept, lingering, fresh) == (0.0, 1.0)
    np.testing.assert_allclose(columns.T @ columns, expected)


def test_an_outlier_counts_little_and_costs_likelihood():
    columns, misfit = np.ones((200, 1)), np.zeros(200)
    misfit[7] = 50.0
    log_cost, scale = whiten(columns, misfit, np.zeros(200), np.zeros(200), np.ones(200))
    assert columns[7, 0] < 0.1 * columns[8, 0]
    assert scale == 1.0
    assert log_cost < -10.0
