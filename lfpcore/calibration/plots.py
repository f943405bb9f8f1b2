"""A picture of each fit: the measurement and the model, with the residual beneath."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lfpcore.arrays import Floats
from lfpcore.calibration.finding import Calibration, Comparison
from lfpcore.cell.hppc import ELEMENTS
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID

_MOST_PANELS = 16
_MOST_POINTS = 5000
_COLUMNS = 4
_MEASURED, _MODELLED = "#222222", "#d95f02"


def write_plots(calibration: Calibration, folder: Path) -> list[Path]:
    """One PNG for each fit, and `model.png` for what the model holds."""
    figures = {"model": _model_figure(calibration.model)}
    for finding in calibration.findings:
        if finding.comparisons:
            figures[finding.part.replace(" ", "_")] = _fit_figure(finding.part, finding.comparisons)
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=90)
    return [folder / f"{name}.png" for name in figures]


def _fit_figure(part: str, comparisons: Sequence[Comparison]) -> Figure:
    """With too many to show, an even choice of them and the worst."""
    chosen = set(np.linspace(0, len(comparisons) - 1, _MOST_PANELS - (len(comparisons) > _MOST_PANELS)).round())
    chosen.add(np.argmax([each.rmse_v for each in comparisons]))
    shown = [each for index, each in enumerate(comparisons) if index in chosen]
    columns = min(len(shown), _COLUMNS)
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(max(4.8 * columns, 11.0), 4.2 * rows + 0.5))
    figure.suptitle(f"{part}: {len(shown)} of {len(comparisons)} fits", y=1.0 - 0.1 / figure.get_figheight())
    margin = 0.75 / figure.get_figheight()
    grid = figure.add_gridspec(
        rows, columns, left=0.07, right=0.98, top=1 - margin, bottom=margin, hspace=0.35, wspace=0.25
    )
    for index, comparison in enumerate(shown):
        above, below = grid[index].subgridspec(2, 1, height_ratios=(5, 2), hspace=0.05).subplots(sharex=True)
        _draw(comparison, above, below)
    figure.axes[0].legend(fontsize="small")
    return figure


def _draw(comparison: Comparison, above: Axes, below: Axes) -> None:
    every = slice(None, None, 1 + len(comparison.position) // _MOST_POINTS)
    position, measured_v, modelled_v = (
        comparison.position[every],
        comparison.measured_v[every],
        comparison.modelled_v[every],
    )
    dots = {"marker": ".", "linestyle": "", "markersize": 7.0 if len(position) < 100 else 2.0}
    order = np.argsort(position, kind="stable")
    above.plot(position, measured_v, color=_MEASURED, label="measured", **dots)  # type: ignore[arg-type]
    above.plot(position[order], modelled_v[order], color=_MODELLED, linewidth=0.9, label="model")
    above.set_title(f"{comparison.title}\nRMSE {1e3 * comparison.rmse_v:.2f} mV", fontsize="small", parse_math=False)
    above.set_ylabel("V")
    below.plot(position, 1e3 * (measured_v - modelled_v), color=_MEASURED, **dots)  # type: ignore[arg-type]
    below.axhline(0.0, color=_MODELLED, linewidth=0.9)
    below.set(xlabel=comparison.axis, ylabel="Residual / mV")


def _model_figure(model: CellModel) -> Figure:
    figure = Figure(figsize=(15, 8.5), layout="constrained")
    figure.suptitle(f"{model.name}, {model.capacity_ah:.4g} Ah", parse_math=False)
    whole, plateau, dqdv, resistances, time_constants, learned = figure.subplots(2, 3).ravel()
    for axes in (whole, plateau):
        for row, temperature_c in enumerate(model.ocv.temperature_c):
            axes.plot(SOC_GRID, model.ocv.charge_v[row], f"C{row % 10}", label=f"{temperature_c:.0f} °C")
            axes.plot(SOC_GRID, model.ocv.discharge_v[row], f"C{row % 10}")
        for unknown in ((0.0, model.known_soc[0]), (model.known_soc[1], 1.0)):
            axes.axvspan(*unknown, color="0.9")
    mid_range_v = _mid_range_v(np.array(model.ocv.branches(25.0)))
    whole.set(title="OCV branches (grey: not measured)", ylabel="V")
    plateau.set(title="The same in mid range", ylabel="V", ylim=mid_range_v)

    for curve in model.dqdv:
        label = f"{curve.rate_c:+.2g}C, {curve.temperature_c:.0f} °C"
        dqdv.semilogy(curve.soc, curve.dqdv_ah_per_v(model.capacity_ah), linewidth=0.9, label=label)
    dqdv.set(title="dQ/dV", ylabel="Ah/V")

    table = model.hppc or model.circuit_table.at(np.array([0.0, 1.0]))
    for colour, name in enumerate(ELEMENTS):
        axes, scale = (resistances, 1e3) if name.endswith("ohm") else (time_constants, 1.0)
        axes.plot(table.soc, scale * getattr(table, name)[0], f"C{colour}.-", label=name.split("_")[0])
        axes.plot(table.soc, scale * getattr(table, name)[1], f"C{colour}.--")
    resistances.set(title="Resistances at 25 °C (dashed: charge)", ylabel="mΩ", yscale="log")
    time_constants.set(title="Time constants (dashed: charge)", ylabel="s", yscale="log")

    if model.hysteresis_map is not None:
        for level, ocv_v in zip(model.hysteresis_map.hysteresis, model.hysteresis_map.ocv_v, strict=True):
            learned.plot(SOC_GRID, ocv_v, label=f"H = {level:+.1f}")
    learned.set(title="OCV-hysteresis-SOC map", ylabel="V", ylim=mid_range_v)

    for axes in figure.axes:
        axes.set_xlabel("SOC")
        if axes.lines:
            axes.legend(fontsize="x-small", ncols=1 + len(axes.lines) // 12)
        else:
            axes.text(0.5, 0.5, "not fitted", ha="center", transform=axes.transAxes)
    return figure


def _mid_range_v(curves_v: Floats) -> tuple[float, float]:
    inner_v = curves_v[:, (SOC_GRID > 0.08) & (SOC_GRID < 0.95)]
    return float(inner_v.min()) - 0.03, float(inner_v.max()) + 0.03
