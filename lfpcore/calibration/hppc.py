"""R0 and two RC pairs by SOC and direction, from pulses and the rests after them (Yao et al., section 3.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, nnls

from lfpcore.arrays import Floats
from lfpcore.calibration.experiment import SAME_TEMPERATURE_C, Experiment
from lfpcore.calibration.finding import Comparison, Finding
from lfpcore.calibration.protocol import Step
from lfpcore.calibration.replay import hysteresis, open_circuit_voltage
from lfpcore.cell.circuit import REFERENCE_TEMPERATURE_C
from lfpcore.cell.hppc import HppcTable
from lfpcore.cell.model import CellModel

GOOD_FIT_R = 0.99  # the paper's test of a fit

_RANDOM_STARTS = 4
_LEAST_RATE_C = 0.15
_LONGEST_TRAVEL = 0.15
_SHORTEST_REST_S = 29.0
_REST_PER_PULSE = 4.0  # a relaxation is followed for this many lengths of its pulse, as in 10 s and 40 s
_SAME_LEVEL_SOC = 0.03
_FEWEST_LEVELS = 3
_MOST_PULSES = 400


@dataclass(frozen=True)
class Relaxation:
    """V(t) = rested_v + Σ amplitude_v exp(-t / tau_s) (eq. 8), with the faster term first."""

    rested_v: float
    amplitude_v: Floats
    tau_s: Floats
    r: float  # Pearson's, between fit and measurement

    def voltage_v(self, time_s: Floats) -> Floats:
        return self.rested_v + np.exp(-time_s[:, None] / self.tau_s) @ self.amplitude_v


@dataclass(frozen=True)
class Pulse:
    experiment: Experiment
    load: Step
    rest: slice  # the rows that the relaxation was fitted to
    relaxation: Relaxation

    @property
    def soc(self) -> float:
        return float(self.experiment.soc[self.load.last])

    @property
    def r0_ohm(self) -> float:
        """From the jumps at both edges (eq. 4)."""
        trace, edges = self.experiment.trace, np.array([self.load.first, self.load.last + 1])
        jumps_v, jumps_a = (values[edges] - values[edges - 1] for values in (trace.voltage_v, trace.current_a))
        return float(jumps_v @ jumps_a / (jumps_a @ jumps_a))


def fit_relaxation(time_s: Floats, voltage_v: Floats, random: np.random.Generator) -> Relaxation:
    """The best of several random starts. Only the time constants are searched, since the rest is linear."""

    def solve(log_tau: Floats) -> tuple[Floats, Floats]:
        terms = np.column_stack([np.ones(len(time_s)), np.exp(-time_s[:, None] / np.exp(log_tau))])
        weights_v = np.linalg.lstsq(terms, voltage_v, rcond=1e-6)[0]
        return weights_v, 1e3 * (voltage_v - terms @ weights_v)

    bounds = np.log([time_s[1] - time_s[0], time_s[-1]])
    starts = random.uniform(*bounds, size=(_RANDOM_STARTS, 2))
    fits = [least_squares(lambda x: solve(x)[1], start, bounds=bounds, xtol=1e-3, ftol=1e-5) for start in starts]
    log_tau = np.sort(min(fits, key=lambda fit: fit.cost).x)
    weights_v, residual_mv = solve(log_tau)
    # For a least-squares fit with an intercept, this is Pearson's r.
    r = np.sqrt(max(0.0, 1.0 - residual_mv.var() / max(1e6 * voltage_v.var(), 1e-12))) if np.ptp(voltage_v) else 0.0
    return Relaxation(float(weights_v[0]), weights_v[1:], np.exp(log_tau), float(r))


def find_pulses(experiments: Sequence[Experiment], seed: int) -> list[Pulse]:
    """Those at the tested temperature nearest the reference, each with its relaxation fitted."""
    found = [
        (each, load, rest)
        for each in experiments
        for load, rest in each.pulses()
        if each.located and rest is not None and _is_usable(each, load, rest)
    ]
    if not found:
        return []
    temperatures_c = np.array([each.temperature_c(load.rows) for each, load, _ in found])
    nearest_c = temperatures_c[np.argmin(np.abs(temperatures_c - REFERENCE_TEMPERATURE_C))]
    chosen = np.flatnonzero(np.abs(temperatures_c - nearest_c) <= SAME_TEMPERATURE_C)[:_MOST_PULSES]
    random = np.random.default_rng(seed)
    return [_pulse(*found[index], random) for index in chosen]


def fit_hppc(pulses: Sequence[Pulse], model: CellModel) -> Finding[HppcTable | None]:
    """As in eq. 10, the relaxations give the time constants and the pulses the resistances."""
    usable = [each for each in pulses if each.r0_ohm > 0 and each.relaxation.r > 0.9 and _is_off_the_knees(each)]
    discharge, charge = ([each for each in usable if side * each.load.current_a > 0] for side in (-1, 1))
    levels = [_levels(discharge), _levels(charge)]
    tested = [len(each) >= _FEWEST_LEVELS for each in levels]
    if not any(tested):
        detail = f"needs pulses with rests of 30 s after them, at {_FEWEST_LEVELS} or more known SOCs"
        return Finding("hppc", model.hppc, False, detail)
    levels = [levels[side] if tested[side] else levels[1 - side] for side in (0, 1)]
    tested_soc = [np.array([np.mean([each.soc for each in level]) for level in side]) for side in levels]
    soc = np.unique(np.concatenate(tested_soc).round(2))
    elements = []  # [direction, element, soc]
    for side, at_soc in zip(levels, tested_soc, strict=True):
        by_level = np.array([_elements(level, model) for level in side])
        elements.append([np.interp(soc, at_soc, values) for values in by_level.T])
    table = HppcTable(soc, *np.array(elements).transpose(1, 0, 2))
    return Finding("hppc", table, True, _describe(pulses, tested, soc), tuple(map(_comparison, pulses)))


def _is_usable(experiment: Experiment, load: Step, rest: Step) -> bool:
    sized = abs(experiment.rate_c(load)) >= _LEAST_RATE_C and experiment.travel(load) <= _LONGEST_TRAVEL
    rows = _relaxing(experiment, load, rest)
    return sized and rest.duration_s >= _SHORTEST_REST_S and rows.stop - rows.start >= 10


def _is_off_the_knees(pulse: Pulse) -> bool:
    """On a knee the pulse moves the OCV far more than the circuit's voltage, and by an amount that is not known."""
    return bool((np.abs(pulse.experiment.soc[pulse.load.rows] - 0.5) < 0.48).mean() > 0.5)


