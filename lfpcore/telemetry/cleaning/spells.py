"""Find voltage channels that are wrong in spells, as when a sense wire makes and breaks contact.

A real cell leaves its siblings gradually, or with a step of the current, and in the direction of that current. So a
spell must begin and end abruptly, and show what no cell in a series string can do. One that a weak cell, a loose busbar
or an overcharge could cause is kept.
"""

from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats, Floats32, Ints
from lfpcore.kernels import kernel
from lfpcore.medians import median
from lfpcore.telemetry.cleaning.voltages import Course
from lfpcore.telemetry.gaps import gaps_among, steps_s_of
from lfpcore.telemetry.log import MICROSECONDS, FalseReadings, Memory

SUSPECT_FOR_S = 7 * 86400.0  # after a sensor has shown a fault, less evidence is asked of it

_JUMP_V = 0.06  # more than balancing shifts a reading
_SMALL_ERROR_V = 0.02
_LONE_JUMP_V = 0.1  # with no mirror image; between the samples of a slow log, a full cell moves further by itself
_SLOW_JUMP_V, _SLOW_STEP_S = 0.2, 150.0
_DIP_V = 0.25  # a soft short makes smaller ones
_AROUND, _CLEAR_OF_SKEW = 6, 6.0
_DEAD_BAND_C_RATE = 0.005  # a smaller current cannot explain a leap, whichever its sign
_FEWEST_CELLS = 3
_SPELL = "spell\t"


@dataclass(frozen=True)
class _Channel:
    """Arrays are [reading], of one cell."""

    cell: int
    rows: Ints
    own_v: Floats
    apart_v: Floats  # from the median cell
    current_a: Floats  # 0 at rest, and NaN if unknown
    least_v: Floats  # a jump into this reading that is too quick for a cell; infinite after a gap

    def is_clear(self, edge: int) -> bool:
        """The jump into this reading is too large to come from reading the cells in turn under a restless load."""
        around = slice(max(edge - _AROUND, 0), edge + _AROUND)
        steps_v = np.sort(np.abs(np.diff(self.own_v[around] - self.apart_v[around])))
        restless_v = steps_v[-2] if len(steps_v) > 1 else 0.0  # one step of the load alone is no restlessness
        return bool(abs(self.apart_v[edge] - self.apart_v[edge - 1]) > _CLEAR_OF_SKEW * restless_v)


@dataclass(frozen=True)
class _Spell:
    first: int  # of the channel's readings; 0 if it began before the day
    end: int  # their number if it lasts beyond the day
    base_v: float  # how far the cell truly is from the median


def mask_false_spells(
    time_us: Ints,
    current_a: Floats,
    voltage_v: Floats32,
    course: Course,
    cell_ids: tuple[str, ...],
    resolution_v: float,
    capacity_ah: float | None,
    memory: Memory,
) -> tuple[tuple[FalseReadings, ...], Memory]:
    """The memory has, for each channel that was wrong lately, when that was and the base of a spell still open."""
    recent = {
        name: last
        for name, last in memory.items()
        if name.startswith(_SPELL) and time_us[0] / MICROSECONDS - last[0] < SUSPECT_FOR_S
    }
    jump_v = _JUMP_V + 1.5 * resolution_v
    if len(cell_ids) < _FEWEST_CELLS:
        return (), recent
    leapt = _leapt(voltage_v, course.rise_v, np.flatnonzero(course.stepped), 0.6 * jump_v)
    if recent:
        leapt |= [_SPELL + cell_id in recent for cell_id in cell_ids]
    if not (suspects := np.flatnonzero(leapt).tolist()):
        return (), recent

    median_v = np.where(course.cells < _FEWEST_CELLS, np.nan, median(voltage_v))
    resting_a = _DEAD_BAND_C_RATE * (capacity_ah or np.fmax.reduce(np.abs(current_a)))
    load_a = np.where(np.abs(current_a) <= resting_a, 0.0, current_a)
    duration_s = steps_s_of(time_us)
    gap = gaps_among(duration_s)

    found, masks = [], []
    for cell in suspects:
        name, apart_v = _SPELL + cell_ids[cell], voltage_v[:, cell] - median_v
        if len(rows := np.flatnonzero(~np.isnan(apart_v))) < 2:
            continue
        wait_s = steps_s_of(time_us[rows])
        least_v = np.where(wait_s > _SLOW_STEP_S, _SLOW_JUMP_V, _LONE_JUMP_V) + 1.5 * resolution_v
        least_v[0] = np.inf
        if gap.any():
            least_v[1:][np.diff(np.cumsum(gap)[rows]) > 0] = np.inf
        channel = _Channel(
            cell, rows, voltage_v[rows, cell].astype(float), apart_v[rows].astype(float), load_a[rows], least_v
        )
        open_base_v = float(recent[name][1]) if name in recent else np.nan
        spells, mirror = _false_spells(channel, voltage_v, jump_v, open_base_v, name in recent)
        if mirror is not None:
            other_v = voltage_v[rows, mirror] - median_v[rows]
            spells = _with_mirrored(channel, spells, other_v, _SMALL_ERROR_V + resolution_v)
        if spells:
            mirror_id = None if mirror is None else cell_ids[mirror]
            found.append(_summary(cell_ids[cell], mirror_id, channel, spells, time_us, np.where(gap, 0.0, duration_s)))
            masks += [(rows[spell.first : spell.end], cell) for spell in spells]
            still_open = spells[-1].base_v if spells[-1].end == len(rows) else np.nan
            recent[name] = np.array([found[-1].last_us / MICROSECONDS, still_open])
    for rows, cell in masks:  # only now, since a mirror image needs both channels
        voltage_v[rows, cell] = np.nan
    wrong = {_SPELL + readings.cell_id for readings in found}
    return tuple(found), {name: last if name in wrong else last * [1, np.nan] for name, last in recent.items()}


