"""The user's OCV file: a table of `soc, charge_v, discharge_v`, and optionally `temperature_c`."""

from pathlib import Path

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.cell.branches import Points, assemble, borrowed_gap_v, on_grid, whole_branch
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C
from lfpcore.cell.file import is_model_file
from lfpcore.cell.ocv import CELL_V, SOC_GRID, Ocv, soc_fractions
from lfpcore.errors import InputError
from lfpcore.tabular.columns import read_numbers

_BRANCHES = ("charge_v", "discharge_v")
_STEMS = {
    "charge_v": ("charge", "charge_voltage", "charge_ocv", "ocv_charge", "voltage_charge", "v_charge"),
    "discharge_v": (
        "discharge",
        "discharge_voltage",
        "discharge_ocv",
        "ocv_discharge",
        "voltage_discharge",
        "v_discharge",
    ),
    "ocv_v": ("ocv", "voltage"),  # one curve for both, as on a data sheet
}
# In order of preference. A unit stands twice where a row of units lies below the header.
_SPELLINGS = {
    name: [stem + unit for unit in ("_v", "_v_v", "_mv", "_mv_mv", "") for stem in stems]
    for name, stems in _STEMS.items()
} | {"temperature_c": [stem + unit for unit in ("_c", "_c_c", "") for stem in ("temperature", "temp")]}
_OTHER_DEGREES = ("temperature_k", "temperature_f", "temp_k", "temp_f")
_TEMPERATURE_C = (-60.0, 100.0)
_SAME_TEMPERATURE_C = 1.5  # a logged chamber temperature wanders by less than this from row to row
_LEAST_SOC_RANGE = 0.2
_WILD_V, _KNEE_SOC = 0.1, 0.05  # off the rising curve, clear of the knees
_SWAPPED_V = 0.002


class _UnusableError(Exception):
    """The rest of a sentence that starts with the file's name."""


def read_ocv(path: Path, template: Ocv) -> tuple[Ocv, tuple[float, float]]:
    """The curve, and the range of SOC that the file covers. For an LFP cell, the template's shape fills the rest."""
    if not path.is_file():
        raise InputError(f"The OCV file {path} {'is a folder' if path.is_dir() else 'does not exist'}; check the path.")
    if is_model_file(path):
        raise InputError(f"{path} is a cell model, not an OCV file; give it as --model, or as `model` in fleet.toml.")
    optional = [spelling for spellings in _SPELLINGS.values() for spelling in spellings]
    columns = read_numbers(path, required=("soc",), optional=(*optional, *_OTHER_DEGREES))
    try:
        curves = _curves(columns)
        ocv = _on_the_grid(curves, None)
        if ocv.is_lfp:
            ocv = _on_the_grid(curves, template)
    except _UnusableError as error:
        raise InputError(f"The OCV file {path} {error}") from None
    nearest = curves[min(curves, key=lambda each: abs(each - REFERENCE_TEMPERATURE_C))]
    low, high = np.clip([min(each.span[0] for each in nearest), max(each.span[1] for each in nearest)], 0.0, 1.0)
    return ocv, (float(low), float(high))


def _curves(columns: dict[str, Floats]) -> dict[float, list[Points]]:
    """By temperature: the charge and the discharge points, or the points of the one curve."""
    found = {
        name: columns[each] for name, spellings in _SPELLINGS.items() for each in spellings[::-1] if each in columns
    }
    if "temperature_c" not in found and (other := columns.keys() & _OTHER_DEGREES):
        raise _UnusableError(f"has '{other.pop()}'; give temperatures in °C, as 'temperature_c'.")
    names = ("ocv_v",) if found.keys() & _STEMS == {"ocv_v"} else _BRANCHES
    if missing := [name for name in names if name not in found]:
        raise _UnusableError(f"has no column '{missing[0]}'; it needs soc, charge_v and discharge_v.")
    soc, voltages_v = _fractions(columns["soc"]), {name: _volts(found[name], name) for name in names}
    temperature_c = _temperatures(found.get("temperature_c", np.full(len(soc), np.nan)), ~np.isnan(soc))
    temperatures_c = np.unique(temperature_c[~np.isnan(soc)])
    curves = {}
    for each in temperatures_c.tolist():
        at = f" at {each:g} °C" if len(temperatures_c) > 1 else ""
        here = np.where(temperature_c == each, soc, np.nan)
        curves[each] = [_points(here, values, f"'{name}'{at}") for name, values in voltages_v.items()]
    return curves


