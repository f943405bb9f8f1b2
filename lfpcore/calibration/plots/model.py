"""One page of everything that a model holds, against SOC."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C
from lfpcore.cell.hppc import CHARGE, DISCHARGE
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID
from lfpcore.estimators.neural.drives import simulated_drive
from lfpcore.evaluation.replay import replay

_COLUMNS = 4
_PLATEAU = (SOC_GRID > 0.08) & (SOC_GRID < 0.95)
_MARGIN_V = 0.03
_TRIAL_DRIVES, _UNTRAINED_SEED = 3, 1


def model_figure(model: CellModel) -> Figure:
    optional = ((_dqdv, model.dqdv), (_hysteresis_map, model.hysteresis_map), (_network, model.network))
    panels = [_branches, _plateau, _resistances, _time_constants, *(draw for draw, part in optional if part)]
    rows = -(-len(panels) // _COLUMNS)
    figure = Figure(figsize=(4.6 * _COLUMNS, 4.2 * rows), layout="constrained")
    figure.suptitle(f"{model.name}, {model.capacity_ah:.4g} Ah", parse_math=False)
    for number, draw in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, _COLUMNS, number, xlabel="SOC")
        draw(axes, model)
        axes.legend(fontsize="x-small", ncols=1 + len(axes.lines) // 12)
    return figure


def _branches(axes: Axes, model: CellModel) -> None:
    for row, temperature_c in enumerate(model.ocv.temperature_c):
        axes.plot(SOC_GRID, model.ocv.charge_v[row], f"C{row}", label=f"{temperature_c:.0f} °C")
        axes.plot(SOC_GRID, model.ocv.discharge_v[row], f"C{row}")
    for unknown in ((0.0, model.known_soc[0]), (model.known_soc[1], 1.0)):
        axes.axvspan(*unknown, color="0.9", linewidth=0)
    axes.set(title="OCV branches (grey: not measured)", ylabel="V")


def _plateau(axes: Axes, model: CellModel) -> None:
    _branches(axes, model)
    axes.set(title="The same in mid range", ylim=_plateau_v(model))


def _resistances(axes: Axes, model: CellModel) -> None:
    _elements(axes, model, {"r0_ohm": "R0", "r1_ohm": "R1", "r2_ohm": "R2"}, scale=1e3)
    axes.set(title="Resistances at 25 °C (dashed: charge)", ylabel="mΩ", ylim=(0.0, 1.1 * axes.get_ylim()[1]))


def _time_constants(axes: Axes, model: CellModel) -> None:
    _elements(axes, model, {"tau1_s": "τ1", "tau2_s": "τ2"}, scale=1.0)
    axes.set(title="Time constants (dashed: charge)", ylabel="s", yscale="log", ylim=(0.5, 3000.0))


def _elements(axes: Axes, model: CellModel, labels: dict[str, str], scale: float) -> None:
    table = model.hppc or model.circuit_table.at(np.array([0.0, 1.0]))
    for colour, (name, label) in enumerate(labels.items()):
        axes.plot(table.soc, scale * getattr(table, name)[DISCHARGE], f"C{colour}.-", label=label)
        axes.plot(table.soc, scale * getattr(table, name)[CHARGE], f"C{colour}.--")


def _dqdv(axes: Axes, model: CellModel) -> None:
    for curve in model.dqdv:
        label = f"{curve.rate_c:+.2g}C, {curve.temperature_c:.0f} °C"
        axes.semilogy(curve.soc, curve.dqdv_ah_per_v(model.capacity_ah), linewidth=0.9, label=label)
    axes.set(title="dQ/dV", ylabel="Ah/V")


def _hysteresis_map(axes: Axes, model: CellModel) -> None:
    assert model.hysteresis_map is not None
    for level, ocv_v in zip(model.hysteresis_map.hysteresis, model.hysteresis_map.ocv_v, strict=True):
        axes.plot(SOC_GRID, ocv_v, label=f"H = {level:+.1f}")
    axes.set(title="OCV-hysteresis-SOC map", ylabel="V", ylim=_plateau_v(model))


def _network(axes: Axes, model: CellModel) -> None:
    """As the `neural` estimator uses it, on drives of a simulated cell that it was not trained on."""
    random = np.random.default_rng(_UNTRAINED_SEED)
    for number in range(1, _TRIAL_DRIVES + 1):
        log, soc = simulated_drive(model, random)
        found = replay("neural", log, model, initial_soc=0.5)
        residual = 100.0 * (found.soc[:, 0] - soc[found.rows])
        axes.plot(soc[found.rows], residual, ".-", linewidth=0.6, markersize=3, label=f"simulated drive {number}")
    axes.axhline(0.0, color="black", linewidth=0.9)
    axes.set(title="The network's residual, from a guess of 50 %", ylabel="Points of SOC")


def _plateau_v(model: CellModel) -> tuple[float, float]:
    inner_v = np.array(model.ocv.branches(REFERENCE_TEMPERATURE_C))[:, _PLATEAU]
    return float(inner_v.min()) - _MARGIN_V, float(inner_v.max()) + _MARGIN_V
