"""Refine a model from a fleet's own cycles, for operators with no lab.

A curve cannot be learned from an SOC that was itself read off a borrowed curve. So only the blocks in which the
smoother is sure of the SOC are used, which on LFP means those that a count ties to a full or an empty string.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from lfpcore.arrays import Bools, Floats
from lfpcore.calibration.anchors import looks_like_lfp
from lfpcore.calibration.bms_curve import calibrate_against_bms
from lfpcore.calibration.circuit import describe_circuit, fit_circuit
from lfpcore.calibration.experiment import MID_RANGE, Experiment
from lfpcore.calibration.finding import Calibration, Comparison, Finding
from lfpcore.calibration.replay import branches_along, hysteresis, overpotential
from lfpcore.calibration.surface import correction
from lfpcore.calibration.trace import Trace, trace_of
from lfpcore.cell.branches import assemble
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C, Circuit
from lfpcore.cell.model import CellModel
from lfpcore.cell.ocv import SOC_GRID, Ocv
from lfpcore.errors import InputError
from lfpcore.estimators.smoother.combine import SmootherEstimate, estimate
from lfpcore.estimators.state import State
from lfpcore.evaluation.replay import days_of
from lfpcore.telemetry.log import PackLog

_LARGEST_SOC_STD = 0.03
_FLOWING_C = 0.02  # the branches are those of a current; a rested cell lies between them
_ON_A_BRANCH = 0.5  # of hysteresis; just after a turn, a real cell is further across than the model has it
_NOISE_V = 0.002  # of one pass over one point of SOC
_UNSHARED_SOC_ERROR = 0.3  # the rest of a block's SOC error is its neighbours' too, and only moves the curve
_LEAST_RANGE = 0.2
_SOC_BINS = np.linspace(0.0, 1.0, 41)
_SIDES = {"charge": 1, "discharge": -1}


@dataclass(frozen=True)
class _Pack:
    """The median cell, and what the smoother made of each of its days."""

    trace: Trace
    days: list[SmootherEstimate]

    def experiment(self, capacity_ah: float) -> Experiment:
        return Experiment(self.trace, [], np.concatenate([day.string.row_soc for day in self.days]), True, capacity_ah)

    def block_means(self, values: Floats) -> Floats:
        sizes = np.concatenate([np.diff(day.blocks.edges) for day in self.days])
        return np.add.reduceat(values, np.cumsum(sizes) - sizes) / sizes


@dataclass(frozen=True)
class _Sightings:
    """Arrays are [block]."""

    side: Floats  # +1 on the charge branch, -1 on the other, 0 if the block cannot be learned from
    soc: Floats
    soc_std: Floats
    travel: Floats  # of SOC
    temperature_c: Floats
    voltage_v: Floats
    overpotential_v: Floats  # the smoother's, which rises towards the ends
    circuit_v: Floats

    @classmethod
    def joined(cls, parts: Sequence["_Sightings"]) -> "_Sightings":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def where(self, chosen: Bools) -> "_Sightings":
        return _Sightings(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def curve_v(self, ocv: Ocv) -> Floats:
        return np.where(self.side > 0, *branches_along(ocv, self.soc, self.temperature_c))


def refine(logs: Sequence[PackLog], start: CellModel, timezone: str = "UTC") -> Calibration:
    """One model for all the logs, which must be of one cell type."""
    traces = [trace for log in logs if (trace := trace_of(log)) is not None]
    if not traces:
        raise InputError("These logs have too few samples of both current and voltage to calibrate from.")
    if start.ocv.is_lfp and not looks_like_lfp(traces):
        return calibrate_against_bms(logs, start.capacity_ah)

    packs = [_smoothed(trace, start, timezone) for trace in traces]
    circuit = fit_circuit([pack.experiment(start.capacity_ah) for pack in packs], replace(start, hppc=None))
    model = replace(start, circuit=_with_borrowed_fast_pair(circuit.value, start.circuit), hppc=None)
    by_pack = [_sightings(pack, model) for pack in packs]
    seen = _Sightings.joined([each.where(each.side != 0) for each in by_pack])
    known = {name: _known_range(seen.soc[seen.side == side]) for name, side in _SIDES.items()}
    ranges = [each for each in known.values() if each is not None]
    if not ranges:
        raise InputError(
            f"The SOC of these logs is nowhere certain over {_LEAST_RANGE:.0%} of its range, so the curve cannot be "
            "refined; give days that include a full charge, and check --capacity-ah."
        )

    open_v = seen.voltage_v - _share(seen, seen.overpotential_v, start.ocv) * seen.overpotential_v
    known_soc = min(low for low, _ in ranges), max(high for _, high in ranges)
    model = replace(
        model, circuit=model.circuit.scaled(_share(seen, seen.circuit_v, start.ocv)), circuit_origin="field"
    )
    model = model.with_curve(_corrected(start.ocv, seen, open_v), "field", known_soc, start.ocv_rate_c)
    findings: tuple[Finding, ...] = (
        _ocv_finding(seen, open_v, known, start, model),
        Finding("circuit", None, True, describe_circuit(model.circuit), circuit.comparisons),
    )
    return Calibration(model, findings, tuple(map(_summary, packs, by_pack)))


def _smoothed(trace: Trace, model: CellModel, timezone: str) -> _Pack:
    days: list[SmootherEstimate] = []
    for day in days_of(trace.as_log(), model, timezone=timezone):
        days.append(estimate(day, days[-1].state if days else State()))
    return _Pack(trace, days)


def _with_borrowed_fast_pair(fitted: Circuit, start: Circuit) -> Circuit:
    """A BMS reads current and voltage seconds apart, so its logs give the sum of R0 and R1 but not the split."""
    fast = start.scaled((fitted.r0_ohm + fitted.r1_ohm) / (start.r0_ohm + start.r1_ohm))
    return replace(fast, r2_ohm=fitted.r2_ohm, tau2_s=max(fitted.tau2_s, 2.0 * start.tau1_s))


def _sightings(pack: _Pack, model: CellModel) -> _Sightings:
    trace, soc = pack.trace, pack.experiment(model.capacity_ah).soc
    c_rate = pack.block_means(trace.current_a) / model.capacity_ah
    on_a_branch = pack.block_means(hysteresis(soc, model.hysteresis_span)) * np.sign(c_rate) > _ON_A_BRANCH
    soc_std = np.sqrt(np.concatenate([day.string.soc_variance for day in pack.days]))
    return _Sightings(
        side=np.sign(c_rate) * (on_a_branch & (soc_std <= _LARGEST_SOC_STD) & (np.abs(c_rate) > _FLOWING_C)),
        soc=pack.block_means(soc),
        soc_std=soc_std,
        travel=np.abs(c_rate) * np.concatenate([day.blocks.duration_s for day in pack.days]) / 3600.0,
        temperature_c=pack.block_means(trace.temperature_c),
        voltage_v=pack.block_means(trace.voltage_v),
        overpotential_v=np.concatenate([day.string.overpotential_v for day in pack.days]),
        circuit_v=pack.block_means(overpotential(model, trace, soc)),
    )


def _known_range(soc: Floats) -> tuple[float, float] | None:
    """The longest unbroken range of SOC that was travelled."""
    visited = np.histogram(soc, _SOC_BINS)[0] > 0
    edges = np.flatnonzero(np.diff(visited, prepend=False, append=False)).reshape(-1, 2)
    low, high = _SOC_BINS[max(edges, key=np.ptp, default=np.zeros(2, dtype=int))].tolist()
    return (low, high) if high - low >= _LEAST_RANGE else None


def _share(seen: _Sightings, drop_v: Floats, ocv: Ocv) -> float:
    """The multiple of a voltage drop that leaves the branches as far apart as the starting model's.

    At one rate, resistance and hysteresis look alike. Counting both directions equally cancels a shift in level.
    """
    weights = seen.travel * ((seen.soc > MID_RANGE[0]) & (seen.soc < MID_RANGE[1]))
    sides = [weights * (seen.side == side) for side in _SIDES.values()]
    balanced = sum(seen.side * each / max(each.sum(), _LEAST_RANGE / 4) for each in sides)
    expected_v = np.dot(balanced, drop_v)
    beyond_v = np.dot(balanced, seen.voltage_v - seen.curve_v(ocv))
    return float(np.clip(beyond_v / expected_v, 0.5, 2.0)) if expected_v > 0 else 1.0


def _corrected(ocv: Ocv, seen: _Sightings, open_v: Floats) -> Ocv:
    """One correction for all temperatures, so that the curve keeps the way in which it moves with them."""
    branches_v = np.array(ocv.branches(REFERENCE_TEMPERATURE_C))[::-1]
    slope_v = np.interp(seen.soc, SOC_GRID, np.gradient(branches_v.mean(axis=0), SOC_GRID))
    noise_v = np.hypot(_NOISE_V, _UNSHARED_SOC_ERROR * slope_v * seen.soc_std)
    residual_v = open_v - seen.curve_v(ocv)
    to_discharge_v, to_charge_v = correction(branches_v, seen.soc, seen.side, residual_v, noise_v, 100.0 * seen.travel)
    # A fleet's cut-offs stop short of the cell's, so the curve keeps its reach at both ends.
    for added_v in (to_discharge_v, to_charge_v):
        added_v[[0, -1]] = min(added_v[0], 0.0), max(added_v[-1], 0.0)
    rows = zip(ocv.temperature_c, ocv.charge_v + to_charge_v, ocv.discharge_v + to_discharge_v, strict=True)
    return assemble({temperature_c: (charge_v, discharge_v) for temperature_c, charge_v, discharge_v in rows})


def _ocv_finding(
    seen: _Sightings, open_v: Floats, known: dict[str, tuple[float, float] | None], start: CellModel, model: CellModel
) -> Finding[None]:
    lines = [
        f"{side} branch known from {span[0]:.0%} to {span[1]:.0%} SOC" if span else f"{side} branch NOT seen; borrowed"
        for side, span in known.items()
    ]
    comparisons = tuple(
        Comparison(f"{name}, {which} curve", "SOC", seen.soc[rows], open_v[rows], seen.curve_v(each.ocv)[rows])
        for name, side in _SIDES.items()
        for which, each in (("starting", start), ("refined", model))
        if (rows := seen.side == side).any()
    )
    return Finding("ocv", None, True, "\n".join(lines), comparisons)


def _summary(pack: _Pack, seen: _Sightings) -> str:
    cycles, used = seen.travel.sum() / 2, seen.travel[seen.side != 0].sum() / 2
    return f"{pack.trace.name}: {cycles:.2f} equivalent cycles, {used:.2f} of them on a branch at a certain SOC"
