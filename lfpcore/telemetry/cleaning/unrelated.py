"""Notice a current that belongs to another device: it steps, the cells step, and never together."""

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.medians import median
from lfpcore.telemetry.alignment.merge import Merged
from lfpcore.telemetry.cleaning.voltages import HIGHEST_V, LOWEST_V
from lfpcore.telemetry.log import MICROSECONDS
from lfpcore.telemetry.problems import Kind, UnusableDayError
from lfpcore.telemetry.rows import Signal

_FEWEST_STEPS = 10
_CLEAR_STEP_V = 0.005
_CLEAR_OF_NOISE = 6.0
_MOST_CELLS = 5
_LAG_S = 60.0  # by which two signals of one logger may be read apart
_MOST_TOGETHER = 0.25  # of the voltage's steps, beyond those that chance brings


def require_related_current(merged: Merged) -> None:
    """Refuse a current that never steps together with the voltages.

    It takes several cells, as one channel can step by a fault of its own.
    """
    voltages = merged.signals.get(Signal.VOLTAGE) or merged.signals.get(Signal.EXTREMES)
    if voltages is None or len(voltages.labels) < 2 or Signal.CURRENT not in merged.signals:
        return
    if len(merged.time_us) <= 2 * _FEWEST_STEPS:
        return
    current_a = merged.signals[Signal.CURRENT].values[:, 0]
    cells_v = voltages.values[:, :: len(voltages.labels) // _MOST_CELLS + 1]
    with np.errstate(invalid="ignore"):  # an outage is infinite
        rise_v = cells_v[1:, 0] - cells_v[:-1, 0]
        sizes_v = np.abs(rise_v)
        if np.count_nonzero(sizes_v > _CLEAR_STEP_V) < _FEWEST_STEPS:
            return
        step_a = current_a[1:] - current_a[:-1]
        noise_v = median(np.fmax(sizes_v[:: len(sizes_v) // 200 + 1], 0.0))
        [large] = (sizes_v > max(_CLEAR_STEP_V, _CLEAR_OF_NOISE * noise_v)).nonzero()
        together = _finite(np.sign(rise_v[large]) * step_a[large])
        if len(large) < _FEWEST_STEPS or abs(together.sum()) > 0.8 * np.abs(together).sum() > 0:
            return
        cells_v = np.where((cells_v > LOWEST_V) & (cells_v < HIGHEST_V), cells_v, np.nan)
        steps_us = merged.time_us[1:] - merged.time_us[:-1]
        usual_step = steps_us <= 1.5 * (step_us := float(median(steps_us)))
        of_cells = _steps(cells_v.T.copy(), _CLEAR_STEP_V).all(axis=0) & usual_step
        of_current = _steps(current_a[None], 0.0)[0] & usual_step
        if of_current.sum() < _FEWEST_STEPS / 2 or of_cells.sum() < _FEWEST_STEPS:
            return
        # A missing current may have stepped.
        moves = ~(np.abs(step_a) < median(np.abs(step_a[of_current])) / 4)
    lag = min(int(np.ceil(_LAG_S * MICROSECONDS / step_us)), len(moves) // 2 - 1)
    near = np.convolve(moves, np.ones(2 * lag + 1), "same") > 0
    if near[of_cells].mean() < min(near.mean() + _MOST_TOGETHER, 0.5):
        raise UnusableDayError(
            Kind.MISSING_SIGNAL,
            f"The cells' voltages step {of_cells.sum()} times and the current does not step with them, so it seems to "
            "be another device's. Name the string's own, or confirm this one, as `current` under [sources.columns].",
        )


def _steps(values: Floats, least: float) -> Bools:
    """[channel, step]: those that stand out from the noise, the resolution and the steps beside them."""
    sizes = _finite(np.abs(values[:, 1:] - values[:, :-1]))
    resolution = np.where(sizes > 0, sizes, np.inf).min(axis=1) if least else 0.0
    around = np.concatenate([sizes[:, -1:], sizes, sizes[:, :1]], axis=1)
    clear = np.maximum(np.maximum(_CLEAR_OF_NOISE * median(sizes), 2.5 * resolution), least)
    return (sizes > clear[:, None]) & (sizes > 2 * np.maximum(around[:, :-2], around[:, 2:]))


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
