"""Full events. A cell on the top knee shows the depth below full directly, whatever the plateau seemed to say."""

from typing import NamedTuple

import numpy as np

from lfpcore.arrays import Bools, Floats, Ints
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.estimators.smoother.string.gaussian import Line
from lfpcore.estimators.smoother.string.segment import Segment
from lfpcore.estimators.smoother.string.template import Template
from lfpcore.estimators.smoother.string.terms import T
from lfpcore.kernels import kernel

_KNEE_DEPTH = 0.022  # of the template; further down, a knee is too easily mistaken for resistance
_MARGINS_V = np.array([0.015, 0.025])  # for the median cell; and for the highest, which may be so for other reasons
_OVERPOTENTIAL_MARGIN = 0.15
_CHARGING_C = 0.01
_LIGHT_C = 0.1  # below this the overpotential is small whatever the resistance
_HEAVIEST_C = 1.2  # above this, a half-empty cell reaches the voltage of a full one
_ENDING_S = 120.0
_STD, _STD_PER_DEPTH, _STD_PER_C = 0.002, 0.5, 0.012
_APART_S, _APART_CHARGE = 3 * 3600.0, 0.2  # anchors that are closer than this are one event


class Anchors(NamedTuple):
    observed: Line  # [anchor], whitened: depth = lead + the template's depth, widened, + unreached × load
    blocks: Ints  # [anchor]
    on_knee: Bools  # [block], the median cell is, so its voltage says nothing of graphite


def leading_cells(blocks: Blocks) -> tuple[Ints, Floats]:
    """Each block's highest cell and its voltage. What a channel reads above the median all day is not a knee."""
    above_v = blocks.voltage_v - blocks.median_v[:, None]
    read = np.isfinite(above_v).sum(axis=0)
    usual_v = np.sort(above_v, axis=0)[read // 4, np.arange(len(read))]
    above_v = np.fmax(above_v - np.maximum(usual_v, 0.0), 0.0)
    return above_v.argmax(axis=1), blocks.median_v + above_v.max(axis=1)


def anchors_of(
    segment: Segment, template: Template, overpotential_v: Floats, trust_leader: bool, resolution_v: float
) -> Anchors:
    """A cell is on the knee if it still is with margins for the overpotential, the sensor and the curve."""
    overpotential_v = np.maximum(overpotential_v, 0.0)
    open_circuit_v = np.array([segment.voltage_v, segment.leading_v][: 1 + trust_leader]) - overpotential_v
    margin_v = _MARGINS_V[: len(open_circuit_v), None] + (_OVERPOTENTIAL_MARGIN * overpotential_v + 0.5 * resolution_v)
    # Each is [median or leading cell, block].
    depths, surely = _knee_depth(segment, template, np.array([open_circuit_v, open_circuit_v - margin_v]))
    on_knee = (depths < _KNEE_DEPTH) & (surely < _KNEE_DEPTH).any(axis=0)
    if not on_knee.any():
        return Anchors(Line(np.zeros(0), segment.depth.rows[:0]), np.zeros(0, np.int64), on_knee[0])
    load = np.maximum(segment.c_rates[:, :3].max(axis=1), 0.0) * segment.resistance_factor
    usable = on_knee & (load < _HEAVIEST_C) & segment.current_known & _trusted(segment.time_s, segment.c_rates)
    event = segment.time_s // _APART_S + segment.travelled // _APART_CHARGE
    constant, rows, blocks = _surest(usable, event, depths, load, *segment.depth)
    return Anchors(Line(constant, rows), blocks, on_knee[0])


def _knee_depth(segment: Segment, template: Template, open_circuit_v: Floats) -> Floats:
    """Without a charging current the voltage lies inside the branches, so the same reading means a fuller cell."""
    if not template.has_top_knee:
        return np.ones(open_circuit_v.shape)
    charging = np.maximum(segment.c_rates[:, 0], segment.c_rates[:, 2]) > _CHARGING_C
    soc = (np.interp(open_circuit_v, curve_v, SOC_GRID) for curve_v in (template.charge_v, template.rested_v))
    return 1.0 - np.where(charging, *soc)


@kernel
def _trusted(time_s: Floats, c_rates: Floats) -> Bools:
    """A knee counts at light current, or where a charge ends: there the step shows the resistance."""
    trusted, next_stop_s = np.empty(len(time_s), np.bool_), np.inf
    for block in range(len(time_s) - 1, -1, -1):
        if block + 1 < len(time_s) and c_rates[block + 1, 0] < 0.5 * c_rates[block, 0]:
            next_stop_s = time_s[block]
        trusted[block] = next_stop_s - time_s[block] < _ENDING_S or c_rates[block, 0] < _LIGHT_C
    return trusted


@kernel
def _surest(
    usable: Bools, event: Floats, depths: Floats, load: Floats, counted: Floats, depth_rows: Floats
) -> tuple[Floats, Floats, Ints]:
    """Of each event and cell, the surest reading, as an observation; and its block."""
    constant, rows = np.empty(usable.size), np.empty((usable.size, depth_rows.shape[1]))
    blocks, last, least_std = np.empty(usable.size, np.int64), -1, 0.0
    for cell in range(len(usable)):
        last_event = -np.inf
        for block in range(len(event)):
            std = _STD + _STD_PER_DEPTH * depths[cell, block] + _STD_PER_C * load[block]
            if usable[cell, block] and (event[block] != last_event or std < least_std):
                last, last_event, least_std = last + (event[block] != last_event), event[block], std
                constant[last], blocks[last], row = counted[block] / std, block, rows[last]
                for term in range(len(row)):
                    row[term] = depth_rows[block, term] / std
                row[T.lead], row[T.knee_width] = -cell / std, -depths[cell, block] / std
                row[T.unreached] = -load[block] / std
                row[T.knee_softness] = -((depths[cell, block] / _KNEE_DEPTH) ** 2) / std
    return constant[: last + 1], rows[: last + 1], blocks[: last + 1]
