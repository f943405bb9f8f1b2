"""One pack's day of measurements. Thresholds play no part here: the rules in sql/ apply them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.smoother import Change, SmootherEstimate
from lfpcore.estimators.state import State
from lfpcore.health.balance import balance
from lfpcore.health.capacity import capacities
from lfpcore.health.channels import channels
from lfpcore.health.deviations import compare, correction
from lfpcore.health.drift import drifts
from lfpcore.health.end_of_life import end_of_life
from lfpcore.health.energy import StringEstimate, energy
from lfpcore.health.evidence import Columns, Evidence, Findings
from lfpcore.health.hindsight import path_columns, revision_rows
from lfpcore.health.histories import histories
from lfpcore.health.leakage import leaks
from lfpcore.health.reference import CellEstimates
from lfpcore.health.resistance import resistances
from lfpcore.health.safety import measure_safety
from lfpcore.health.string import pack_aging

__all__ = ["Assessment", "Note", "assess", "correction"]

_MEASUREMENTS = (balance, resistances, leaks, channels, drifts)
# The least sudden changes that are pointed out: about twice the spread between sound cells.
_NOTABLE_OFFSET, _NOTABLE_CAPACITY, _NOTABLE_RESISTANCE = 0.02, 0.03, 0.15
_OF_THE_CELL = (Change.OFFSET, Change.CAPACITY, Change.RESISTANCE, Change.CELL)
_FAULTY_RISE, _BAD_CHANNEL_V = 1.25, 0.006  # beyond these a cell gets no new reference


class Note(NamedTuple):
    cell_id: str
    message: str


@dataclass(frozen=True)
class Assessment:
    frames: dict[str, Columns]  # by stored relation, without `pack_id` and `day`
    state: State
    notes: tuple[Note, ...]  # cells that may have been replaced or swapped


def assess(day: Day, smoothed: SmootherEstimate, counted: Estimate, state: State) -> Assessment:
    evidence = Evidence(day, smoothed, counted, state)
    safety = measure_safety(day, smoothed, state)
    if smoothed.not_applicable:
        frames = _bare_frames(evidence) | safety.frames
        frames["pack_measures"] |= {name: [value] for name, value in safety.pack.items()}
        frames["pack_measures"] |= {name: [float(value)] for name, value in energy(day, None, state)[0].items()}
        return Assessment(frames, _merged([state, safety.state]), ())
    findings = [measure(evidence) for measure in (*_MEASUREMENTS, _energy)]
    aging = pack_aging(evidence)
    measured = capacities(evidence, aging.pack)
    findings += [measured, aging, end_of_life(evidence, measured)]
    findings.append(Findings(safety.cells, safety.pack, safety.state))
    cells = {name: values for found in findings for name, values in found.cells.items()}
    pack = {name: [np.asarray(value).item()] for found in findings for name, value in found.pack.items()}
    states = [evidence.state, *(found.state for found in findings)]
    frames = histories(evidence) | safety.frames | {"hindsight": revision_rows(day, smoothed.string)}
    frames["pack_history"] |= path_columns(smoothed.string)
    if day.log.extremes_only:  # the lowest and the highest are not cells, so only the pack has a health
        return Assessment(frames | {"pack_measures": pack}, _merged(states), ())

    compared = compare(day, counted, _cell_estimates(evidence, cells, pack), state)
    changes = _changes(evidence)
    cells |= {
        "cell_id": list(day.log.cell_ids),
        "position": np.arange(1, evidence.cells + 1),
        "cycles": evidence.cell_cycles,
        "reference_version": compared.reference_version,
        "sudden_change": [change.name.lower() if change else None for change in changes],
    }
    frames |= {
        "pack_measures": pack | {"cells": [day.log.string_cells]},
        "cell_measures": _filled(cells, evidence.cells),
    }
    frames |= compared.frames
    return Assessment(frames, _merged([*states, compared.state]), _notes(evidence, changes))


def _cell_estimates(evidence: Evidence, cells: Columns, pack: Columns) -> CellEstimates:
    smoothed, ones = evidence.smoothed, np.ones(evidence.cells)
    faulty = (cells["resistance_rise"] > _FAULTY_RISE) | (np.abs(cells.get("voltage_error_v", 0.0)) > _BAD_CHANNEL_V)
    return CellEstimates(
        soc=smoothed.soc,
        soc_std=np.sqrt(smoothed.soc_variance),
        capacity_ah=cells["capacity_ah"] * ones,
        capacity_std_ah=cells["capacity_std_ah"] * ones,
        cycles=evidence.cell_cycles,
        resistance_ohm=cells["resistance_ohm"] * ones,
        suspect=faulty | smoothed.cells.frozen.any(axis=0) | (smoothed.cells.change != 0),
        balancer_a=pack.get("balancing_current_a", [np.nan])[0],
    )


def _energy(evidence: Evidence) -> Findings:
    smoothed, string = evidence.smoothed, evidence.smoothed.string
    fit = smoothed.cells
    estimate = StringEstimate(
        soc=smoothed.soc,
        median_soc=string.soc,
        median_soc_std=string.soc_std,
        offset_std=np.where(fit.soc_offset[-1] < 0.0, fit.empty_at_soc.std, fit.full_at_soc.std),
        capacity_ah=string.capacity_ah * fit.capacity.value,
        capacity_std=string.capacity_std_ah / string.capacity_ah,
        capacity_ratio_std=np.zeros(evidence.cells),  # the error of the end that a cell limits holds this too
        resistance_ohm=float(fit.resistance_ohm.value),
        bms_soc=evidence.bms_soc,
    )
    return Findings({}, *energy(evidence.day, estimate, evidence.saved))


def _bare_frames(evidence: Evidence) -> dict[str, Columns]:
    """The day is on record, with nothing claimed about it."""
    log = evidence.day.log
    frames = histories(evidence)
    frames["pack_history"] = {
        name: values for name, values in frames["pack_history"].items() if name not in ("soc", "soc_std")
    }
    frames["pack_measures"] = {
        "last_timestamp": [log.time_us[-1].item()],
        "nominal_capacity_ah": [evidence.day.model.capacity_ah],
    }
    if not log.extremes_only:
        frames["pack_measures"]["cells"] = [log.string_cells]
        frames["cell_measures"] = {"cell_id": list(log.cell_ids), "position": np.arange(1, evidence.cells + 1)}
    return frames


def _changes(evidence: Evidence) -> list[Change]:
    """A cell that had not been measured yet cannot have changed, however unusual it turns out to be."""
    known = np.isfinite(evidence.saved.of_cells("first_offset", evidence.unknown))
    known &= evidence.cell_cycles - evidence.cycles_today >= 1.0
    return [Change(change) if change else Change.NONE for change in (evidence.smoothed.cells.change * known).tolist()]


def _notes(evidence: Evidence, changes: list[Change]) -> tuple[Note, ...]:
    fit, notes = evidence.smoothed.cells, []
    for cell in (cell for cell, change in enumerate(changes) if change in _OF_THE_CELL):
        offset, capacity, resistance = fit.moved[:, cell]
        if abs(offset) > _NOTABLE_OFFSET or abs(capacity) > _NOTABLE_CAPACITY or abs(resistance) > _NOTABLE_RESISTANCE:
            message = (
                f"The cell changed at a stroke: SOC by {100 * offset:+.1f} points, capacity by {capacity:+.0%} and "
                f"resistance by {resistance:+.0%}. If it was replaced or swapped, list it under the pack's "
                "`replacements` in fleet.toml to give it a fresh reference."
            )
            notes.append(Note(evidence.day.log.cell_ids[cell], message))
    return tuple(notes)


def _filled(columns: Columns, rows: int) -> Columns:
    """With each single value repeated for every row."""
    return {
        name: values if isinstance(values, list) or np.ndim(values) else np.full(rows, values)
        for name, values in columns.items()
    }


def _merged(states: list[State]) -> State:
    return State(
        {name: values for state in states for name, values in state.pack.items()},
        {name: values for state in states for name, values in state.cells.items()},
    )
