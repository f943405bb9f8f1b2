"""Tell from their values what columns are: a current is what the voltages step with, and a cell is no summary."""

from collections.abc import Callable

import numpy as np

from lfpcore.arrays import Floats

FEWEST_ROWS = 20  # to judge by
SOME_AGREEMENT = 0.15
CLEAR_AGREEMENT = 0.4  # a millivolt of noise leaves a gentle load about 0.5

_ROWS_FOR_CERTAINTY = 100
_FIRST_LOOKS = 30  # rows, of which the first or second rules out a real cell
_LAGS = (1, 3, 10, 30)  # in rows; the longer ones average noise out, and forgive signals that are read apart

_LARGEST_STEPS = 0.98  # those above this quantile are cut back to it, so that a glitch or a knee decides nothing
_TOLERANCE_V = 0.0011  # a summary and its cells are each rounded to a millivolt
_SUMMARIES: dict[str, Callable[..., Floats]] = {
    "minimum": np.min,
    "maximum": np.max,
    "mean": np.mean,
    "median": np.median,
    "spread": np.ptp,
    "sum": np.sum,
}


def step_agreement(signal: Floats, voltage: Floats) -> float:
    """The size of the correlation of their steps, less two standard errors. It is 0 where one of them stands still."""
    known = np.isfinite(signal) & np.isfinite(voltage)
    signal, voltage, best = signal[known], voltage[known], 0.0
    for lag in _LAGS:
        if len(signal) >= FEWEST_ROWS * lag:
            one, other = _steps(signal, lag), _steps(voltage, lag)
            if scale := np.sqrt((one @ one) * (other @ other)):
                best = max(best, abs(one @ other) / scale - 2 * np.sqrt(lag / len(one)))
    return best


def summary_of(values: Floats, cells_v: Floats) -> str | None:
    """Which summary of the cells [row, cell] these values are, if any. Cells that read alike can show none."""
    rows = np.isfinite(values) & np.isfinite(cells_v).all(axis=1)
    values, cells_v = values[rows], cells_v[rows]
    if cells_v.shape[1] < 2 or len(values) < 3:
        return None
    apart = np.ptp(cells_v, axis=1) > 2 * _TOLERANCE_V
    for name, summary in _SUMMARIES.items():
        error_v = np.abs(values - summary(cells_v, axis=1))
        if name == "sum" and np.mean(error_v < 0.02 * values) > 0.95:
            return name
        tolerance_v = _TOLERANCE_V if name in ("mean", "spread") else _TOLERANCE_V / 2
        if apart.mean() > 0.2 and np.mean(error_v[apart] < tolerance_v) > 0.95:
            return name
    return None


def certain_summary_of(values: Floats, cells_v: Floats) -> str | None:
    """The same, for a column that is numbered like a cell. It must follow the summary as no cell with noise could."""
    if cells_v.shape[1] < 3:
        return None
    for row in range(0, len(values), len(values) // _FIRST_LOOKS + 1):
        value, row_v = float(values[row]), cells_v[row].tolist()
        off_the_mean = 1.01 * _TOLERANCE_V < abs(value - sum(row_v) / len(row_v)) < np.inf
        if off_the_mean and value not in (min(row_v), max(row_v)):
            return None
    rows = np.isfinite(values) & np.isfinite(cells_v).all(axis=1)
    values, cells_v = values[rows], cells_v[rows]
    if len(values) < _ROWS_FOR_CERTAINTY:
        return None
    for name in ("minimum", "maximum"):
        if (values == _SUMMARIES[name](cells_v, axis=1)).all():  # and no one cell is its twin
            return name if (cells_v == values[:, None]).mean(axis=0).max() < 0.9 else None
    mean_v = cells_v.mean(axis=1)
    if np.ptp(values - mean_v) < _TOLERANCE_V and np.abs(values - mean_v).max() < _TOLERANCE_V:
        noise_v = np.abs(np.diff(cells_v - mean_v[:, None], axis=0)).mean()
        return "mean" if noise_v > _TOLERANCE_V / 2 else None
    return None


def _steps(values: Floats, lag: int) -> Floats:
    """From the mean of `lag` rows to that of the next."""
    if lag > 1:
        values = np.convolve(values, np.full(lag, 1 / lag), "valid")
    steps = values[lag:] - values[:-lag]
    sizes = np.abs(steps[steps != 0])
    largest = np.quantile(sizes, _LARGEST_STEPS) if len(sizes) else 0.0
    return np.clip(steps, -largest, largest)
