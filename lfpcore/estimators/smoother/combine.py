"""Each cell's SOC: the path of the string's median cell, plus the cell's difference from it."""

from dataclasses import dataclass

import numpy as np

from lfpcore.estimators.chemistry import OTHER_CHEMISTRY, is_other_chemistry
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.smoother.blocks import blocks_of
from lfpcore.estimators.smoother.cells.fit import CellFit, fit_cells
from lfpcore.estimators.smoother.fits import MOST_VARIANCE, Blocks, StringFit
from lfpcore.estimators.smoother.string.fit import fit_string
from lfpcore.estimators.state import State


@dataclass(frozen=True, kw_only=True)
class SmootherEstimate(Estimate):
    blocks: Blocks
    string: StringFit
    cells: CellFit


def estimate(day: Day, state: State) -> SmootherEstimate:
    blocks = blocks_of(day, state)
    string = fit_string(day, blocks, state)
    cells = fit_cells(day, blocks, string, state)
    rows = day.report_rows
    block = np.searchsorted(blocks.edges, rows, side="right") - 1
    soc = np.clip(string.row_soc[rows, None] + cells.soc_offset[block], 0.0, 1.0)
    variance = np.minimum(string.row_soc_variance[rows, None] + cells.soc_offset_variance[block], MOST_VARIANCE)
    if unreadable := is_other_chemistry(day.model, blocks.median_v):
        soc[:] = variance[:] = np.nan
    return SmootherEstimate(
        soc=soc,
        soc_variance=variance,
        not_applicable=OTHER_CHEMISTRY if unreadable else None,
        state=State(blocks.state.pack | string.state.pack | cells.state.pack, cells.state.cells),
        blocks=blocks,
        string=string,
        cells=cells,
    )
