"""From a pack-day's raw rows to its PackLog, and an account of all that was changed on the way."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, SupportsInt

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.config.sources import Source
from lfpcore.telemetry.alignment.channels import Channels
from lfpcore.telemetry.alignment.conflicts import require_one_course
from lfpcore.telemetry.alignment.derived import with_derived
from lfpcore.telemetry.alignment.merge import merge
from lfpcore.telemetry.alignment.on_change import held_values
from lfpcore.telemetry.alignment.silences import Filled, fill_silences
from lfpcore.telemetry.cleaning.balancing import mask_balancing_shifts, mask_unreported_shifts
from lfpcore.telemetry.cleaning.counter import running_count
from lfpcore.telemetry.cleaning.dropouts import bridge_current
from lfpcore.telemetry.cleaning.false_currents import false_currents
from lfpcore.telemetry.cleaning.frozen import frozen_rows
from lfpcore.telemetry.cleaning.mean_cell import mean_cell_of
from lfpcore.telemetry.cleaning.plausibility import HIGHEST_C_RATE, SHARE_OF_GLITCHES, require_plausible, require_volts
from lfpcore.telemetry.cleaning.resolution import voltage_resolution_v
from lfpcore.telemetry.cleaning.sign import is_one_way, one_way_charge_ah
from lfpcore.telemetry.cleaning.spells import SUSPECT_FOR_S, mask_false_spells
from lfpcore.telemetry.cleaning.unrelated import require_related_current
from lfpcore.telemetry.cleaning.voltages import HIGHEST_V, mask_out_of_range, mask_spikes
from lfpcore.telemetry.cleaning.wrap import require_unwrapped
from lfpcore.telemetry.gaps import gaps_among, longest_step_s, steps_s_of
from lfpcore.telemetry.log import MICROSECONDS, FalseReadings, Memory, PackLog
from lfpcore.telemetry.problems import Kind, Problem, UnusableDayError, counted
from lfpcore.telemetry.rows import Rows

_SOC_JUMP = 0.05  # in one step, beyond what the current explains


@dataclass(frozen=True)
class PackDay:
    log: PackLog | None  # None if the day is set aside
    problems: tuple[Problem, ...]
    extra: dict[str, Floats] = field(default_factory=dict)
    memory: Memory = field(default_factory=dict)  # for the pack's next day
    one_way: bool = False  # the current never changed sign, so the day cannot show that it has one


def clean_day(
    pack_id: str,
    day: date,
    pieces: list[Rows],
    sources: set[Source],
    capacity_ah: float | None,
    checked: bool = True,
    memory: Memory | None = None,
) -> PackDay:
    """Join and clean one pack's day. `memory` is the day before's.

    Unless `checked`, a sign or a size that looks wrong is let through.
    """
    files, yesterday = sorted({rows.file for rows in pieces}), memory or {}
    checked = checked and all(source.check_plausibility for source in sources)
    unmatched = _unmatched(sources, {signal for rows in pieces for signal in rows.signals})
    try:
        held = held_values(pieces, _setting(sources, "on_change"), yesterday)
        merged = with_derived(merge([held.rows] if held else pieces), _setting(sources, "cells_in_series"))
        if checked and not any(source.columns.current or source.columns.power for source in sources):
            require_related_current(merged)
        filled = fill_silences(merged, held, capacity_ah, yesterday) if held else None
        cleaning = _Cleaning(Channels(filled.merged if filled else merged, files), sources, capacity_ah, yesterday)
        log, kept = cleaning.log(pack_id, checked, filled)
    except UnusableDayError as error:
        return set_aside(pack_id, day, error)
    problems = cleaning.problems + unmatched + _gaps(log.time_us) + _bms_soc_jumps(log, capacity_ah)
    return PackDay(
        log=log,
        problems=tuple(problem.model_copy(update={"pack_id": pack_id, "day": day}) for problem in problems),
        extra={name: values[kept] for name, values in cleaning.channels.extra().items()},
        memory=cleaning.memory | (filled.memory if filled else {}),
        one_way=cleaning.one_way,
    )


def set_aside(pack_id: str, day: date, error: UnusableDayError) -> PackDay:
    return PackDay(None, (error.problem.model_copy(update={"pack_id": pack_id, "day": day}),))


class _Cleaning:
    """The day's current and voltages, masked in place step by step. The voltages come first, to judge the current."""

    def __init__(self, channels: Channels, sources: set[Source], capacity_ah: float | None, yesterday: Memory) -> None:
        self.channels, self._sources, self._capacity_ah, self._yesterday = channels, sources, capacity_ah, yesterday
        self.problems, self.memory, self.one_way = channels.problems, Memory(), False
        self._time_us, self._voltage_v = channels.time_us, channels.voltage_v
        self._current_a, self._unread = channels.current_a(_setting(sources, "current_wraps_at"))
        self._current_is = _setting(sources, "current_is")
        self._bms_soc = channels.bms_soc()
        require_volts(self._voltage_v)
        self._course = mask_out_of_range(self._voltage_v)
        self._resolution_v = voltage_resolution_v(self._voltage_v)
        message = f"Voltages of 0 V, or of {HIGHEST_V:g} V and more, stand for no reading and were masked."
        self._note(Kind.OUT_OF_RANGE, self._course.masked, message, "voltage")
        missing = channels.voltage_rows * len(channels.cell_ids) - self._course.cells.sum() - self._course.masked
        self._note(Kind.MISSING_VALUES, missing, "Readings are missing.", "voltage")

    def log(self, pack_id: str, checked: bool, filled: Filled | None) -> tuple[PackLog, Bools]:
        """And the samples that it keeps."""
        channels, time_us, current_a = self.channels, self._time_us, self._current_a
        if checked:
            require_unwrapped(time_us, current_a, self._course, self._capacity_ah)
        self._mask_absurd_currents()
        false_readings = self._mask_false_voltages()
        frozen = np.zeros(len(time_us), bool)
        if not filled:  # its silences have been judged
            frozen = frozen_rows(time_us, current_a, self._course, self._capacity_ah, self._resolution_v)
        message = "All values stood still, as after a dropped link; those rows are treated as a gap."
        self._note(Kind.FROZEN, np.count_nonzero(frozen), message)
        false_zeros = self._mask_false_currents()
        self._require_sense(np.where(frozen, np.nan, current_a) if frozen.any() else current_a, checked)

        bridged = self._unread | np.isnan(current_a)
        bridge_current(time_us, current_a, self._course, false_zeros)
        balancing = self._mask_balancing()
        temperature_c, cell_temperature_c = channels.temperatures()
        sensor_ids, sensor_temperature_c = channels.sensors(cell_temperature_c)
        log = PackLog(
            pack_id=pack_id,
            cell_ids=channels.cell_ids,
            time_us=time_us,
            current_a=current_a,
            voltage_v=self._voltage_v,
            temperature_c=temperature_c,
            cell_temperature_c=cell_temperature_c,
            bms_soc=self._bms_soc,
            balancing=balancing,
            extremes_only=channels.extremes_only,
            cells_in_series=_setting(self._sources, "cells_in_series"),
            voltage_resolution_v=self._resolution_v,
            sensor_ids=sensor_ids,
            sensor_temperature_c=sensor_temperature_c,
            false_readings=false_readings,
            current_is=self._current_is,
            bridged=bridged if bridged.any() else None,
            held_overnight=bool(filled and filled.held_overnight),
        )
        log = log.rows(~frozen) if frozen.any() else log
        if (readings_ah := channels.counters_ah()) is not None:
            counter = running_count(log, readings_ah[~frozen], self._capacity_ah, self._yesterday)
            log = replace(log, counter_ah=counter.counter_ah)
            self.problems += counter.problems
            self.memory |= counter.memory
        return log, ~frozen

    def _note(self, kind: Kind, count: SupportsInt, message: str, channel: str | None = None) -> None:
        self.problems += counted(kind, count, message, channel)

    def _mask_absurd_currents(self) -> None:
        if self._capacity_ah:
            absurd = np.abs(self._current_a) > HIGHEST_C_RATE * self._capacity_ah
            if 0 < np.count_nonzero(absurd) <= max(SHARE_OF_GLITCHES * len(absurd), len(absurd) > 2):
                self._current_a[absurd] = np.nan
                self._note(Kind.SPIKE, absurd.sum(), f"Currents above {HIGHEST_C_RATE:g}C were masked.", "current")

    def _mask_false_voltages(self) -> tuple[FalseReadings, ...]:
        signals = self._time_us, self._current_a, self._voltage_v
        false_readings, memory = mask_false_spells(
            *signals, self._course, self.channels.cell_ids, self._resolution_v, self._capacity_ah, self._yesterday
        )
        self.memory |= memory
        for wrong in false_readings:
            message = (
                f"Cell {wrong.cell_id} read up to {wrong.error_v:+.2f} V off in spells, "
                f"{wrong.duration_s / 60:.0f} min in all, as no cell can; those readings were masked."
            )
            self._note(Kind.FALSE_READINGS, wrong.spells, message, "voltage")
        if false_readings:
            self._course = mask_out_of_range(self._voltage_v)
        if spikes := mask_spikes(*signals, self._course):
            message = "Single samples far from both of their neighbours, with no cause in the current, were masked."
            self._note(Kind.SPIKE, spikes, message, "voltage")
            self._course = mask_out_of_range(self._voltage_v)
        return false_readings

    def _mask_false_currents(self) -> Ints:
        """Returns the rows that read 0 under load."""
        now_s, dropped_out_s = self._time_us[0] / MICROSECONDS, float(self._yesterday.get("dropped_out_s", -np.inf))
        lately, is_mean = now_s - dropped_out_s < SUSPECT_FOR_S, self._current_is == "mean"
        false = false_currents(self._current_a, self._course, self._resolution_v, self._capacity_ah, is_mean, lately)
        if false.drops_out or lately:
            self.memory["dropped_out_s"] = np.array(now_s if false.drops_out else dropped_out_s)
        self._current_a[false.zeros] = self._current_a[false.spikes] = np.nan
        message = "The current read 0 while the voltage showed the load going on; those readings were masked."
        self._note(Kind.FALSE_READINGS, len(false.zeros), message, "current")
        message = "Spikes of current that did not move the voltage were masked."
        self._note(Kind.SPIKE, len(false.spikes), message, "current")
        return false.zeros

    def _require_sense(self, current_a: Floats, checked: bool) -> None:
        mean_cell = mean_cell_of(self._time_us, current_a, self._course, self._bms_soc, self._resolution_v)
        if len(self.channels.files) > 1 or len(self.channels.cell_ids) > 2:
            require_one_course(mean_cell, self.channels.files)
        self.one_way = is_one_way(mean_cell)
        one_way_ah = one_way_charge_ah(mean_cell, self._capacity_ah, float(self._yesterday.get("one_way_ah", 0.0)))
        self.memory["one_way_ah"] = np.array(one_way_ah)
        if checked:
            require_plausible(mean_cell, self._capacity_ah, one_way_ah)

    def _mask_balancing(self) -> Bools | None:
        if (balancing := self.channels.balancing()) is not None:
            masked = mask_balancing_shifts(self._voltage_v, balancing, self._course)
            message = (
                "Balancing was seen to shift the readings of a cell or its neighbours, which were masked meanwhile."
            )
        else:
            masked = mask_unreported_shifts(self._voltage_v, self._course)
            message = (
                "Cells stepped some millivolts aside and back, as balancing makes them, and were masked meanwhile."
            )
        self._note(Kind.BALANCING, masked, message, "voltage")
        return balancing


