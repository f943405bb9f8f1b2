"""Cells that are not LFP. An LFP curve would read them as full all day, and be sure of it."""

from enum import IntEnum

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel

# No LFP cell spends this share of a day above this voltage.
_SHARE, _ABOVE_V = 0.25, 3.7
OTHER_CHEMISTRY = f"the cells stay above {_ABOVE_V} V, so they are not LFP; give their own curve with --ocv"

_ABOVE_PLATEAU_V = 3.5  # LFP falls below it within the first per cent of a discharge, however high it was charged
_TELLING_SOC = 0.05
_MUCH_SOC = 0.3  # more than other chemistries hold below that voltage, and than LFP takes above _ABOVE_V


class Chemistry(IntEnum):
    OTHER = -1
    UNKNOWN = 0
    LFP = 1


def is_other_chemistry(model: CellModel, typical_v: Floats) -> bool:
    """From a day of the typical cell's voltage."""
    above = np.count_nonzero(typical_v > _ABOVE_V)
    return bool(above and above > _SHARE * np.count_nonzero(~np.isnan(typical_v))) and model.ocv.is_lfp


def chemistry_shown(typical_v: Floats, moved_soc: Floats, earlier: Chemistry) -> Chemistry:
    """What the cells have shown so far, from a day of the typical cell's voltage and the charge that moved at each.

    One day's voltage cannot say: another chemistry is low when nearly empty, and LFP is high when overcharged.
    """
    high, low = typical_v > _ABOVE_PLATEAU_V, typical_v < _ABOVE_PLATEAU_V
    if high.any():
        discharged = -np.minimum(moved_soc[1:][high[1:] & high[:-1]], 0.0).sum()
        if discharged > _TELLING_SOC or moved_soc[typical_v > _ABOVE_V].sum() > _MUCH_SOC:
            return Chemistry.OTHER
    if earlier == Chemistry.OTHER:
        return Chemistry.LFP if -np.minimum(moved_soc[low], 0.0).sum() > _MUCH_SOC else earlier
    return Chemistry.LFP if low.any() else earlier
