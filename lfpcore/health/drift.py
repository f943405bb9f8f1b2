"""How far the Coulomb count and the BMS are from the best estimate, and the pack's own SOC and current offset."""

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.estimators.state import State
from lfpcore.health.evidence import SECONDS_PER_DAY, Columns, Evidence, Findings
from lfpcore.kernels import kernel
from lfpcore.medians import median
from lfpcore.telemetry.log import MICROSECONDS

_JUMP_SOC = 0.02  # in five minutes: a reset, not drift
_SHORTEST_DAYS = 1.0 / 24.0


def drifts(evidence: Evidence) -> Findings:
    day, smoothed, string = evidence.day, evidence.smoothed, evidence.smoothed.string
    time_days = day.log.time_us[day.report_rows] / (MICROSECONDS * SECONDS_PER_DAY)
    count_error = evidence.counted.soc - smoothed.soc
    count_variance = evidence.counted.soc_variance
    anchored = count_variance[1:] < 0.95 * count_variance[:-1]
    cells = {
        "coulomb_drift": count_error[-1],
        "coulomb_drift_per_day": _rate_per_day(time_days, count_error, anchored),
    }
    pack: Columns = {
        "last_timestamp": day.log.time_us[-1],
        "hours_logged": smoothed.blocks.duration_s.sum() / 3600.0,
        "soc": string.soc[-1],
        "soc_std": string.soc_std[-1],
        "coulomb_soc": median(evidence.counted.soc[-1]),
        "current_bias_a": string.current_bias_a,
        "current_bias_std_a": string.current_bias_std_a,
        "throughput_ah": evidence.throughput_ah,
        "cycles": evidence.pack_cycles,
    }
    if day.log.has_temperature:
        pack["temperature_c"] = day.steps.temperature_c.mean()
    if np.isfinite(string.last_anchor_s):
        pack["last_anchor"] = round(string.last_anchor_s * MICROSECONDS)
        pack["days_since_anchor"] = max(evidence.now_s - string.last_anchor_s, 0.0) / SECONDS_PER_DAY

    bms_soc = evidence.bms_soc
    [read] = np.isfinite(bms_soc).nonzero()
    if len(read):
        bms_error = bms_soc[read, None] - smoothed.soc[read]
        cells["bms_drift"] = bms_error[-1]
        cells["bms_drift_per_day"] = _rate_per_day(time_days[read], bms_error, np.zeros(bms_error[1:].shape, np.bool_))
        pack["bms_soc"] = bms_soc[read[-1]]
        pack["bms_soc_error"] = (bms_soc - string.soc)[read].sum() / len(read)
        pack["bms_soc_error_std"] = string.soc_std[read].sum() / len(read)
    return Findings(cells, pack, State())


@kernel
def _rate_per_day(time_days: Floats, error: Floats, reset: Bools) -> Floats:
    """[cell], the growth of `error` [report, cell] over the steps in which it was not `reset` [step, cell]."""
    growth, days = np.zeros(error.shape[1]), np.zeros(error.shape[1])
    for step in range(len(reset)):
        for cell in range(len(growth)):
            change = error[step + 1, cell] - error[step, cell]
            if abs(change) < _JUMP_SOC and not reset[step, cell]:
                growth[cell] += change
                days[cell] += time_days[step + 1] - time_days[step]
    for cell in range(len(growth)):
        growth[cell] = growth[cell] / days[cell] if days[cell] >= _SHORTEST_DAYS else np.nan
    return growth