def _relaxing(experiment: Experiment, load: Step, rest: Step) -> slice:
    time_s = experiment.trace.time_s
    until_s = time_s[rest.first] + max(_REST_PER_PULSE * load.duration_s, 40.0)
    return slice(rest.first, min(rest.last + 1, int(np.searchsorted(time_s, until_s, side="right"))))


def _pulse(experiment: Experiment, load: Step, rest: Step, random: np.random.Generator) -> Pulse:
    trace, rows = experiment.trace, _relaxing(experiment, load, rest)
    since_s = trace.time_s[rows] - trace.time_s[load.last]
    return Pulse(experiment, load, rows, fit_relaxation(since_s, trace.voltage_v[rows], random))


def _levels(pulses: Sequence[Pulse]) -> list[list[Pulse]]:
    levels: list[list[Pulse]] = []
    for pulse in sorted(pulses, key=lambda each: each.soc):
        if not levels or pulse.soc - levels[-1][0].soc > _SAME_LEVEL_SOC:
            levels.append([])
        levels[-1].append(pulse)
    return levels


def _elements(level: Sequence[Pulse], model: CellModel) -> list[float]:
    """R0, R1, tau1, R2 and tau2 that serve all of one SOC's pulses, at the reference temperature."""
    tau1_s, tau2_s = np.exp(np.mean([np.log(each.relaxation.tau_s) for each in level], axis=0))
    tau2_s = max(tau2_s, 2.0 * tau1_s)
    r0_ohm = float(np.mean([each.r0_ohm for each in level]))
    responses = np.vstack([_response(each, model, r0_ohm, tau1_s, tau2_s) for each in level])
    r1_ohm, r2_ohm = np.maximum(nnls(responses[:, :2], responses[:, 2])[0], 0.01 * r0_ohm)
    factor = float(model.circuit.resistance_factor(level[0].experiment.temperature_c(level[0].load.rows)))
    return [r0_ohm / factor, r1_ohm / factor, tau1_s, r2_ohm / factor, tau2_s]


def _response(pulse: Pulse, model: CellModel, r0_ohm: float, tau1_s: float, tau2_s: float) -> Floats:
    """[row, 3]: the current through each pair and the voltage across both, as changes since before the pulse."""
    experiment, load = pulse.experiment, pulse.load
    # Earlier pulses have not quite died away, so the lags start some time before this one.
    start = int(np.searchsorted(experiment.trace.time_s, experiment.trace.time_s[load.first - 1] - 5.0 * tau2_s))
    rows = slice(start, pulse.rest.stop)
    trace, soc = experiment.trace.rows(rows), experiment.soc[rows]
    state = hysteresis(experiment.soc[: rows.stop], model.hysteresis_span)[rows]
    pairs_v = trace.voltage_v - open_circuit_voltage(model, soc, state, trace.temperature_c) - r0_ohm * trace.current_a
    columns = np.column_stack([trace.lagged_a(tau1_s), trace.lagged_a(tau2_s), pairs_v])[load.first - 1 - start :]
    changes, moved = columns - columns[0], soc[load.first - 1 - start :] - soc[load.first - 1 - start]
    # What follows the charge moved, and outlasts the pulse, is an error in the curve's slope.
    return (changes - np.outer(moved, moved @ changes) / (moved @ moved)) / np.sqrt(len(changes))


def _describe(pulses: Sequence[Pulse], tested: Sequence[bool], soc: Floats) -> str:
    r = np.array([each.relaxation.r for each in pulses])
    directions = "both directions" if all(tested) else f"{'discharge' if tested[0] else 'charge'} only, used for both"
    return (
        f"{len(pulses)} pulses from {abs(soc[0]):.0%} to {soc[-1]:.0%} SOC, {directions}; "
        f"{(r > GOOD_FIT_R).sum()} relaxations fit with r above {GOOD_FIT_R}, the worst {r.min():.4f}"
    )


def _comparison(pulse: Pulse) -> Comparison:
    trace, load = pulse.experiment.trace, pulse.load
    since_s = trace.time_s[pulse.rest] - trace.time_s[load.last]
    load_text = f"{pulse.experiment.rate_c(load):+.2g}C for {load.duration_s:.0f} s"
    title = f"{load_text} to SOC {abs(pulse.soc):.0%}: r {pulse.relaxation.r:.4f}"
    return Comparison(title, "Rest / s", since_s, trace.voltage_v[pulse.rest], pulse.relaxation.voltage_v(since_s))
