"""The template, the voltage's Jacobian, and what is remembered overnight."""

from dataclasses import replace

import numpy as np
import pytest

from lfpcore.cell.load import load_model
from lfpcore.cell.ocv import Ocv
from lfpcore.estimators.smoother.blocks import blocks_of
from lfpcore.estimators.smoother.combine import estimate
from lfpcore.estimators.smoother.string import voltage
from lfpcore.estimators.smoother.string.hysteresis import SPANS, UNKNOWN_BRANCH
from lfpcore.estimators.smoother.string.memory import Memory
from lfpcore.estimators.smoother.string.prior import first_belief
from lfpcore.estimators.smoother.string.segment import segment_of
from lfpcore.estimators.smoother.string.template import AXIS, template_of
from lfpcore.estimators.smoother.string.terms import LASTING, TERMS, T
from lfpcore.estimators.state import State
from lfpcore.evaluation.replay import days_of
from lfpcore.simulation.chemistry import Chemistry
from lfpcore.simulation.fleet import simulate_pack
from lfpcore.simulation.scenario import Scenario

MODEL = load_model(Scenario.capacity_ah)
TEMPLATE = template_of(MODEL)
FIRST = first_belief(MODEL, TEMPLATE, True, None)


@pytest.fixture(scope="module")
def days():
    return list(days_of(simulate_pack(Scenario(packs=1, cells=3, days=2, duty="solar", temperature_c=12.0)).log, MODEL))


def test_graphite_is_the_curve_below_the_top_knee_and_runs_on_flat_beyond_it():
    rested_v = np.mean(MODEL.ocv.branches(25.0), axis=0)
    np.testing.assert_allclose(TEMPLATE.graphite_v[(AXIS > -1e-9) & (AXIS < 0.851)], rested_v[:341], atol=1e-9)
    assert np.interp(1.3, AXIS, TEMPLATE.graphite_v) - rested_v[340] < 0.012


def test_a_fast_tests_overpotential_is_taken_out_of_its_branches():
    ocv = Ocv(MODEL.ocv.temperature_c, MODEL.ocv.charge_v + 0.03, MODEL.ocv.discharge_v - 0.03)
    template = template_of(MODEL.with_curve(ocv, "lab", (0.0, 1.0)))
    assert template.half_gap_v < 0.03
    np.testing.assert_allclose(template.graphite_v, TEMPLATE.graphite_v, atol=1e-9)


def test_the_jacobian_equals_finite_differences_on_the_plateau(days):
    blocks = blocks_of(days[0], State())
    segment = segment_of(days[0], blocks, slice(0, len(blocks.time_s)), blocks.median_v)
    given = voltage.conditions_of(segment, TEMPLATE, UNKNOWN_BRANCH, SPANS * 0.25, 0.0, 0.0)

    def columns(values):
        return voltage._levels(given, values, *voltage.position_of(given, values), np.full(len(blocks.time_s), 4e-4))[0]

    values = FIRST.mean.copy()
    values[[T.depth, T.knee_shift, T.foot_shift, T.lead_at_step, T.knee_toe]] = 0.5, 0.0, 0.0, 0.0, 0.0
    values[T.resistance_at_ends : T.surface_lead] = values[T.hysteresis : T.level] = 0.0  # these also follow the SOC
    exact, plateau = columns(values), blocks.median_v > 3.2
    for term in np.flatnonzero(np.abs(exact[plateau, :-1]).max(axis=0) > 0.0):
        if term not in (T.offset, T.depth, T.capacity, T.gain_mismatch, T.drain) and term < T.count_walk:
            change = 1e-6 * np.eye(TERMS.size)[term]
            numeric = (columns(values - change) - columns(values + change))[plateau, -1] / 2e-6
            np.testing.assert_allclose(exact[plateau, term], numeric, atol=0.05 * np.abs(numeric).max(), err_msg=term)
    assert np.count_nonzero(np.abs(exact[plateau, :-1]).max(axis=0)) > 55


def test_terms_are_found_by_name_when_the_model_has_changed(days):
    saved = estimate(days[0], State()).state
    whole = Memory.saved(saved, FIRST, saved.pack["basis"]).belief
    renamed = {name.replace("term.level", "term.gone"): values for name, values in saved.pack.items()}
    found = Memory.saved(replace(saved, pack=renamed), FIRST, saved.pack["basis"]).belief
    others = np.delete(np.arange(LASTING.stop), T.level)
    np.testing.assert_array_equal(found.part(others).covariance, whole.part(others).covariance)
    np.testing.assert_array_equal(found.mean[others], whole.mean[others])
    assert (found.mean[T.level], found.covariance[T.level, T.level]) == (0.0, FIRST.covariance[T.level, T.level])


def test_the_first_releases_state_gives_soc_and_offset_but_its_capacity_is_doubted():
    old = State({"belief_mean": np.array([0.8, 0.01, np.log(1.05), 0.0]), "belief_covariance": np.full(10, 1e-8)})
    mean, covariance = Memory.saved(old, FIRST, np.ones(4)).belief
    assert 1.0 - mean[T.depth] / mean[T.capacity] == pytest.approx(0.8, abs=0.01)
    assert mean[T.offset] == pytest.approx(0.01, rel=0.01)
    assert covariance[T.capacity, T.capacity] > 0.07**2
    assert mean[T.first_capacity] == pytest.approx(mean[T.capacity])


@pytest.mark.parametrize("change", ["nominal capacity", "curve"])
def test_a_changed_setting_moves_neither_soc_nor_capacity_and_is_no_loss(change):
    pack = simulate_pack(Scenario(packs=1, cells=1, days=6, duty="deep", chemistry=Chemistry.large()))
    other = MODEL.scaled_to(1.5 * MODEL.capacity_ah)
    other = MODEL.with_curve(Chemistry.large().ocv(), "lab", (0.0, 1.0)) if change == "curve" else other
    state = State()
    for number, day in enumerate(days_of(pack.log, MODEL)):
        result = estimate(replace(day, model=other) if number >= 4 else day, state)
        state, rows = result.state, 1440 * number + day.report_rows
        assert np.abs(result.soc - pack.soc[rows]).max() < 0.04
        assert not result.string.changed
    assert result.string.capacity_ah == pytest.approx(pack.capacity_ah[-1, 0], rel=0.03)
    assert abs(result.string.sudden_loss.value) < 0.01


def test_the_manual_lists_every_term(request):
    manual = (request.config.rootpath / "docs/smoother.md").read_text(encoding="utf-8")
    assert [term.name for term in TERMS if f"`{term.name}`" not in manual] == []
