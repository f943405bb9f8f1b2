"""From each window's OCV to an SOC with a variance, and its fusion with the count (Shi et al. 2026, eqs. 13-26)."""

from dataclasses import replace

import numpy as np

from lfpcore.arrays import Floats, Floats32
from lfpcore.estimators.common.curves import blend_curve, bounded, branches_of, ocv_error_v, slope_at, soc_at
from lfpcore.estimators.common.fusion import (
    GAIN,
    MEASUREMENT_VARIANCE,
    RESULTS,
    Belief,
    estimate_of,
    fuse,
    opening_belief,
    predict,
    record,
)
from lfpcore.estimators.common.ticks import Ticks, ticks_of
from lfpcore.estimators.fisher.identify import identify
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.state import State
from lfpcore.kernels import kernel

PROCESS_VARIANCE_PER_S = 2e-4 / (3600.0 * 1.2) ** 2  # the authors', for their 1.2 Ah cell
PLATEAU_STD = 0.15  # an OCV that is wrong on a plateau still puts the cell on that plateau


def estimate(day: Day, state: State) -> Estimate:
    ticks = ticks_of(day)
    windows = identify(day, state, ticks)
    belief = opening_belief(day, ticks, state)
    results = ticks.results(len(belief.soc), RESULTS)
    _fuse(
        belief,
        ticks,
        windows.ocv_v,
        windows.ocv_variance,
        windows.hysteresis,
        windows.lag_soc,
        branches_of(day),
        ocv_error_v(day.model),
        results,
    )
    saved = State(windows.state.pack, windows.state.cells | belief._asdict())
    ocv_variance = windows.ocv_variance[np.searchsorted(windows.rows, day.report_rows)]
    return replace(estimate_of(day, ticks, results, saved), fisher_information=1.0 / ocv_variance.astype(np.float64))


@kernel
def _fuse(
    belief: Belief,
    ticks: Ticks,
    ocv_v: Floats32,
    ocv_variance: Floats32,
    hysteresis: Floats,
    lag_soc: Floats,
    ocv_map: Floats,
    ocv_error_v: float,
    results: Floats,
) -> None:
    soc, variance, bias = belief
    curve = np.empty(ocv_map.shape[1])
    for tick in range(len(ticks.slot)):
        slot = ticks.slot[tick]
        predict(belief, ticks, tick, PROCESS_VARIANCE_PER_S)
        blend_curve(ocv_map, hysteresis[tick], curve)
        for cell in range(len(soc)):
            measured_soc = bounded(soc_at(curve, ocv_v[tick, cell]) + lag_soc[tick])  # eq. 13
            soc_per_v = 1.0 / slope_at(curve, soc[cell] - lag_soc[tick])
            measured_variance = soc_per_v**2 * ocv_variance[tick, cell]  # eq. 21
            measured_bias = min(soc_per_v * ocv_error_v, PLATEAU_STD)
            # The paper updates every second, so a tick stands for as many updates as it has seconds.
            tick_variance = measured_variance / ticks.duration_s[tick]
            soc[cell], variance[cell], bias[cell], gain = fuse(
                soc[cell], variance[cell], bias[cell], measured_soc, tick_variance, measured_bias
            )
            results[MEASUREMENT_VARIANCE, slot, cell], results[GAIN, slot, cell] = measured_variance, gain
        record(results, slot, belief)
