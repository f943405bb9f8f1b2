"""Notice a wrong sign, unit or capacity. Each test asks for evidence that no healthy pack can give."""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats, Floats32, Ints
from lfpcore.telemetry.log import MICROSECONDS
from lfpcore.telemetry.problems import Kind, UnusableDayError
from lfpcore.telemetry.voltages import HIGHEST_V, LOWEST_V

GAP_S = 300.0

_MISSING_CODES_V = np.array([65535, 65534, 65.535, 65.534, 6553.5, 655.35, 32767, 32.767, 255], np.float32)
HIGHEST_C_RATE = 100.0
_RESTING_C_RATE = 0.02
_FEWEST_SAMPLES = 30
_CERTAIN_DRIFT_V = 0.1
_PLATEAU_V = 3.3
_EMPTY_V, _FULL_V, _HIGHEST_LFP_V = 3.1, 3.38, 3.8  # at rest; under 15 % and over 95 % of an LFP cell


@dataclass(frozen=True)
class Trace:
    """A string in short. Arrays are [sample], of the samples with both a current and a voltage."""

    time_s: Floats
    current_a: Floats
    level_v: Floats  # the cells' mean
    rise_v: Floats  # its change since the sample before
    charge_ah: Floats  # counted from the first sample; nothing is counted across a gap
    stretch: Ints  # the number of gaps so far
    bms_soc: Floats | None


def trace_of(time_us: Ints, current_a: Floats, level_v: Floats, rise_v: Floats, bms_soc: Floats | None) -> Trace:
    known = ~np.isnan(current_a + level_v)
    rows = slice(None) if known.all() else known
    time_s, current_a = (time_us[rows] - time_us[0]) / MICROSECONDS, current_a[rows]
    steps_s = np.diff(time_s, prepend=time_s[:1])
    gap = steps_s > GAP_S
    charge_ah = np.cumsum(np.where(gap, 0.0, current_a * steps_s)) / 3600
    soc = None if bms_soc is None else bms_soc[rows]
    return Trace(time_s, current_a, level_v[rows], rise_v[rows], charge_ah, np.cumsum(gap), soc)


