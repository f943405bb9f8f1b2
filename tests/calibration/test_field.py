from dataclasses import replace

import numpy as np
import pytest

from lfpcore.calibration.field import refine
from lfpcore.cell.load import load_model
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.errors import InputError
from lfpcore.evaluation.replay import replay
from tests.calibration.virtual_lab import NMC, Cycler, lfp_v, nmc_v

BUILTIN = load_model(5.0)
PLATEAU = (SOC_GRID > 0.1) & (SOC_GRID < 0.95)


def log_of(cycler, start_h=0.0):
    return replace(cycler.trace(noise_v=0.001), start_us=round(start_h * 3.6e9)).as_log()


def curve_error_v(model, true_v=lfp_v):
    return np.sqrt(np.mean((np.mean(model.ocv.branches(25.0), axis=0) - true_v(SOC_GRID))[PLATEAU] ** 2))


@pytest.fixture(scope="module")
def refined():
    cycler = Cycler(step_s=20.0).rest(600).run(-0.25).rest(3600).run(0.25).rest(7200).run(-0.2, 9000).rest(3600)
    return refine([log_of(cycler)], BUILTIN).model


def test_a_fleets_cycles_give_its_curve_and_its_resistance(refined):
    refined.check()
    assert curve_error_v(refined) < 0.4 * curve_error_v(BUILTIN)
    circuit = refined.circuit
    assert circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm == pytest.approx(0.014, rel=0.25)
    assert (refined.ocv_origin, refined.known_soc) == ("field", pytest.approx((0.0, 1.0), abs=0.03))


def test_the_refined_model_reads_another_duty_on_the_plateau_better(refined):
    cycler = Cycler(soc=0.85, step_s=20.0).run(-0.15, 4 * 3600).rest(3600).run(0.3, 5400)
    results = [replay("smoother", log_of(cycler), model) for model in (BUILTIN, refined)]
    before, after = (np.abs(each.soc[:, 0] - cycler.true_soc[each.rows]).mean() for each in results)
    assert after < min(0.025, before / 2)


def test_the_rise_at_the_end_of_a_fast_charge_is_not_taken_for_the_curve():
    cycler = Cycler(soc=0.05, step_s=10.0).rest(1800).run(0.5).rest(7200)
    trace = cycler.trace(noise_v=0.001)
    polarised = replace(trace, voltage_v=trace.voltage_v + 0.08 * cycler.true_soc**8 * (trace.current_a > 0))
    charge_v, _ = refine([polarised.as_log()], BUILTIN).model.ocv.branches(25.0)
    assert np.interp(0.93, SOC_GRID, charge_v) == pytest.approx(lfp_v(0.93) + 0.015, abs=0.02)


def test_the_curve_is_known_only_where_the_fleet_went_even_across_midnight():
    cycler = Cycler(soc=0.6, step_s=20.0).rest(600).run(0.2).rest(3600)
    calibration = refine([log_of(cycler, start_h=22.5)], BUILTIN)
    assert calibration.model.known_soc == pytest.approx((0.75, 1.0), abs=0.1)
    assert "discharge branch NOT seen" in calibration.finding("ocv").detail


def test_logs_that_never_tie_the_soc_down_are_refused():
    with pytest.raises(InputError, match="include a full charge"):
        refine([log_of(Cycler(soc=0.4, step_s=20.0).run(0.1, 3600).run(-0.1, 3600))], BUILTIN)


def test_another_chemistry_is_drawn_against_the_bms_soc():
    cycler = Cycler(NMC, soc=0.97).drive(-1.0, 0.08)
    with pytest.raises(InputError, match="bms_soc"):
        refine([log_of(cycler)], BUILTIN)
    model = refine([replace(log_of(cycler), bms_soc=cycler.true_soc.round(2))], BUILTIN).model
    assert curve_error_v(model, nmc_v) < 0.015
    assert model.known_soc == pytest.approx((0.08, 0.97), abs=0.03)