def _setting(sources: set[Source], key: str) -> Any:
    """What any of the pack's sources says. Should they differ, the choice does not depend on their order."""
    return max((value for source in sources if (value := getattr(source, key)) is not None), default=None)


def _unmatched(sources: set[Source], signals: set[str]) -> list[Problem]:
    """An optional signal that fleet.toml names and no file has: its name may be mistyped."""
    found = {signal.removeprefix("cell_") for signal in signals}
    return [
        Problem(kind=Kind.MISSING_SIGNAL, channel=key, message=f"No column matches `{key}` under [sources.columns].")
        for key in ("temperature", "bms_soc", "balancing")
        if key not in found and any(getattr(source.columns, key) for source in sources)
    ]


def _gaps(time_us: Ints) -> list[Problem]:
    steps_s = steps_s_of(time_us)
    gaps_s = steps_s[gaps_among(steps_s)]
    hours = gaps_s.sum() / 3600
    message = f"Gaps in the log add up to {hours:.1f} h; the charge that moved in them is unknown."
    return counted(Kind.GAP, len(gaps_s), message)


def _bms_soc_jumps(log: PackLog, capacity_ah: float | None) -> list[Problem]:
    if log.bms_soc is None:
        return []
    read = ~np.isnan(log.bms_soc)
    soc = log.bms_soc if read.all() else log.bms_soc[read]
    steps = np.abs(soc[1:] - soc[:-1])
    if not len(large := (steps > _SOC_JUMP).nonzero()[0]):
        return []
    [known] = read.nonzero()
    before, after = known[large], known[large + 1]
    steps_s = (log.time_us[after] - log.time_us[before]) / MICROSECONDS
    peak_a = np.nan_to_num(np.fmax(np.abs(log.current_a[before]), np.abs(log.current_a[after])))
    explained = (peak_a / capacity_ah if capacity_ah else 1.0) * steps_s / 3600
    jumps = steps[large][(steps_s <= longest_step_s(log.time_us)) & (steps[large] - explained > _SOC_JUMP)]
    message = f"The BMS SOC jumped, by up to {100 * jumps.max(initial=0):.0f} points; it is never used for capacity."
    return counted(Kind.BMS_SOC_JUMP, len(jumps), message, "bms_soc")
