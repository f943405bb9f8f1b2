"""The fleet of `lfpcore demo`: mostly healthy, with faults large enough to show within a week."""

from datetime import date

from lfpcore.simulation.faults import Fault
from lfpcore.simulation.scenario import Scenario

_DUTIES = ("solar", "deep", "deep", "solar", "solar", "deep", "solar", "solar", "plateau", "solar", "deep", "solar")
_FAULTS = (
    Fault("leak", pack=1, cell=16, size=20.0),
    Fault("capacity_step", pack=2, cell=57, size=0.18),
    Fault("deep_discharge", pack=3, cell=40, size=0.33),
    Fault("resistance", pack=4, cell=72, size=2.2),
    Fault("current_offset", pack=5, size=0.01),
    Fault("bms_drift", pack=6, day=-6, size=-0.015),
    Fault("offset", pack=7, cell=8, size=0.08),
    Fault("sense_wire", pack=9, cell=29, day=5, size=0.025),
    Fault("gap", pack=8, day=6.1, size=19.0),
    Fault("gap", pack=11, day=4.9, size=72.0),
)


def demo_scenario(start: date | None = None) -> Scenario:
    return Scenario(
        packs=len(_DUTIES), cells=96, days=7, step_s=60.0, start=start or Scenario.start, duty=_DUTIES, faults=_FAULTS
    )
