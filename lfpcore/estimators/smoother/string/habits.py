"""What a string's current sensor and duty have shown so far, apart from any fit."""

from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel
from lfpcore.estimators.smoother.string.noise import Doubt
from lfpcore.estimators.state import State

_IDLE_BELOW_C = 0.06
_IDLE_SHARE = 0.1  # of the samples, which lie
_IDLE_WIDTH_C = 0.002  # within this of each other
_IDLE_STD_C = 0.0004
_WIDEST_DEAD_BAND_C = 0.01
_LEAST_LOAD_C = 0.007  # a larger current that never stops is more likely real than an offset
_ENOUGH_READINGS = 5000
_VARIED_SHARE = 0.2  # of the current: a change that shows the resistance
_UNKNOWN_RESISTANCE_DOUBT = 5.0


class Idle(NamedTuple):
    """What the sensor keeps returning to is probably what it reads at no current: its offset."""

    c_rate: float
    std_c: float


@dataclass(frozen=True)
class Habits:
    least_reading_a: float = np.inf  # no smaller current has been seen, so a dead band may hide one
    lowest_current_a: float = np.inf
    highest_current_a: float = -np.inf
    soc_travelled: float = 0.0

    @classmethod
    def saved(cls, state: State) -> "Habits":
        return cls(**{name: float(state.of_pack(name, fresh)) for name, fresh in asdict(cls()).items()})

    @property
    def state(self) -> dict[str, Floats]:
        return {name: np.array(value) for name, value in asdict(self).items()}

    def with_currents(self, readings_a: Floats, block_means_a: Floats) -> "Habits":
        return replace(
            self,
            least_reading_a=float(np.abs(readings_a).min(where=readings_a != 0.0, initial=self.least_reading_a)),
            lowest_current_a=float(block_means_a.min(initial=self.lowest_current_a)),
            highest_current_a=float(block_means_a.max(initial=self.highest_current_a)),
        )

    def with_path(self, soc: Floats) -> "Habits":
        return replace(self, soc_travelled=self.soc_travelled + float(np.abs(np.diff(soc)).sum()))

    def idle(self, current_a: Floats, capacity_ah: float) -> Idle | None:
        c_rate = idle_reading_c(current_a, capacity_ah)
        if c_rate is None:
            return None
        # A dead band reads 0 whatever the offset, as long as that lies within it.
        hidden_c = min(self.least_reading_a / capacity_ah, _WIDEST_DEAD_BAND_C) / 3.0 if c_rate == 0.0 else 0.0
        return Idle(c_rate, max(_IDLE_STD_C, hidden_c))

    def doubt(self, model: CellModel) -> Doubt:
        """Until the current has varied, a borrowed circuit's overpotential cannot be told from the curve."""
        largest_a = max(abs(self.lowest_current_a), abs(self.highest_current_a), 1e-9)
        steady = np.clip(2.0 - (self.highest_current_a - self.lowest_current_a) / (_VARIED_SHARE * largest_a), 0.0, 1.0)
        unknown = float(steady) * (model.circuit_origin == "builtin")
        return Doubt(model.ocv_origin == "builtin", 1.0 + _UNKNOWN_RESISTANCE_DOUBT * unknown, self.soc_travelled)


def idle_reading_c(current_a: Floats, capacity_ah: float) -> float | None:
    """The small reading that a good share of the samples have in common, if there is one."""
    c_rate = current_a[:: max(1, len(current_a) // _ENOUGH_READINGS)] / capacity_ah
    small = np.sort(c_rate[np.abs(c_rate) < _IDLE_BELOW_C])
    count = max(int(_IDLE_SHARE * len(c_rate)), 10)
    if len(small) <= count:
        return None
    widths = small[count:] - small[:-count]
    first = np.argmin(widths)
    near = small[np.abs(small - small[first + count // 2]) <= 3 * widths[first] + 0.5 * _IDLE_WIDTH_C]
    is_the_load = len(near) > (1.0 - _IDLE_SHARE) * len(c_rate) and abs(near.mean()) > _LEAST_LOAD_C
    return float(near.mean()) if widths[first] < _IDLE_WIDTH_C and not is_the_load else None
