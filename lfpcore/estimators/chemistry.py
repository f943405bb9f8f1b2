"""Cells that are not LFP. An LFP curve would read them as full all day, and be sure of it."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.model import CellModel

# No LFP cell spends this share of a day above this voltage.
_SHARE, _ABOVE_V = 0.25, 3.7
OTHER_CHEMISTRY = f"the cells stay above {_ABOVE_V} V, so they are not LFP; give their own curve with --ocv"


def is_other_chemistry(model: CellModel, typical_v: Floats) -> bool:
    """From a day of the typical cell's voltage."""
    above = np.count_nonzero(typical_v > _ABOVE_V)
    return bool(above > _SHARE * np.count_nonzero(~np.isnan(typical_v))) and model.ocv.is_lfp
