"""Signals that follow from others in a merged day: a current is made from the power, and a summary is no cell."""

from dataclasses import replace

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.telemetry.alignment.merge import Merged
from lfpcore.telemetry.cleaning.voltages import HIGHEST_V, LOWEST_V
from lfpcore.telemetry.log import LONGEST_STEP_S, MICROSECONDS
from lfpcore.telemetry.mapping.evidence import certain_summary_of, summary_of
from lfpcore.telemetry.problems import Kind, UnusableDayError, counted
from lfpcore.telemetry.rows import MEAN_CELL, Readings, Signal

_ROWS_TO_JUDGE = 250
_NO_CELL_V = 1.0  # a column that stays below is a spread, a dead cell or a dead channel


def with_derived(merged: Merged, cells_in_series: int | None = None) -> Merged:
    merged = _without_summaries(merged)
    if Signal.POWER in merged.signals and Signal.CURRENT not in merged.signals:
        merged = _with_current(merged, cells_in_series)
    return merged


def _without_summaries(merged: Merged) -> Merged:
    """Real cells can read alike for hours, so a column must stand out by its name, its level or its place at an end."""
    voltages = merged.signals.get(Signal.VOLTAGE)
    if voltages is None or len(voltages.labels) < 2:
        return merged
    sample_v = voltages.values[:: len(voltages.values) // _ROWS_TO_JUDGE + 1]
    unnumbered = np.array([label.isalpha() for label in voltages.labels])
    by_cell_v = sample_v.T.copy()
    suspect = (np.fmax.reduce(by_cell_v, axis=1) < _NO_CELL_V) | (np.fmin.reduce(by_cell_v, axis=1) > HIGHEST_V)
    suspect |= unnumbered & (2 * unnumbered.sum() <= len(unnumbered))
    [cells], summaries = (~suspect).nonzero(), {}
    for end, others in ((-1, slice(-1)), (0, slice(1, None))):
        while len(cells) and (summary := certain_summary_of(sample_v[:, cells[end]], sample_v[:, cells[others]])):
            summaries[cells[end]], cells = summary, cells[others]
    for column in np.flatnonzero(suspect) if len(cells) else ():
        is_mean = voltages.labels[column] == MEAN_CELL
        if summary := "mean" if is_mean else summary_of(sample_v[:, column], sample_v[:, cells]):
            summaries[column] = summary
    problems, kept = list(merged.problems), np.ones(len(suspect), bool)
    for column, summary in summaries.items():
        kept[column] = False
        message = f"'{voltages.labels[column]}' is the {summary} of the cells' voltages, and was not read as a cell."
        problems += counted(Kind.ASSUMPTION, 1, message, "voltage")
    if kept.all():
        return merged
    real = Readings(tuple(np.array(voltages.labels)[kept].tolist()), np.ascontiguousarray(voltages.values[:, kept]))
    return replace(merged, signals=merged.signals | {Signal.VOLTAGE: real}, problems=problems)


def _with_current(merged: Merged, cells_in_series: int | None) -> Merged:
    string_v, origin = _string_voltage(merged, cells_in_series)
    known = np.isfinite(string_v)
    if not known.any():
        raise UnusableDayError(
            Kind.MISSING_SIGNAL,
            "There is a power but no current, and no voltage of the whole string to divide it by; "
            "name one as `pack_voltage` under [sources.columns], or give `cells_in_series`.",
        )
    time_us, known_us = merged.time_us, merged.time_us[known]
    after = np.minimum(np.searchsorted(known_us, time_us), len(known_us) - 1)
    nearest_us = np.minimum(np.abs(known_us[after] - time_us), np.abs(known_us[np.maximum(after - 1, 0)] - time_us))
    string_v = np.where(
        nearest_us <= LONGEST_STEP_S * MICROSECONDS, np.interp(time_us, known_us, string_v[known]), np.nan
    )
    power = merged.signals[Signal.POWER]
    return replace(
        merged,
        signals=merged.signals | {Signal.CURRENT: Readings(power.labels, power.values / string_v[:, None])},
        reported=merged.reported | {Signal.CURRENT: merged.reported[Signal.POWER]},
        problems=merged.problems + counted(Kind.ASSUMPTION, 1, f"The current is the power over {origin}.", "current"),
    )


def _string_voltage(merged: Merged, cells_in_series: int | None) -> tuple[Floats, str]:
    """[time], and where it comes from. A cell that has no reading counts as the mean of the others."""
    summed_v, cells = np.full(len(merged.time_us), np.nan), 0
    if voltages := merged.signals.get(Signal.VOLTAGE) or (cells_in_series and merged.signals.get(Signal.EXTREMES)):
        valid = (voltages.values > LOWEST_V) & (voltages.values < HIGHEST_V)
        cells = cells_in_series or int((~np.isnan(voltages.values)).any(axis=0).sum())
        with np.errstate(invalid="ignore"):
            summed_v = cells * np.sum(voltages.values, axis=1, where=valid, dtype=float) / valid.sum(axis=1)
    if Signal.PACK_VOLTAGE not in merged.signals:
        return summed_v, f"the voltage of {cells} cells (`cells_in_series`, if the string has more)"
    string_v = merged.signals[Signal.PACK_VOLTAGE].values[:, 0].astype(float)
    sound = np.isfinite(string_v) & (string_v > 0)
    typical_v = np.median(string_v[sound]) if sound.any() else np.nan
    # The log may hold only some of the string's cells, but never more than all.
    ratio = typical_v / np.nanmedian(summed_v) if np.isfinite(summed_v).any() else 1.0
    if ratio < 0.9 or (ratio > 9 and abs(np.log10(ratio) - round(np.log10(ratio))) < 0.01):
        raise UnusableDayError(
            Kind.WRONG_UNIT,
            f"The string's voltage is {ratio:.3g} times the sum of its cells'; "
            "check `pack_voltage` under [sources.units].",
        )
    return np.where(np.abs(string_v / typical_v - 1) < 0.5, string_v, np.nan), "the string's voltage"
