"""Notice a wrong sign, unit or capacity. Each test asks for evidence that no healthy pack can give."""

import math

import numpy as np

from lfpcore.arrays import Floats32, Ints
from lfpcore.telemetry.cleaning.mean_cell import FEWEST_SAMPLES, HIGHEST_LFP_V, LARGEST_OFFSET_C_RATE, MeanCell
from lfpcore.telemetry.cleaning.sign import current_sign, is_unsigned
from lfpcore.telemetry.cleaning.voltages import HIGHEST_V, LOWEST_V
from lfpcore.telemetry.problems import Kind, UnusableDayError

HIGHEST_C_RATE = 100.0
SHARE_OF_GLITCHES = 0.01  # more absurd currents than this are a matter of units

_MISSING_CODES_V = np.array([65535, 65534, 65.535, 65.534, 6553.5, 655.35, 32767, 32.767, 255], np.float32)
_NAME_THE_DIRECTION = "Name the column that tells charge from discharge as `direction` under [sources.columns]."
NO_SIGN = (
    "The current seems to have no sign: the voltage rises under it at some times and falls at others. "
    + _NAME_THE_DIRECTION
)
_WIDEST_RATIO_BY_BMS = 6.0  # between the capacity that the BMS counts on and the stated one

# An LFP cell at rest holds under a third below the first. It is full above the others, at rest and on a gentle charge.
_EMPTY_V, _FULL_AT_REST_V, _FULL_ON_CHARGE_V = 3.25, 3.38, 3.55
_COLD_DROP_V_PER_C_RATE = 0.6
_GENTLE_C_RATE, _GENTLE_PEAK_C_RATE, _GENTLE_FOR_S = 0.25, 0.5, 900.0
_LEAST_END_TO_END = 0.125  # of the stated capacity


