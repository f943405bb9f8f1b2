"""Dirty data, balancing and weather are not faults of a cell."""

from dataclasses import replace

import numpy as np
import pytest

from lfpcore.simulation.faults import Fault
from lfpcore.simulation.scenario import Sensors, Spread
from tests.health.strings import simulated, tables_of, with_voltage

DAYS = 5
MINUTE = np.arange(DAYS * 1440)


def sound(**settings):
    return simulated(days=DAYS, **settings).log


def bleeding(hours, logged, **settings):
    """Cell 5's balancer shifts its own reading and both its neighbours'."""
    log, on = sound(**settings), np.isin(MINUTE // 60 % 24, range(*hours))
    log = with_voltage(log, on, slice(3, 6), add_v=np.array([0.018, -0.02, 0.015]))
    return replace(log, balancing=np.outer(on, np.arange(12) == 4) if logged else None)


def with_holes(share):
    log = sound(duty="solar")
    lost = np.random.default_rng(0).random(log.voltage_v.shape) < share
    return replace(log, voltage_v=np.where(lost, np.nan, log.voltage_v))


def with_bms_jumps():
    log = sound()
    return replace(log, bms_soc=np.clip(log.bms_soc + 0.3 * (MINUTE % 2000 < 200), 0.0, 1.0))


CASES = {
    "balancing at the top, logged": lambda: bleeding((4, 12), True),
    "balancing at the top, not logged": lambda: bleeding((4, 12), False),
    "balancing all day, logged": lambda: bleeding((0, 24), True, duty="plateau"),
    "balancing on the plateau, not logged": lambda: bleeding((9, 15), False, duty="plateau"),
    "balancing at rest, logged": lambda: bleeding((8, 24), True, duty="rest"),
    "balancing at rest, not logged": lambda: bleeding((8, 14), False, duty="rest"),
    "balancing at the day's end, not logged": lambda: bleeding((20, 24), False, duty="solar"),
    "a strong balancer": lambda: sound(balancing_c=0.005, sensors=Sensors(balancing_drop_v=0.02)),
    "half the readings missing": lambda: with_holes(0.5),
    "a channel missing for days": lambda: with_voltage(sound(), slice(1000, 5000), 4, set_v=np.nan),
    "all voltages missing for a day": lambda: with_voltage(sound(), slice(1440, 2880), slice(None), set_v=np.nan),
    "gaps": lambda: simulated(Fault("gap", day=1.1, size=3), Fault("gap", day=2.55, size=30), days=DAYS).log,
    "jumps of the BMS": with_bms_jumps,
    "5 mV steps": lambda: sound(sensors=Sensors(voltage_resolution_v=0.005, voltage_noise_v=0.0)),
    "a cold gradient, not logged": lambda: sound(
        temperature_c=5.0, spread=Spread(gradient_c=10.0), sensors=Sensors(temperature="none")
    ),
    "another chemistry": lambda: with_voltage(simulated(Fault("offset", cell=4)).log, slice(None), slice(None), 0.5),
    "a current offset": lambda: simulated(Fault("current_offset", size=0.01), days=DAYS).log,
}


@pytest.fixture(scope="module")
def tables():
    return tables_of({name: make() for name, make in CASES.items()})


@pytest.mark.parametrize("case", CASES)
def test_no_cell_is_blamed(tables, case):
    query = "SELECT cell_id, evidence FROM flags WHERE pack_id = ? AND cell_id IS NOT NULL AND severity <> 'info'"
    assert tables.execute(query, [case]).fetchall() == []


def test_no_cell_is_taken_for_a_new_one(tables):
    changed = "SELECT DISTINCT pack_id FROM cell_health WHERE sudden_change IN ('offset', 'capacity', 'cell')"
    assert tables.sql(changed).fetchall() == []