def _fractions(soc: Floats) -> Floats:
    if np.isnan(soc).all():
        raise _UnusableError("has no values in 'soc'.")
    try:
        return soc_fractions(soc)
    except ValueError as error:
        raise _UnusableError(error) from None


def _volts(values: Floats, name: str) -> Floats:
    if np.isnan(values).all():
        raise _UnusableError(f"has no values in '{name}'; if only one curve is known, give it alone as 'ocv_v'.")
    volts = values / 1000.0 if np.nanmedian(values) > 1000.0 else values
    if (outside := (volts < CELL_V[0]) | (volts > CELL_V[1])).any():
        raise _UnusableError(
            f"has {values[outside][0]:g} in '{name}'; give one cell's voltage in V or mV, and leave unknown ones empty."
        )
    return volts


def _temperatures(logged_c: Floats, used: np.ndarray) -> Floats:
    """Each row's, with those of one chamber setting made equal."""
    if np.isnan(logged_c).all():
        return np.full(len(logged_c), REFERENCE_TEMPERATURE_C)
    if (wrong := used & ~((logged_c >= _TEMPERATURE_C[0]) & (logged_c <= _TEMPERATURE_C[1]))).any():
        value = "an empty field" if np.isnan(logged_c[wrong][0]) else f"{logged_c[wrong][0]:g}"
        raise _UnusableError(f"has {value} in 'temperature_c'; give every row's temperature in °C, or none.")
    distinct_c = np.unique(logged_c[used])
    settings_c = np.full(len(logged_c), np.nan)
    for group_c in np.split(distinct_c, np.flatnonzero(np.diff(distinct_c) > _SAME_TEMPERATURE_C) + 1):
        rows = (logged_c >= group_c[0]) & (logged_c <= group_c[-1])
        settings_c[rows] = np.median(logged_c[rows]).round(2)
    return settings_c


def _points(soc: Floats, voltage_v: Floats, what: str) -> Points:
    rows = np.flatnonzero(~np.isnan(soc) & ~np.isnan(voltage_v))
    rows = rows[np.lexsort((voltage_v[rows], soc[rows]))]
    points = Points(soc[rows], voltage_v[rows])
    if len(rows) < 2 or np.ptp(np.clip(points.soc, 0.0, 1.0)) < _LEAST_SOC_RANGE:
        raise _UnusableError(f"has too few rows of {what}; they must cover at least {_LEAST_SOC_RANGE:.0%} of SOC.")
    if np.ptp(points.voltage_v) == 0 or np.cov(points.soc, points.voltage_v)[0, 1] <= 0:
        raise _UnusableError(f"has {what} not rising with SOC; if 'soc' is the depth of discharge, give 1 minus it.")
    off_v = np.abs(points.voltage_v - np.interp(points.soc, SOC_GRID, on_grid(points)))
    off_v = np.where(np.abs(points.soc - 0.5) < 0.5 - _KNEE_SOC, np.nan_to_num(off_v), 0.0)
    if off_v.max() > _WILD_V:
        worst = np.argmax(off_v)
        raise _UnusableError(
            f"has {points.voltage_v[worst]:.4g} V in {what} at SOC {points.soc[worst]:.3g}, far from a rising curve; "
            "correct that row, or add 'temperature_c' if the file holds several curves."
        )
    return points


def _on_the_grid(curves: dict[float, list[Points]], template: Ocv | None) -> Ocv:
    return assemble({each: _branches(points, template, each) for each, points in curves.items()})


def _branches(points: list[Points], template: Ocv | None, temperature_c: float) -> tuple[Floats, Floats]:
    like_v = (None, None) if template is None else template.branches(temperature_c)
    if len(points) == 1:
        if template is None:
            return whole_branch(points[0], None), whole_branch(points[0], None)
        # LFP has hysteresis whether or not the data sheet shows it.
        charge_v, discharge_v = template.branches(temperature_c)
        middle_v = whole_branch(points[0], (charge_v + discharge_v) / 2)
        gap_v = borrowed_gap_v(middle_v, (charge_v + discharge_v) / 2, charge_v - discharge_v)
        return middle_v + gap_v / 2, middle_v - gap_v / 2
    both_v = on_grid(points[0]) - on_grid(points[1])
    if not np.isnan(both_v).all() and np.nanmedian(both_v) < -_SWAPPED_V:
        raise _UnusableError("has 'charge_v' below 'discharge_v', which no cell does; are the two columns swapped?")
    return whole_branch(points[0], like_v[0]), whole_branch(points[1], like_v[1])
