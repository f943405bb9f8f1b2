from dataclasses import replace

import numpy as np
import pytest

from lfpcore.errors import InputError
from lfpcore.simulation.chemistry import Chemistry
from lfpcore.simulation.duties import DUTIES
from lfpcore.simulation.faults import Fault, random_faults
from lfpcore.simulation.fleet import simulate_days, simulate_pack
from lfpcore.simulation.physics import EMPTY_V, FULL_V
from lfpcore.simulation.scenario import Scenario, Sensors, Spread

EXACT = Scenario(
    packs=1,
    cells=4,
    balancing_c=0.0,
    spread=Spread(0, 0, 0, 0, 0, 0),
    sensors=Sensors(0, 0, 0, 0, 0, 0),
)


def planted(*faults, **settings):
    return simulate_pack(replace(EXACT, faults=faults, **settings))


def test_a_longer_and_larger_fleet_begins_with_the_same_readings():
    small, large = simulate_pack(Scenario(days=1), 1), simulate_pack(Scenario(days=2, packs=9), 1)
    np.testing.assert_array_equal(small.log.voltage_v, large.log.voltage_v[:1440])
    assert not np.array_equal(small.log.voltage_v, simulate_pack(Scenario(days=1, seed=1), 1).log.voltage_v)


@pytest.mark.parametrize("duty", DUTIES)
@pytest.mark.parametrize("temperature_c", [0.0, 40.0])
def test_charge_is_conserved_and_voltage_stays_within_limits(duty, temperature_c):
    pack = simulate_pack(Scenario(duty=duty, step_s=10, balancing_c=0, temperature_c=temperature_c, days=2))
    counted = np.cumsum(pack.current_a[1:])[:, None] * 10 / 3600 / pack.capacity_ah[0]
    leaked = np.arange(1, len(pack.soc))[:, None] * 10 / (30 * 86400) * pack.self_discharge_pct_per_month[0] / 100
    np.testing.assert_allclose(pack.soc[1:], pack.soc[0] + counted - leaked, atol=1e-6)
    assert EMPTY_V - 0.03 < pack.log.voltage_v.min() < pack.log.voltage_v.max() < FULL_V + 0.03


def test_a_slow_discharge_follows_the_published_curve():
    pack = planted(duty="constant", c_rate=-0.03, initial_soc=1.0, days=2)
    middle = (pack.soc[:, 0] > 0.1) & (pack.soc[:, 0] < 0.5) & (pack.current_a < 0)
    curve_v = np.interp(pack.soc[middle, 0], np.linspace(0, 1, 401), Chemistry().ocv().discharge_v[0])
    np.testing.assert_allclose(pack.log.voltage_v[middle, 0], curve_v, atol=0.005)


def test_a_charge_tapers_to_full_and_the_voltage_then_relaxes():
    pack = planted(duty="deep", days=1, step_s=5)
    end = np.flatnonzero(pack.current_a > 0)[-1]
    assert pack.current_a[end] < 0.3 * pack.current_a.max()
    assert pack.soc[end, 0] > 0.985
    assert pack.log.voltage_v[end, 0] == pytest.approx(FULL_V, abs=0.002)
    assert 3.34 < pack.log.voltage_v[end + 4 * 720, 0] < 3.45


@pytest.mark.parametrize("seed", range(20))
def test_every_varied_curve_rises_and_keeps_its_branches_apart(seed):
    ocv = Chemistry.varied(seed).ocv()
    assert (np.diff(ocv.charge_v) > 0).all()
    assert (np.diff(ocv.discharge_v) > 0).all()
    assert (ocv.charge_v > ocv.discharge_v).all()


def test_a_leak_grows_from_its_day_and_an_offset_stays():
    pack = planted(Fault("leak", cell=1, day=1, size=15), Fault("offset", cell=2), duty="rest")
    offset = pack.soc - pack.soc[:, :1]
    np.testing.assert_allclose(offset[[1439, -1], 1], [0, -0.01], atol=1e-5)
    np.testing.assert_allclose(offset[:, 2], -0.05, atol=1e-5)


def test_capacity_falls_at_once_or_gradually_until_the_cell_is_replaced():
    aging = Fault("aging", cell=1, size=0.1), Fault("aging", cell=2, size=0.1), Fault("replacement", cell=2, day=9)
    capacity = planted(Fault("capacity_step", cell=0, day=5), *aging, days=31, step_s=300).capacity_ah / 280
    np.testing.assert_allclose(capacity[[4, 5, 30], 0], [1, 0.9, 0.9])
    np.testing.assert_allclose(capacity[30, 1:], [0.9, 1, 1])


def test_a_resistive_cell_departs_by_ohms_law():
    pack = planted(Fault("resistance", cell=1, size=2), duty="constant", c_rate=-0.05, initial_soc=0.9, days=1)
    extra_v = (pack.log.voltage_v[:, 1] - pack.log.voltage_v[:, 0])[480:600]
    np.testing.assert_allclose(extra_v, -14.0 * pack.resistance_ohm[0, 0], rtol=0.06)


def test_sensor_faults_change_the_readings_and_not_the_cells():
    healthy = planted()
    faults = Fault("sense_wire", cell=0, day=1), Fault("voltage_step", cell=2, day=1, size=0.1)
    pack = planted(*faults, Fault("voltage_frozen", cell=3, day=1.5), Fault("current_offset", day=1))
    error_v = pack.log.voltage_v - healthy.log.voltage_v
    np.testing.assert_array_equal(pack.soc, healthy.soc)
    assert not error_v[:1440].any()
    np.testing.assert_allclose(error_v[1440:, :3] - [0.02, -0.02, 0.1], 0, atol=1e-6)
    assert np.ptp(pack.log.voltage_v[2160:, 3]) == 0
    np.testing.assert_allclose((pack.log.current_a - pack.current_a)[1440:], 1.4)
    np.testing.assert_allclose(pack.current_bias_a, [0, 1.4, 1.4])


def test_the_bms_drifts_by_the_planted_amount():
    drifted, healthy = planted(Fault("bms_drift"), duty="rest"), planted(duty="rest")
    assert drifted.log.bms_soc[-1] - healthy.log.bms_soc[-1] == pytest.approx(0.06, abs=0.001)


def test_the_battery_runs_on_through_a_gap():
    days = list(simulate_days(replace(EXACT, faults=(Fault("gap", day=0.75, size=36),))))
    assert [len(day.soc) for day in days] == [1080, 1080]
    np.testing.assert_array_equal(days[1].soc, planted().soc[-1080:])


def test_logged_balancing_accounts_for_the_charge_that_it_bleeds():
    pack = planted(Fault("offset", cell=1, size=-0.02), balancing_c=0.002, step_s=10)
    bled = pack.log.balancing.sum(axis=0) * 0.002 * 10 / 3600
    assert bled[1] > 0.001
    assert np.diff(pack.soc[[0, -1], 0] - pack.soc[[0, -1], 1])[0] == pytest.approx(bled[1] - bled[0], abs=1e-5)


def test_random_faults_keep_apart():
    faults = random_faults(Scenario(), {"leak": 10, "sense_wire": 5, "current_offset": 2}, days=(1, 2))
    cells = [(fault.pack, fault.cell + side) for fault in faults if fault.cell is not None for side in (0, 1)]
    assert len(set(cells)) == 30
    assert {fault.day for fault in faults} == {1, 2}
    with pytest.raises(InputError, match="no room"):
        random_faults(Scenario(), {"bms_drift": 5})