def _false_spells(
    channel: _Channel, voltage_v: Floats32, jump_v: float, open_base_v: float, suspect: bool
) -> tuple[list[_Spell], int | None]:
    """And the neighbour that mirrors them. Once one spell is surely false, so is each that no current caused."""
    found = _spells(channel.own_v, channel.apart_v, jump_v, open_base_v)
    spells = [_Spell(int(first), int(end), base_v) for first, end, base_v in found]
    mirrors = [_mirror(channel, spell, voltage_v) for spell in spells]
    sure = [
        mirror is not None or (spell.first == 0 and not np.isnan(open_base_v)) or _is_impossible(channel, spell)
        for mirror, spell in zip(mirrors, spells, strict=True)
    ]
    suspect |= any(sure)
    false = [
        spell
        for spell, is_sure in zip(spells, sure, strict=True)
        if is_sure or (suspect and _is_uncaused(channel, spell))
    ]
    return false, next((mirror for mirror in mirrors if mirror is not None), None)


def _with_mirrored(channel: _Channel, spells: list[_Spell], other_v: Floats32, least_v: float) -> list[_Spell]:
    """A wire that is known to be loose also errs wherever else its two cells lie equally far to either side."""
    size_v = np.abs(channel.apart_v - other_v) / 2
    mirrored = (size_v > least_v) & (np.abs(channel.apart_v + other_v) < 0.3 * size_v)
    for spell in spells:
        mirrored[spell.first : spell.end] = False
    runs = np.flatnonzero(np.diff(mirrored, prepend=False, append=False)).reshape(-1, 2)
    return sorted(spells + [_Spell(first, end, 0.0) for first, end in runs.tolist()], key=lambda spell: spell.first)


def _edges(channel: _Channel, spell: _Spell) -> list[int]:
    """The readings that follow its two jumps, as far as the day has them."""
    return [edge for edge in (spell.first, spell.end) if 0 < edge < len(channel.rows)]


def _mirror(channel: _Channel, spell: _Spell, voltage_v: Floats32) -> int | None:
    """The neighbour that jumps as far the other way. One current cannot drive two cells in opposite directions."""
    cell = channel.cell
    edges = [edge for edge in _edges(channel, spell) if np.isfinite(channel.least_v[edge]) and channel.is_clear(edge)]
    after, before = channel.rows[edges], channel.rows[[edge - 1 for edge in edges]]
    own_v = voltage_v[after, cell] - voltage_v[before, cell]
    apart_v = channel.apart_v[edges] - channel.apart_v[[edge - 1 for edge in edges]]
    for other in (cell - 1, cell + 1):
        if edges and 0 <= other < voltage_v.shape[1]:
            other_v = voltage_v[after, other] - voltage_v[before, other]
            opposed = (own_v * other_v < 0) & (np.abs(other_v) > 0.5 * np.abs(apart_v))
            if (opposed & (np.abs(other_v - own_v + 2 * apart_v) < 0.25 * np.abs(apart_v))).any():
                return other
    return None


def _is_impossible(channel: _Channel, spell: _Spell) -> bool:
    """A single reading is left to the check for spikes."""
    first, end, current_a, least_v = spell.first, spell.end, channel.current_a, channel.least_v
    error_v = channel.apart_v[first:end] - spell.base_v
    if end - first < 2 or (not all(map(channel.is_clear, _edges(channel, spell))) and end - first < _AROUND):
        return False
    if error_v[0] < 0:  # a cell that is not being discharged drops far, and is then as before
        closed = len(_edges(channel, spell)) == 2 and np.isfinite(least_v[[first, end]]).all()
        deep = max(error_v[0], error_v[-1]) < -_DIP_V
        return bool(closed and deep and (current_a[first - 1 : end + 1] >= 0).all() and _is_uncaused(channel, spell))
    # It leaps above its siblings with no charge to lift it, at the spell's start or within it.
    at = np.arange(max(first, 2), end)
    uncharged = (current_a[at] <= 0) & (current_a[at - 1] <= 0) & (current_a[at - 2] <= 0)
    leap_v = np.minimum(channel.own_v[at] - channel.own_v[at - 1], channel.apart_v[at] - channel.apart_v[at - 1])
    leaps = uncharged & (leap_v > least_v[at]) & (channel.apart_v[at] > least_v[at])
    if leaps[:1].any() * (first > 0) or leaps.sum() > 2 + 0.02 * len(leaps):
        return True
    # It stays high through a discharge, which would pull a full cell down, and falls when that discharge eases.
    if end == len(current_a) or end - first < 3 or not (current_a[first:end] < 0).all():
        return False
    fall_v = channel.own_v[end - 1] - channel.own_v[end]
    return bool(current_a[end] > 0.5 * current_a[end - 1] and min(fall_v, error_v[-1]) > max(least_v[end], _DIP_V))


