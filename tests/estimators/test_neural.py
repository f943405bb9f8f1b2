"""`neural` against Shi et al. 2023, written out in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from lfpcore.cell.network import Network
from lfpcore.errors import InputError
from lfpcore.estimators import neural
from lfpcore.estimators.neural import parameters
from lfpcore.estimators.neural.derived import derived_network
from lfpcore.estimators.neural.features import features_of
from lfpcore.estimators.neural.fuse import PROCESS_VARIANCE_PER_S
from lfpcore.estimators.neural.training import LEAST_ERROR, gradients, train_network
from lfpcore.estimators.state import State
from tests.estimators.strings import HOUR, MODEL, believed, duty, later_day, ocv_v, string

LOG, TRUE_SOC = string(duty((HOUR, -0.3, 0.5)), 0.5, hysteresis=-1.0)
DAY, TICKS = later_day(LOG)
OPENING = believed(0.8, 0.3, hysteresis=-1.0)


def plain_parameter_filter():
    """Eqs. 1-11 on x = (OCV, R0, α, β), with α kept to time constants of 5 to 300 s."""
    circuit, alpha = MODEL.circuit, np.exp(-1 / parameters.TYPICAL_TAU_S)
    beta = MODEL.capacity_ah * (circuit.r1_ohm + circuit.r2_ohm) * (1 - alpha)
    x = np.array([LOG.voltage_v[0, 0], MODEL.capacity_ah * circuit.r0_ohm, alpha, beta])
    opening, v1 = np.square(parameters.OPENING_STD), 0.0
    p = np.diag(opening)
    rates_c = np.column_stack([LOG.current_a, DAY.steps.charge_ah * HOUR]) / MODEL.capacity_ah
    for (now_c, before_c), z in zip(rates_c, LOG.voltage_v[:, 0], strict=True):
        p = p + np.diag(np.clip(opening - np.diag(p), 0.0, np.square(parameters.DRIFT_PER_ROOT_S)))
        h = np.array([1.0, now_c, v1, before_c])
        gain = p @ h / (h @ p @ h + parameters.VOLTAGE_NOISE_V**2)
        x, p = x + gain * (z - h @ x), p - np.outer(gain, h @ p)
        x[2:] = np.clip(x[2], np.exp(-1 / 5), np.exp(-1 / 300)), max(x[3], 0.0)
        v1 = x[2] * v1 + x[3] * before_c
        yield x[0], x[2], p[0, 0]


def small_network():
    random, shapes = np.random.default_rng(0), [(4, 5), (5, 3), (3, 2)]
    weights = tuple(random.normal(0.0, 0.5, shape) for shape in shapes)
    return Network(np.zeros(4), np.ones(4), weights, tuple(random.normal(0.0, 0.3, s[1]) for s in shapes), 1.0)


def test_the_parameter_filter_matches_and_finds_the_ocv():
    expected = np.array(list(plain_parameter_filter()))[TICKS.rows]
    tracked = parameters.track_parameters(DAY, TICKS, State())
    seen = np.isfinite(tracked.ocv_variance[:, 0])
    np.testing.assert_allclose(np.hstack(tracked[:3])[seen], expected[seen], rtol=1e-6)
    assert seen.all() and np.median(np.abs(tracked.ocv_v - ocv_v(TRUE_SOC[TICKS.rows], -1.0))) < 0.005


def test_the_fusion_matches_and_corrects_a_wrong_start():
    features = features_of(DAY, TICKS, OPENING, OPENING.cells["soc"])
    predictions = zip(*derived_network(MODEL).predict(features.inputs), strict=True)
    soc, p, expected = 0.8, 0.3**2, []
    for moved, usable in zip(TICKS.soc_step, features.usable[:, 0], strict=True):
        soc, p = soc + moved, p + 30 * PROCESS_VARIANCE_PER_S  # eqs. 16-17
        if usable:
            network_soc, variance = next(predictions)
            gain = p / (p + variance / 30)  # eqs. 18-20, thirty times over
            soc, p = (1 - gain) * soc + gain * network_soc, (1 - gain) * p
        expected.append(soc)
    estimate = neural.estimate(DAY, OPENING)
    np.testing.assert_allclose(estimate.soc[:, 0], expected, atol=1e-9)
    assert abs(estimate.soc[-1, 0] - TRUE_SOC[-1, 0]) < 0.04


def test_the_gradients_match_finite_differences():
    network, random = small_network(), np.random.default_rng(1)
    inputs, soc = random.normal(size=(16, 4)), random.uniform(size=16)

    def loss():
        mean, log_std = network.activations(inputs)[-1].T
        return np.mean(log_std + 0.5 * ((mean - soc) ** 2 + LEAST_ERROR**2) * np.exp(-2 * log_std))

    for array, gradient in zip([*network.weights, *network.biases], gradients(network, inputs, soc), strict=True):
        for index in np.ndindex(array.shape):
            before = loss()
            array[index] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(gradient[index], rel=1e-3, abs=1e-5)
            array[index] -= 1e-7


def test_one_derived_network_of_three_layers_of_twenty_serves_every_capacity():
    network = derived_network(MODEL)
    network.check()
    assert [biases.size for biases in network.biases[:-1]] == [20, 20, 20]
    assert all(derived_network(MODEL.scaled_to(capacity_ah)) is network for capacity_ah in (1.2, 97.3, 280.0))


def test_the_network_is_surer_on_the_knee_than_on_the_plateau():
    inputs = np.array([[ocv_v(soc, -1.0), 0.96, -1.0, -1.0] for soc in (0.04, 0.5)])
    soc, variance = derived_network(MODEL).predict(inputs)
    assert abs(soc[0] - 0.04) < 0.02 and variance[0] < 0.03**2 and variance[1] > 0.05**2


def test_a_model_s_own_network_is_used_and_a_derived_one_is_reported():
    own = replace(DAY, model=replace(MODEL, network=small_network()))
    assert neural.estimate(own, OPENING).derived is None
    assert "simulated drives" in neural.estimate(DAY, OPENING).derived


def test_a_constant_current_is_only_counted_and_it_says_why():
    log, true_soc = string(duty((HOUR / 2, -1.0, 0.0)), 0.99)
    estimate = neural.estimate(later_day(log)[0], believed(0.99, 0.01))
    assert "never varied" in estimate.not_applicable
    assert estimate.soc[-1, 0] == pytest.approx(true_soc[-1, 0], abs=1e-3)


def test_a_covariance_that_is_not_positive_definite_starts_again():
    damaged = State(OPENING.pack, OPENING.cells | {"covariance": -np.ones((4, 4, 1))})
    np.testing.assert_array_equal(neural.estimate(DAY, damaged).soc, neural.estimate(DAY, OPENING).soc)


def test_logs_too_short_to_learn_from_are_refused():
    with pytest.raises(InputError, match="two hours of varying current"):
        train_network(MODEL, [(LOG.rows(slice(600)), TRUE_SOC[:600, 0])])


def test_layers_that_do_not_fit_are_refused():
    network = small_network()
    with pytest.raises(ValueError, match="do not fit"):
        replace(network, weights=network.weights[:-1], biases=network.biases[:-1]).check()


def test_a_colder_day_is_read_on_its_own_branches():
    charge_v, discharge_v = MODEL.ocv.branches(5.0)
    shift_v = np.interp(TRUE_SOC, np.linspace(0, 1, len(charge_v)), discharge_v) - ocv_v(TRUE_SOC, -1.0)
    cold = replace(LOG, voltage_v=(LOG.voltage_v + shift_v).astype("f4"), temperature_c=np.full(HOUR, 5.0))
    warm_v, cold_v = (features_of(*later_day(log), OPENING, np.array([0.5])).inputs[-60:, 0] for log in (LOG, cold))
    assert np.abs(cold_v - warm_v).mean() < 0.25 * np.abs(shift_v[-1800:]).mean()
