from dataclasses import astuple

import numpy as np
import pytest

from benchmarks.builtin_model import fit_builtin
from benchmarks.lab_tests import FITTED_DRIVES, UNSEEN_DRIVES
from lfpcore.cell.file import read_model
from lfpcore.cell.load import builtin_model, load_model
from lfpcore.errors import InputError
from tests.cell.test_file import STORED
from tests.cell.test_ocv_file import CLEAN


def test_a_larger_cell_drops_the_same_voltage_at_the_same_rate():
    small, large = read_model(STORED), load_model(280.0, model=STORED)
    assert large.circuit.r0_ohm * 280.0 == pytest.approx(small.circuit.r0_ohm * small.capacity_ah)
    np.testing.assert_allclose(large.hppc.r2_ohm * 280.0, small.hppc.r2_ohm * small.capacity_ah)
    assert large.circuit.tau2_s == small.circuit.tau2_s


def test_an_ocv_file_drops_the_maps_that_were_learned_on_the_models_curve(tmp_path):
    CLEAN.write_csv(tmp_path / "ocv.csv")
    model = load_model(None, tmp_path / "ocv.csv", STORED)
    assert model.network is None and model.hysteresis_map is None
    assert model.circuit == read_model(STORED).circuit


@pytest.mark.parametrize("capacity_ah", [None, 0.0, -1.0, float("nan"), float("inf")])
def test_the_built_in_model_needs_a_possible_capacity(capacity_ah):
    with pytest.raises(InputError, match="capacity"):
        load_model(capacity_ah)


def test_resistance_follows_arrhenius():
    circuit = builtin_model().circuit
    assert circuit.resistance_factor(25.0) == 1.0
    assert circuit.resistance_factor(0.0) == pytest.approx(np.exp(circuit.activation_k * 25 / (273.15 * 298.15)))


def test_the_committed_command_fits_the_built_in_model(data):
    fitted, shipped = fit_builtin(), builtin_model()
    np.testing.assert_allclose(astuple(fitted.ocv)[1:], astuple(shipped.ocv)[1:], atol=1e-6)
    assert astuple(fitted.circuit) == pytest.approx(astuple(shipped.circuit), rel=2e-3)  # the search's tolerance


def test_the_drives_that_score_the_model_are_at_temperatures_that_no_fitted_drive_has():
    assert {name[-3:] for name in UNSEEN_DRIVES}.isdisjoint(name[-3:] for name in FITTED_DRIVES)