def _is_uncaused(channel: _Channel, spell: _Spell) -> bool:
    """It is over, or began before the day, and the current did not step its way at either end."""
    if spell.end == len(channel.rows):  # unless it is high under discharge, it may be the start of something real
        high = channel.apart_v[spell.first :] - spell.base_v > _SLOW_JUMP_V
        return bool(spell.first and (high & (channel.current_a[spell.first :] < 0)).all())
    uncaused = []
    for edge in (edges := _edges(channel, spell)):
        before_a, after_a = channel.current_a[edge - 1 : edge + 1]
        along_a = (after_a - before_a) * np.sign(channel.apart_v[edge] - channel.apart_v[edge - 1])
        uncaused.append(along_a <= 0.3 * max(abs(before_a), abs(after_a)))
    # A level offset that comes and goes between close samples may meet a step of the current by chance.
    error_v = channel.apart_v[spell.first : spell.end] - spell.base_v
    level = (
        len(error_v) > 2 and np.ptp(error_v) < 0.2 * abs(error_v[0]) and (channel.least_v[edges] < _SLOW_JUMP_V).all()
    )
    return all(uncaused) or bool(level and any(uncaused))


def _summary(
    cell_id: str, mirror: str | None, channel: _Channel, spells: list[_Spell], time_us: Ints, duration_s: Floats
) -> FalseReadings:
    error_v = np.concatenate([channel.apart_v[spell.first : spell.end] - spell.base_v for spell in spells])
    rows = np.concatenate([channel.rows[spell.first : spell.end] for spell in spells])
    return FalseReadings(
        cell_id=cell_id,
        spells=len(spells),
        duration_s=float(duration_s[rows].sum()),
        error_v=float(error_v[np.abs(error_v).argmax()]),
        mirrored_cell_id=mirror,
        first_us=int(time_us[rows[0]]),
        last_us=int(time_us[rows[-1]]),
    )


@kernel
def _leapt(voltage_v: Floats32, rise_v: Floats, rows: Ints, jump_v: float) -> np.ndarray:
    """[cell]: in one of these rows it changed by this much more than the cells' mean did."""
    leapt = np.zeros(voltage_v.shape[1], np.bool_)
    for row in rows:
        mean_v, before = np.float32(rise_v[row]), max(row - 1, 0)
        while before and np.isnan(rise_v[before]):  # a row that has the current alone
            before -= 1
        for cell in range(len(leapt)):
            leapt[cell] |= abs(voltage_v[row, cell] - voltage_v[before, cell] - mean_v) > np.float32(jump_v)
    return leapt


@kernel
def _spells(own_v: Floats, apart_v: Floats, jump_v: float, open_base_v: float) -> Floats:
    """[spell, (first, end, base)]: the cell leaps from its siblings, by its own movement, and leaps back or stays."""
    spells, count = np.empty((len(own_v), 3)), 0
    base_v = 0.0 if np.isnan(open_base_v) else open_base_v
    first = 0 if abs(apart_v[0] - base_v) > jump_v else -1
    away = first == 0  # a leap towards the siblings makes a spell only if a later one undoes it
    opening_v, leaps_since = np.nan, 0
    nearly = -1  # where it leapt most of the way back, which is its end if nothing better follows
    for at in range(1, len(own_v)):
        step_v, error_v = apart_v[at] - apart_v[at - 1], abs(apart_v[at] - base_v)
        leaps = abs(step_v) > jump_v and (own_v[at] - own_v[at - 1]) / step_v > 0.6
        # On a knee the base moves, but the leap back is still as large as the leap away.
        undoes = (
            leaps and first >= 0 and leaps_since < 4 and abs(step_v + opening_v) < min(0.15 * abs(step_v), jump_v / 2)
        )
        if undoes or (away and (error_v < jump_v / 2 or (leaps and abs(apart_v[at]) < jump_v / 2))):
            if (end := at if leaps else nearly) > 0:
                spells[count, 0], spells[count, 1], spells[count, 2] = first, end, base_v
                count += 1
            first, away = -1, False
        elif leaps and away:
            leaps_since += 1
            nearly = at if error_v < 0.25 * abs(apart_v[at - 1] - base_v) else -1
        elif leaps:
            away = abs(apart_v[at]) > max(abs(apart_v[at - 1]), jump_v)
            first, base_v, nearly, opening_v, leaps_since = at, apart_v[at - 1], -1, step_v, 0
    if away:
        spells[count, 0], spells[count, 1], spells[count, 2] = first, nearly if nearly > 0 else len(own_v), base_v
        count += 1
    return spells[:count]
