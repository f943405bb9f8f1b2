"""The five-minute signals that let a reader check a claim without the raw files."""

import numpy as np

from lfpcore.arrays import Floats32
from lfpcore.health.evidence import Columns, Evidence
from lfpcore.health.ids import repeated
from lfpcore.medians import median
from lfpcore.telemetry.log import MICROSECONDS


def histories(evidence: Evidence) -> dict[str, Columns]:
    log, rows, string = evidence.day.log, evidence.day.report_rows, evidence.smoothed.string
    voltage_v = _voltage_at_reports(evidence)
    pack = {
        "timestamp": log.time_us[rows],
        "current_a": np.where(evidence.day.steps.gap[rows], log.current_a[rows], evidence.day.steps.current_a[rows]),
        "median_voltage_v": median(voltage_v.astype(np.float64)),
        "soc": string.soc,
        "soc_std": string.soc_std,
        "coulomb_soc": median(evidence.counted.soc),
        "bms_soc": evidence.bms_soc,
    }
    if log.has_temperature:
        pack["temperature_c"] = evidence.day.steps.temperature_c[rows]
    cells = {
        "cell_id": repeated(log.cell_ids, len(rows)),
        "timestamp": np.tile(log.time_us[rows], evidence.cells),
        "voltage_v": voltage_v.T.ravel(),
    }
    return {"pack_history": pack, "voltage_history": cells}


def _voltage_at_reports(evidence: Evidence) -> Floats32:
    """[report, cell]. Where voltages are written less often than the current, the next row that has any serves."""
    log, rows = evidence.day.log, evidence.day.report_rows
    voltage_v = log.voltage_v[rows]
    for report in np.flatnonzero(np.isnan(voltage_v).all(axis=1)) if np.isnan(voltage_v).any() else ():
        end = np.searchsorted(log.time_us, log.time_us[rows[report]] + 60 * MICROSECONDS)
        next_v = log.voltage_v[rows[report] : end]
        voltage_v[report] = next_v[np.argmin(np.isnan(next_v).all(axis=1))]
    return voltage_v
