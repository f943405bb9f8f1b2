from dataclasses import replace

import numpy as np
import polars as pl

from benchmarks.accuracy.results import results_of
from benchmarks.cases.case import Case
from lfpcore.cell.load import load_model
from lfpcore.estimators.smoother.string.gaussian import Gaussian, Line
from lfpcore.estimators.smoother.string.hindsight import MOST_DAYS, Regression
from lfpcore.evaluation.replay import replay
from lfpcore.simulation.fleet import simulate_pack
from lfpcore.simulation.scenario import Scenario

MODEL = load_model(Scenario.capacity_ah)


def test_chained_regressions_equal_the_joint_posterior_of_a_markov_chain():
    random, size, days = np.random.default_rng(0), 5, 4
    moves = np.eye(size) + 0.3 * random.normal(size=(size, size))
    mixing = np.block(
        [[np.linalg.matrix_power(moves, max(t - s, 0)) * (t >= s) for s in range(days)] for t in range(days)]
    )
    joint, pick = (
        Gaussian(random.normal(size=size * days), mixing @ mixing.T),
        np.eye(size * days).reshape(days, size, -1),
    )
    first = Regression(np.zeros((1, size)), np.eye(size)[None], np.zeros((1, size, size)))
    for day in range(1, days):
        joint, _ = joint.given(Line(random.normal(size=2), random.normal(size=(2, size)) @ pick[day]))
        linked = Regression.of(joint, Line(np.zeros(size), pick[day]))
        first = first.through(linked.part(slice(size * (day - 1), size * day)))
    revised, exact = first.given(joint.part(np.arange(-size, 0))), joint.part(np.arange(size))
    np.testing.assert_allclose(revised.mean[0], exact.mean, atol=1e-8)
    np.testing.assert_allclose(revised.covariance[0], exact.covariance, atol=1e-8)


def test_the_views_show_what_the_smoother_revised_and_keep_each_night():
    log = simulate_pack(Scenario(packs=1, cells=1, days=6, duty="plateau", full_every_days=4, fade=0.1)).log
    [result] = results_of([Case("plateau", "p", log, Scenario.capacity_ah)])
    best, night = (replay("smoother", log, MODEL, hindsight=hindsight) for hindsight in (True, False))
    assert night.soc_std[:288].mean() > 2.0 * best.soc_std[:288].mean()
    for suffix, expected in (("", best), ("_on_the_night", night)):
        np.testing.assert_allclose(result.history[f"soc{suffix}"], expected.soc[:, 0], atol=1e-4)
        np.testing.assert_allclose(result.history[f"soc_std{suffix}"], expected.soc_std[:, 0], atol=1e-4)
    ends = result.history.group_by("day").agg(pl.col("soc", "soc_std").last()).sort("day")
    np.testing.assert_allclose(result.days["soc"], ends["soc"], atol=1e-4)
    np.testing.assert_allclose(result.days["soc_std"], ends["soc_std"], atol=2e-3)


def test_what_follows_a_gap_does_not_corrupt_what_came_before():
    simulated = simulate_pack(Scenario(packs=1, cells=1, days=3, duty="solar"))
    kept = np.r_[:2000, 2500 : len(simulated.log.time_us)]
    result = replay("smoother", simulated.log.rows(kept), MODEL)
    before = result.rows < 2000
    error = result.soc[before, 0] - simulated.soc[result.rows[before], 0]
    assert np.abs(error).max() < 0.03
    assert (np.abs(error) < 2.0 * result.soc_std[before, 0] + 0.005).all()


def test_the_saved_state_stops_growing():
    days = MOST_DAYS + 3
    log = simulate_pack(Scenario(packs=1, cells=1, days=1, duty="rest")).log.rows(slice(0, None, 240))
    time_us = (log.time_us + 86_400_000_000 * np.arange(days)[:, None]).ravel()
    long = replace(log.rows(np.tile(np.arange(len(log.time_us)), days)), time_us=time_us)
    assert len(replay("smoother", long, MODEL).last_day.state.pack["past_time_us"]) == MOST_DAYS
