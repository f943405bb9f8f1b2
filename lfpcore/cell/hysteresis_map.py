"""The OCV-hysteresis-SOC map, learned from logs (Shi et al. 2026, section 2.3)."""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.checks import require, rises
from lfpcore.cell.ocv import SOC_GRID

# The authors' 550 A·s on a 1.2 Ah cell.
PUBLISHED_CHARGE_SHARE = 550.0 / (1.2 * 3600.0)


@dataclass(frozen=True)
class HysteresisMap:
    """OCV on SOC_GRID at even steps of the hysteresis factor H, from -1 (discharging) to +1 (charging)."""

    ocv_v: Floats  # [hysteresis, soc], each row rising strictly
    charge_share: float  # C of eq. 12 as a share of capacity: the throughput in which H closes 63 % of its way
    temperature_c: float  # of the logs

    @property
    def hysteresis(self) -> Floats:
        return np.linspace(-1.0, 1.0, len(self.ocv_v))

    def check(self) -> None:
        whole = self.ocv_v.ndim == 2 and len(self.ocv_v) > 1 and self.ocv_v.shape[1] == len(SOC_GRID)
        require(whole and all(map(rises, self.ocv_v)), f"'hysteresis_map' needs rows of {len(SOC_GRID)} rising volts")
        require(self.charge_share > 0, "'hysteresis_map.charge_share' must be positive")
