"""Each cell's SOC: the path of the string's median cell, plus the cell's difference from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.chemistry import OTHER_CHEMISTRY, Chemistry, chemistry_shown, is_other_chemistry
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.smoother.blocks import blocks_of
from lfpcore.estimators.smoother.cells.fit import CellFit, fit_cells
from lfpcore.estimators.smoother.fits import MOST_VARIANCE, Blocks, StringFit
from lfpcore.estimators.smoother.string.fit import first_look, measure_lead, string_fit
from lfpcore.estimators.smoother.string.gaussian import Gaussian
from lfpcore.estimators.smoother.string.tracker import Tracker
from lfpcore.estimators.state import State


@dataclass(frozen=True, kw_only=True)
class SmootherEstimate(Estimate):
    blocks: Blocks
    string: StringFit
    cells: CellFit


def estimate(day: Day, state: State) -> SmootherEstimate:
    blocks = blocks_of(day, state)
    tracker = Tracker(day, blocks, state)
    cells = fit_cells(day, blocks, first_look(day, blocks, tracker), state if tracker.changed_at_s is None else State())
    measure_lead(tracker, *cells.full_at_soc)
    string = string_fit(day, blocks, tracker)
    block = blocks.edges.searchsorted(day.report_rows, side="right") - 1
    soc = (string.soc[:, None] + cells.soc_offset[block]).clip(0.0, 1.0)
    variance = np.minimum(string.soc_std[:, None] ** 2 + cells.soc_offset_variance[block], MOST_VARIANCE)
    moved_soc = np.add.reduceat(day.steps.charge_ah, blocks.edges[:-1]) / day.model.capacity_ah
    chemistry = chemistry_shown(blocks.median_v, moved_soc, Chemistry(int(state.of_pack("chemistry", 0.0))))
    doubted = chemistry == Chemistry.UNKNOWN and is_other_chemistry(day.model, blocks.median_v)
    if unreadable := doubted or (chemistry == Chemistry.OTHER and day.model.ocv.is_lfp):
        soc[:] = variance[:] = np.nan
    pack_state = blocks.state.pack | string.state.pack | cells.state.pack | {"chemistry": np.array(float(chemistry))}
    return SmootherEstimate(
        soc=soc,
        soc_variance=variance,
        not_applicable=OTHER_CHEMISTRY if unreadable else None,
        state=State(pack_state, cells.state.cells),
        blocks=blocks,
        string=string,
        cells=cells,
    )


def with_hindsight(days: Sequence[SmootherEstimate], last_times_us: Sequence[int]) -> list[tuple[Floats, Floats]]:
    """Each day's SOC and variance [report, cell], as the warehouse's views show them after the last of these days."""
    latest: dict[int, Gaussian] = {}
    for day in days:
        times_us, day_ends, *_ = day.string.revisions
        latest |= dict(zip(times_us.tolist(), map(Gaussian, *day_ends), strict=True))
    revised = []
    for day, time_us in zip(days, last_times_us, strict=True):
        then = day.string.path.soc(day.string.day_end)
        now = day.string.path.soc(latest[time_us]) if time_us in latest else then
        soc, variance = day.soc + (now[0] - then[0])[:, None], day.soc_variance + (now[1] - then[1])[:, None]
        revised.append((np.clip(soc, 0.0, 1.0), np.clip(variance, now[1][:, None], MOST_VARIANCE)))
    return revised
