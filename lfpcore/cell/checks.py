"""What the records of a model use to check themselves, since a user may edit the file."""

import numpy as np

from lfpcore.arrays import Floats


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def rises(values: Floats) -> bool:
    """Whether this is one row of at least one value, each above the last."""
    return values.ndim == 1 and values.size > 0 and bool((np.diff(values) > 0).all())
