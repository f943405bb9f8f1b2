"""Find the step in which voltages are written."""

import numpy as np

from lfpcore.arrays import Floats32

_FINE_V = 0.0005  # less than any BMS's noise
_DECIMAL_STEPS_V = np.array([0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001])
_READINGS = 1000  # to judge by
_FEWEST_LIKE_STEPS = 3


def voltage_resolution_v(voltage_v: Floats32) -> float:
    """0 if it is fine. Where the day shows few values, the coarsest decimal step that they all fit."""
    rows = voltage_v[:: len(voltage_v) * min(voltage_v.shape[1], 4) // _READINGS + 1]
    values_v = np.sort(rows[:, :: rows.size // _READINGS + 1], axis=None)
    steps_v = values_v[1:] - values_v[:-1]
    steps_v = steps_v[steps_v > 1e-6]
    if len(steps_v) and steps_v.min() < _FINE_V:
        return 0.0
    least_v = steps_v[steps_v < 1.5 * steps_v.min(initial=np.inf)]
    if len(least_v) >= _FEWEST_LIKE_STEPS:  # such as a converter's 4.88 mV, or a pack's 0.1 V over its cells
        return round(float(least_v.mean()), 5)
    multiples = values_v[~np.isnan(values_v), None] / _DECIMAL_STEPS_V
    fits = (np.abs(multiples - np.round(multiples)) * _DECIMAL_STEPS_V < 1e-5).all(axis=0)
    return float(_DECIMAL_STEPS_V[fits.argmax()]) if fits.any() and len(multiples) else 0.0
