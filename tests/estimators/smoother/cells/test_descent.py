"""The compiled fit against closed forms, on a straight curve where the problem is linear."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import t as student

from lfpcore.estimators.smoother.cells.descent import FREEDOM, Comparison, Trials, descend
from lfpcore.estimators.smoother.cells.grid import GRID
from lfpcore.estimators.smoother.cells.trace import Trace
from lfpcore.estimators.smoother.cells.traits import FRESH_STD, PIVOT_SOC, TRAITS

BLOCKS, SLOPE = 120, 0.5
RANDOM = np.random.default_rng(0)
SOC = np.linspace(0.1, 0.9, BLOCKS)
QUICK_V, SLOW_V = RANDOM.normal(0.0, 0.03, (2, BLOCKS))
ONES = np.ones(BLOCKS)
DESIGN = np.column_stack([SLOPE * ONES, SLOPE * (SOC - PIVOT_SOC), ONES, QUICK_V + SLOW_V, SLOW_V, 0 * ONES])
TRUE = np.array([0.02, -0.03, 0.0, 0.1, 0.05, 0.0])
CURVE_V = 3.0 + SLOPE * GRID[None]
TRACE = Trace(
    CURVE_V, np.zeros(BLOCKS, int), SOC, 3.0 + SLOPE * SOC, ONES, ONES, 0 * ONES, 0 * ONES, 0 * ONES, 0.5 * ONES
)
PRECISION = np.diag(FRESH_STD**-2.0)


def fit(difference_v, iterations=30):
    comparison = Comparison(difference_v[None], 0.001 * ONES[None], SOC, QUICK_V + SLOW_V, SLOW_V)
    zeros = np.zeros((1, TRAITS))
    return descend(TRACE, comparison, Trials(np.array([0]), zeros, zeros, PRECISION[None]), iterations)


def test_it_finds_the_minimum_that_scipy_finds():
    difference_v = DESIGN @ TRUE + np.random.default_rng(1).normal(0.0, 0.001, BLOCKS)
    found = fit(difference_v)

    def cost(scaled):
        residual = (difference_v - DESIGN @ (scaled * FRESH_STD)) / found.error_v[0]
        return 0.5 * scaled @ scaled - TRACE.evidence @ student.logpdf(residual, FREEDOM)

    std = np.sqrt(np.diag(np.linalg.inv(found.precision[0])))
    assert (np.abs(found.traits[0] - minimize(cost, np.zeros(TRAITS)).x * FRESH_STD) < 0.25 * std).all()
    assert (np.abs(found.traits[0] - TRUE) < 2.0 * std).all()
    assert found.residual_v[0] == pytest.approx(difference_v - DESIGN @ found.traits[0], abs=1e-9)


def test_wild_and_missing_readings_hardly_move_it():
    clean_v = DESIGN @ TRUE
    dirty_v = clean_v.copy()
    dirty_v[::10], dirty_v[5::10] = -1.2, np.nan
    assert fit(dirty_v).traits[0, :2] == pytest.approx(fit(clean_v).traits[0, :2], abs=1e-3)


def test_no_readings_leave_the_prior():
    found = fit(np.full(BLOCKS, np.nan))
    assert not found.traits.any()
    assert found.precision[0] == pytest.approx(PRECISION)
