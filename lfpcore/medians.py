"""The median of short rows that may lack readings, for which NumPy's takes ten times as long."""

import numpy as np

from lfpcore.kernels import kernel


def median(values: np.ndarray) -> np.ndarray:
    """Over the last axis, of those that are not NaN; NaN if all are. The result has the precision of the values."""
    ordered = values.copy()
    ordered.sort()  # NaN sorts last
    if ordered.ndim == 1:
        count = int(ordered.searchsorted(np.nan))
        return 0.5 * (ordered[(count - 1) // 2] + ordered[count // 2])
    return _middles(ordered.reshape(-1, ordered.shape[-1])).reshape(ordered.shape[:-1])


@kernel
def _middles(ordered: np.ndarray) -> np.ndarray:
    middles = np.empty(len(ordered), ordered.dtype)
    for row in range(len(ordered)):
        count = ordered.shape[1]
        while count > 1 and np.isnan(ordered[row, count - 1]):
            count -= 1
        middles[row] = 0.5 * (ordered[row, (count - 1) // 2] + ordered[row, count // 2])
    return middles
