"""A day's voltage differences between cells, and how far each can be believed."""

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.estimators.interface import Day
from lfpcore.estimators.smoother.cells.descent import Comparison, Fits
from lfpcore.estimators.smoother.cells.median_cell import MedianCell
from lfpcore.estimators.smoother.fits import Blocks
from lfpcore.estimators.smoother.siblings import MAD_TO_STD, median

_LEAST_NOISE_V = 0.0006
_LOAD_NOISE = 0.01  # of the overpotential: cells differ in more ways than two resistances
_BALANCER_SHIFT_V = 0.02  # its current in the sense wires shifts a cell's reading, and both its neighbours'
_CROWD = 8  # cells enough to tell each block's noise from their scatter
_NOISE_MARGIN = 1.5  # residuals understate noise, since the fit has absorbed some


def comparison_of(day: Day, blocks: Blocks, soc: Floats, typical: MedianCell, balancing_s: Floats | None) -> Comparison:
    """What logged differences in temperature explain is taken out."""
    loads, evidence = typical.loads, typical.evidence
    difference_v = np.where(typical.frozen, np.nan, blocks.voltage_v) - typical.voltage_v[:, None]
    overpotential_v = loads.quick_v + loads.slow_v
    if day.log.cell_temperature_c is not None:
        middle_rows = (blocks.edges[:-1] + blocks.edges[1:]) // 2
        factor = day.model.circuit.resistance_factor(day.log.cell_temperature_c[middle_rows].astype(np.float64))
        difference_v = difference_v - np.nan_to_num(factor / median(factor)[:, None] - 1.0) * overpotential_v[:, None]
    noise_v = np.hypot(_LEAST_NOISE_V, _LOAD_NOISE * overpotential_v)
    # A balancer's shift is the same in every block that it touches, so together they count as one observation.
    disturbed = disturbed_share(blocks, balancing_s).T
    shift_v = _BALANCER_SHIFT_V * disturbed * np.sqrt(np.maximum(disturbed @ evidence, 1.0))[:, None]
    return Comparison(
        difference_v=np.ascontiguousarray(difference_v.T),
        noise_v=np.ascontiguousarray(np.maximum(noise_v, shift_v)),
        soc=soc,
        overpotential_v=overpotential_v,
        slow_overpotential_v=loads.slow_v,
    )


def disturbed_share(blocks: Blocks, balancing_s: Floats | None) -> Floats:
    """[block, cell], the share of the time in which the cell's balancer or a neighbour's was on."""
    if balancing_s is None:
        return np.zeros(blocks.voltage_v.shape)
    near_s = balancing_s.copy()
    near_s[:, 1:] += balancing_s[:, :-1]
    near_s[:, :-1] += balancing_s[:, 1:]
    return np.minimum(near_s / np.maximum(blocks.duration_s, 1.0)[:, None], 1.0)


def with_measured_noise(comparison: Comparison, fits: Fits) -> Comparison:
    """Raise the noise to what a first fit left over, and take out what it left in all cells alike."""
    residual_v = fits.residual_v.T
    difference_v, scatter_v = comparison.difference_v, np.zeros(len(residual_v))
    if residual_v.shape[1] >= _CROWD:
        shared_v = np.nan_to_num(median(residual_v))
        difference_v = difference_v - shared_v
        scatter_v = MAD_TO_STD * median(np.abs(residual_v - shared_v[:, None]))
    # From block to block a misfit hardly moves, and noise does.
    jitter_v = median(median(np.abs(np.diff(fits.residual_v, append=np.nan))))
    noise_v = np.fmax(comparison.noise_v, _NOISE_MARGIN * np.fmax(scatter_v, jitter_v))
    return comparison._replace(difference_v=difference_v, noise_v=noise_v)
