"""Notice a wrong sign, unit or capacity. Each test asks for evidence that no healthy pack can give."""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats, Floats32, Ints
from lfpcore.telemetry.log import MICROSECONDS
from lfpcore.telemetry.problems import Kind, UnusableDayError
from lfpcore.telemetry.voltages import HIGHEST_V, LOWEST_V

GAP_S = 300.0

_MISSING_CODES_V = (65535.0, 65534.0, 65.535, 65.534, 6553.5, 655.35, 32767.0, 32.767, 255.0)
_HIGHEST_C_RATE = 100.0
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
    sample = sample[(sample > 0) & np.isfinite(sample) & ~np.isin(sample, np.float32(_MISSING_CODES_V))]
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
    if len(trace.time_s) < 10:
        return
    if current_sign(trace) < 0:
        raise UnusableDayError(
            Kind.INVERTED_CURRENT,
            "The sign of the current looks inverted: the voltage falls when the pack is said to charge. If positive "
            'means discharge in these files, set positive_current = "discharge" under [[sources]]; if that is set '
            "already, remove it.",
        )
    if capacity_ah:
        _require_fitting_size(trace, capacity_ah)


def current_sign(trace: Trace) -> int:
    """1 if a positive current raises the voltage, -1 if it lowers it, and 0 if the samples cannot tell."""
    steps_a = np.diff(trace.current_a) * (np.diff(trace.stretch) == 0)
    largest_a = np.abs(steps_a).max(initial=0.0)
    if largest_a > 0.2 * np.abs(trace.current_a).max(initial=0.0):
        # Each step is judged over a few samples, since voltage and current may be logged a sample apart.
        rows = np.flatnonzero(np.abs(steps_a) > 0.25 * largest_a)
        before, after = np.maximum(rows - 1, 0), np.minimum(rows + 2, len(steps_a))
        rise_v, rise_a = np.cumsum(trace.rise_v), trace.current_a[after] - trace.current_a[before]
        answer_v = (rise_v[after] - rise_v[before]) * np.sign(rise_a)
        answer_v = answer_v[(np.abs(rise_a) > 0.2 * largest_a) & (trace.stretch[after] == trace.stretch[before])]
        if len(answer_v):
            agreement = float(np.mean(np.sign(answer_v)))
            # Well clear of the noise, or else so many that chance is ruled out.
            noise_v = max(float(np.median(np.abs(trace.rise_v[:: len(rise_v) // 2000 + 1]))), 0.0005)
            clear = abs(np.median(answer_v)) > 8 * noise_v and (len(answer_v) > 1 or agreement == _drift_sign(trace))
            if abs(agreement) > 0.6 and (clear or abs(agreement) * np.sqrt(len(answer_v)) > 8):
                return int(np.sign(agreement))
            if len(answer_v) > 1 and agreement > 0:
                return 0
    return _drift_sign(trace, least_v=0.15)


def _drift_sign(trace: Trace, least_v: float = 0.02) -> int:
    """Under a steady load the voltage moves the way of the current. Recovery from an earlier load is over sooner."""
    peak_a = np.quantile(np.abs(trace.current_a[:: len(trace.time_s) // 2000 + 1]), 0.99)
    loaded = np.flatnonzero(np.abs(trace.current_a) > 0.5 * peak_a)
    if len(loaded) < 10:
        return 0
    run = max(np.split(loaded, np.flatnonzero(np.diff(loaded) > 1) + 1), key=len)
    run = run[trace.time_s[run] >= trace.time_s[run[0]] + 600]
    current_a = trace.current_a[run]
    if len(run) < 10 or np.ptp(current_a) > 0.2 * np.abs(current_a).mean() or np.ptp(trace.stretch[run]):
        return 0
    drift_v = float(trace.rise_v[run[1:]].sum())
    # A sensor's offset at rest is steady too; but at rest the voltage only ever settles towards the plateau.
    settles = abs(trace.level_v[run[-1]] - 3.3) < abs(trace.level_v[run[0]] - 3.3) and np.ptp(trace.level_v[run]) < 0.5
    if abs(drift_v) < least_v or (settles and least_v > 0.1):
        return 0
    return int(np.sign(drift_v * current_a[0]))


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
    if np.mean(np.abs(trace.current_a) > _HIGHEST_C_RATE * capacity_ah) > 0.01:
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
    elif _went_from_end_to_end(trace, rows) and np.ptp(charge_ah) < 0.14 * capacity_ah:
        evidence = f"the cells went between empty and full on {np.ptp(charge_ah):.3g} Ah"
    else:
        return
    if swing_ah > 50 * capacity_ah or (by_bms_ah or 0) > 300 * capacity_ah:
        fix = 'the current looks like mA, so set current = "mA" under [sources.units], or correct the capacity'
    raise UnusableDayError(
        Kind.WRONG_CAPACITY, f"A capacity of {capacity_ah:g} Ah cannot be right, as {evidence}; {fix}."
    )


def _went_from_end_to_end(trace: Trace, rows: Ints) -> bool:
    """A voltage proves a cell full only if no charging current lifts it, and empty only if no load pulls it down."""
    level_v, current_a = trace.level_v[rows], trace.current_a[rows]
    slight_a = 0.05 * np.abs(current_a).max()
    step_s = np.ptp(trace.time_s[rows]) / len(rows)
    full_s = step_s * np.count_nonzero((level_v > _FULL_V) & (current_a < slight_a))
    empty_s = step_s * np.count_nonzero((level_v < _EMPTY_V) & (current_a > -slight_a))
    return min(full_s, empty_s) >= 60 and level_v.min() < 3.0 and 3.45 < level_v.max() < _HIGHEST_LFP_V