def require_volts(voltage_v: Floats32) -> None:
    sample = voltage_v[:: len(voltage_v) // 200 + 1].ravel()
    if np.count_nonzero((sample > LOWEST_V) & (sample < HIGHEST_V)) > 0.2 * len(sample):
        return
    sample = sample[(sample > 0) & np.isfinite(sample) & ~np.isin(sample, _MISSING_CODES_V)]
    if len(sample) == 0 or np.mean((sample > LOWEST_V) & (sample < HIGHEST_V)) > 0.2:
        return
    typical = float(np.median(sample))
    if 1000 <= typical < 1000 * HIGHEST_V:
        cause = 'look like mV; set voltage = "mV" under [sources.units]'
    elif 0.001 <= typical < HIGHEST_V / 1000:
        cause = 'look like V that were read as mV; set voltage = "V" under [sources.units]'
    else:
        cause = "are not those of one cell; check `voltage` under [sources.columns] and its unit under [sources.units]"
    raise UnusableDayError(Kind.WRONG_UNIT, f"Cell voltages of about {typical:.4g} {cause}.")


def require_plausible(mean_cell: MeanCell, capacity_ah: float | None, one_way_ah: float = 0.0) -> None:
    """`one_way_ah` has flowed, up to this day's end, since the current last changed its sign."""
    if not len(mean_cell.time_s):
        return
    absurd_a = HIGHEST_C_RATE * (capacity_ah or np.inf)
    if mean_cell.peak_a > absurd_a and np.mean(np.abs(mean_cell.current_a) > absurd_a) > SHARE_OF_GLITCHES:
        raise UnusableDayError(
            Kind.WRONG_UNIT,
            f"Currents reach {mean_cell.peak_a:.4g} A for {capacity_ah:g} Ah, which looks like mA; "
            'set the unit with current = "mA" under [sources.units], or correct the capacity.',
        )
    if is_unsigned(mean_cell, capacity_ah):
        raise UnusableDayError(Kind.INVERTED_CURRENT, NO_SIGN)
    if current_sign(mean_cell, capacity_ah) < 0:
        raise UnusableDayError(
            Kind.INVERTED_CURRENT,
            "The sign of the current looks inverted: the voltage falls when the pack is said to charge. If positive "
            'means discharge in these files, set positive_current = "discharge" under [[sources]]; if that is set '
            "already, remove it.",
        )
    if capacity_ah and len(mean_cell.time_s) >= FEWEST_SAMPLES:
        _require_fitting_size(mean_cell, capacity_ah)
    if capacity_ah and abs(one_way_ah) > 2 * capacity_ah:
        raise UnusableDayError(
            Kind.INVERTED_CURRENT,
            f"The current seems to have no sign: {abs(one_way_ah):.4g} Ah have flowed one way over the pack's days, "
            f"and none back. {_NAME_THE_DIRECTION}",
        )


def capacity_by_bms(mean_cell: MeanCell) -> float | None:
    """The Ah for 100 points of BMS SOC, if that follows the count closely. A cross-check, and never an estimate."""
    if mean_cell.bms_soc is None:
        return None
    rows = mean_cell.longest_segment
    rows = rows[~np.isnan(mean_cell.bms_soc[rows])]
    soc, charge_ah = mean_cell.bms_soc[rows], mean_cell.charge_ah[rows]
    if len(rows) < 10 or (swing := soc.max() - soc.min()) < 0.1 or np.abs(soc[1:] - soc[:-1]).max() > 0.3 * swing:
        return None
    soc, charge_ah = soc - soc.sum() / len(rows), charge_ah - charge_ah.sum() / len(rows)
    soc_norm, charge_norm_ah = math.sqrt(soc @ soc), math.sqrt(charge_ah @ charge_ah)
    return charge_norm_ah / soc_norm if abs(soc @ charge_ah) > 0.97 * soc_norm * charge_norm_ah else None


def _require_fitting_size(mean_cell: MeanCell, capacity_ah: float) -> None:
    rows = mean_cell.longest_segment
    charge_ah = mean_cell.charge_ah[rows]
    moved_ah = swing_ah = charge_ah.max() - charge_ah.min()
    if moved_ah > 2 * capacity_ah:  # a sensor's offset counts up, and is no evidence
        offsets_a = np.linspace(-1, 1, 21) * LARGEST_OFFSET_C_RATE * capacity_ah
        swing_ah = np.ptp(charge_ah - offsets_a[:, None] * mean_cell.time_s[rows] / 3600, axis=1).min()
    by_bms_ah = capacity_by_bms(mean_cell)
    if swing_ah > 2 * capacity_ah:
        evidence = f"{moved_ah:.4g} Ah flowed one way"
    elif by_bms_ah and not 1 / _WIDEST_RATIO_BY_BMS < by_bms_ah / capacity_ah < _WIDEST_RATIO_BY_BMS:
        evidence = f"current and BMS SOC point to about {by_bms_ah:.3g} Ah"
    elif moved_ah < _LEAST_END_TO_END * capacity_ah and _went_from_end_to_end(mean_cell, rows, capacity_ah):
        evidence = f"the cells went between low and full on {moved_ah:.3g} Ah"
    else:
        return
    fix = "check the capacity (--capacity-ah, or capacity_ah in fleet.toml) and `current` under [sources.units]"
    if swing_ah > 50 * capacity_ah or (by_bms_ah or 0) > 300 * capacity_ah:
        fix = 'the current looks like mA, so set the unit current = "mA" under [sources.units], or correct the capacity'
    raise UnusableDayError(
        Kind.WRONG_CAPACITY, f"A capacity of {capacity_ah:g} Ah cannot be right, as {evidence}; {fix}."
    )


def _went_from_end_to_end(mean_cell: MeanCell, rows: Ints, capacity_ah: float) -> bool:
    """Were the capacity right, a load that is gentle for it would leave the voltage near the OCV."""
    time_s, level_v, current_a = mean_cell.time_s[rows], mean_cell.level_v[rows], mean_cell.current_a[rows]
    moved_ah = np.append(0.0, np.cumsum(np.abs(np.diff(mean_cell.charge_ah[rows]))))
    lately_a = (moved_ah - np.interp(time_s - _GENTLE_FOR_S, time_s, moved_ah)) * 3600 / _GENTLE_FOR_S
    gentle = (lately_a < _GENTLE_C_RATE * capacity_ah) & (np.abs(current_a) < _GENTLE_PEAK_C_RATE * capacity_ah)
    not_charging = current_a < 0.05 * mean_cell.peak_a
    full = gentle & (level_v > np.where(not_charging, _FULL_AT_REST_V, _FULL_ON_CHARGE_V))
    # The first samples may still show an earlier load, unless a charge has begun since.
    drop_v = _COLD_DROP_V_PER_C_RATE * np.maximum(lately_a, np.abs(current_a)) / capacity_ah
    empty = gentle & (level_v + drop_v < _EMPTY_V) & ((time_s - time_s[0] > _GENTLE_FOR_S) | ~not_charging)
    # A cell near one end swings widely on very little charge, but never lingers on the plateau.
    on_plateau = (level_v + drop_v > _EMPTY_V) & (level_v < _FULL_ON_CHARGE_V)
    crossed = np.abs(np.diff(moved_ah))[on_plateau[1:]].sum() > 0.3 * moved_ah[-1] > 0
    return bool(full.any() and empty.sum() > 1 and crossed and level_v.max() < HIGHEST_LFP_V)