def require_volts(voltage_v: Floats32) -> None:
    sample = voltage_v[:: len(voltage_v) // 200 + 1].ravel()
    sample = sample[(sample > 0) & np.isfinite(sample) & ~np.isin(sample, _MISSING_CODES_V)]
    if len(sample) == 0 or np.mean((sample > LOWEST_V) & (sample < HIGHEST_V)) > 0.2:
        return
    typical = float(np.median(sample))
    if 1000 <= typical < 5000:
        cause = 'look like mV; set voltage = "mV" under [sources.units]'
    elif 0.001 <= typical < 0.005:
        cause = 'look like V that were read as mV; set voltage = "V" under [sources.units]'
    else:
        cause = "are not those of one cell; check `voltage` under [sources.columns] and its unit under [sources.units]"
    raise UnusableDayError(Kind.WRONG_UNIT, f"Cell voltages of about {typical:.4g} {cause}.")


def require_plausible(trace: Trace, capacity_ah: float | None) -> None:
    if len(trace.time_s) < _FEWEST_SAMPLES:
        return
    if current_sign(trace, capacity_ah) < 0:
        raise UnusableDayError(
            Kind.INVERTED_CURRENT,
            "The sign of the current looks inverted: the voltage falls when the pack is said to charge. If positive "
            'means discharge in these files, set positive_current = "discharge" under [[sources]]; if that is set '
            "already, remove it.",
        )
    if capacity_ah:
        _require_fitting_size(trace, capacity_ah)


def current_sign(trace: Trace, capacity_ah: float | None = None) -> int:
    """1 if a positive current charges, -1 if it discharges, and 0 if the samples cannot tell.

    There are two witnesses: the voltage jumps with a step of the current, and drifts with a lasting one.
    """
    if len(trace.time_s) < _FEWEST_SAMPLES or np.abs(trace.current_a).max() <= _RESTING_C_RATE * (capacity_ah or 0):
        return 0
    agreement, steps, clear = _step_vote(trace)
    certainty = abs(agreement) * np.sqrt(steps)  # in standard deviations of a fair coin
    if certainty > 10 and abs(agreement) > 0.8:
        return int(np.sign(agreement))
    drift_v, settles = _drift(trace)
    sign = int(np.sign(drift_v))
    if agreement * sign > 0.2 and (certainty > 3.5 or (clear and abs(agreement) > 0.6 and abs(drift_v) > 0.01)):
        return sign
    contradicted = agreement * sign < 0 and (clear or certainty > 2)
    return sign if abs(drift_v) > _CERTAIN_DRIFT_V and not settles and not contradicted else 0


def _step_vote(trace: Trace) -> tuple[float, int, bool]:
    """From -1 to 1, how the voltage follows large steps; their number; and whether its jumps stand out of the noise."""
    steps_a = np.diff(trace.current_a) * (trace.stretch[1:] == trace.stretch[:-1])
    sizes_a = np.abs(steps_a)
    rows = np.flatnonzero(sizes_a > max(0.25 * sizes_a.max(), 0.1 * np.abs(trace.current_a).max()))
    if not len(rows):
        return 0.0, 0, False
    jumps_v = trace.rise_v[rows + 1] * np.sign(steps_a[rows])
    noise_v = max(float(np.median(np.abs(trace.rise_v[:: len(steps_a) // 2000 + 1]))), 0.0005)
    agreement = float(np.average(np.sign(jumps_v), weights=sizes_a[rows]))
    return agreement, len(rows), bool(abs(np.median(jumps_v)) > 6 * noise_v)


def _drift(trace: Trace) -> tuple[float, bool]:
    """∫I dV over the largest I, and whether the voltage merely settles, as at rest under a sensor's offset.

    The resistance's share of the integral cancels; what is left, the OCV's and the relaxation's, is positive.
    """
    _, starts = np.unique(trace.time_s[:: (every := len(trace.time_s) // 5000 + 1)] // 120, return_index=True)
    starts *= every
    counts = np.diff(starts, append=len(trace.time_s))
    current_a, course_v = (np.add.reduceat(x, starts) / counts for x in (trace.current_a, np.cumsum(trace.rise_v)))
    joined = np.diff(trace.stretch[starts]) == 0
    joined[:2] = False  # the day may begin in the recovery from an earlier load
    peak_a = np.abs(current_a).max()
    if peak_a == 0 or not joined.any():
        return 0.0, False
    drift_v = float(((current_a[1:] + current_a[:-1]) / 2 * np.diff(course_v))[joined].sum() / peak_a)
    off_plateau_v = np.abs(trace.level_v[starts] - _PLATEAU_V)
    return drift_v, bool(off_plateau_v[2:].max() < off_plateau_v[2] + 0.05)


def capacity_by_bms(trace: Trace) -> float | None:
    """The Ah for 100 points of BMS SOC, if that follows the count closely. A cross-check, and never an estimate."""
    if trace.bms_soc is None:
        return None
    rows = _longest_stretch(trace)
    rows = rows[~np.isnan(trace.bms_soc[rows])]
    soc, charge_ah = trace.bms_soc[rows], trace.charge_ah[rows]
    if len(rows) < 10 or np.ptp(soc) < 0.1 or np.ptp(charge_ah) == 0 or np.abs(np.diff(soc)).max() > 0.3 * np.ptp(soc):
        return None
    return float(charge_ah.std() / soc.std()) if np.corrcoef(soc, charge_ah)[0, 1] > 0.97 else None


def _longest_stretch(trace: Trace) -> Ints:
    """About a thousand of its samples."""
    rows = np.flatnonzero(trace.stretch == np.bincount(trace.stretch).argmax())
    return rows[:: len(rows) // 1000 + 1]


def _require_fitting_size(trace: Trace, capacity_ah: float) -> None:
    fix = "check the capacity (--capacity-ah, or capacity_ah in fleet.toml) and `current` under [sources.units]"
    if np.mean(np.abs(trace.current_a) > HIGHEST_C_RATE * capacity_ah) > 0.01:
        raise UnusableDayError(
            Kind.WRONG_UNIT,
            f"Currents reach {np.abs(trace.current_a).max():.4g} A for {capacity_ah:g} Ah, which looks like mA; "
            'set current = "mA" under [sources.units], or correct the capacity.',
        )
    rows = _longest_stretch(trace)
    time_s, charge_ah = trace.time_s[rows], trace.charge_ah[rows]
    # An offset of the sensor counts up steadily, even to a tenth of the capacity an hour, and is no evidence.
    hours = (time_s - time_s[0]) / 3600
    offsets_a = np.linspace(-0.1, 0.1, 21) * capacity_ah
    swing_ah = np.ptp(charge_ah - offsets_a[:, None] * hours, axis=1).min()
    by_bms_ah = capacity_by_bms(trace)
    if swing_ah > 2 * capacity_ah:
        evidence = f"{np.ptp(charge_ah):.4g} Ah flowed one way"
    elif by_bms_ah and not 1 / 6 < by_bms_ah / capacity_ah < 6:
        evidence = f"current and BMS SOC point to about {by_bms_ah:.3g} Ah"
    elif _went_from_end_to_end(trace, rows, capacity_ah) and np.ptp(charge_ah) < 0.14 * capacity_ah:
        evidence = f"the cells went between empty and full on {np.ptp(charge_ah):.3g} Ah"
    else:
        return
    if swing_ah > 50 * capacity_ah or (by_bms_ah or 0) > 300 * capacity_ah:
        fix = 'the current looks like mA, so set current = "mA" under [sources.units], or correct the capacity'
    raise UnusableDayError(
        Kind.WRONG_CAPACITY, f"A capacity of {capacity_ah:g} Ah cannot be right, as {evidence}; {fix}."
    )


def _went_from_end_to_end(trace: Trace, rows: Ints, capacity_ah: float) -> bool:
    """A voltage proves a cell full only if no charging current lifts it, and empty only if no load pulls it down."""
    level_v, current_a = trace.level_v[rows], trace.current_a[rows]
    slight_a = 0.05 * np.abs(current_a).max()
    step_s = np.ptp(trace.time_s[rows]) / len(rows)
    full = (level_v > _FULL_V) & (current_a < slight_a)
    empty = (level_v < _EMPTY_V) & (current_a > -slight_a)
    was_full = full[0] or step_s * full.sum() >= 60
    was_empty = step_s * empty.sum() >= 60 or ((level_v < 2.6) & (current_a > -0.25 * capacity_ah)).any()
    return bool(was_full and was_empty and level_v.min() < 3.0 and 3.45 < level_v.max() < _HIGHEST_LFP_V)
