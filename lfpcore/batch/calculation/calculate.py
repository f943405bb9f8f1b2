"""One pack's day in memory: from its log and yesterday's state to rows and today's state."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, cast

import numpy as np

from lfpcore.batch.calculation.method import ALWAYS_RUN
from lfpcore.batch.findings import error_text, finding
from lfpcore.batch.stopwatch import Stopwatch
from lfpcore.cell.model import CellModel
from lfpcore.estimators.interface import Day, Estimate
from lfpcore.estimators.registry import estimator
from lfpcore.estimators.smoother import upgraded
from lfpcore.estimators.state import State
from lfpcore.estimators.steps import report_rows, steps_of
from lfpcore.health.assess import assess, correction
from lfpcore.health.evidence import Columns
from lfpcore.health.ids import repeated
from lfpcore.store.states import PackState
from lfpcore.telemetry.log import PackLog


@dataclass
class Calculated:
    state: PackState
    frames: dict[str, list[Columns]] = field(default_factory=dict)  # by stored relation, without pack_id and day
    findings: list[dict[str, Any]] = field(default_factory=list)
    derived: set[str] = field(default_factory=set)


def calculate(
    log: PackLog,
    yesterday: PackState,
    model: CellModel,
    initial_soc: float | None,
    kept: Sequence[str],
    stopwatch: Stopwatch,
) -> Calculated:
    yesterday = _upgraded(yesterday)
    with stopwatch("steps"):
        steps = steps_of(log, yesterday.of("steps", log.cell_ids))
        health_state = yesterday.of("health", log.cell_ids)
        day = Day(log, steps, model, report_rows(log.time_us), initial_soc, correction(health_state))
    estimates, findings = _estimates(day, yesterday, kept, stopwatch)
    with stopwatch("health"):
        smoothed = cast(Any, estimates["smoother"])
        assessment = assess(
            day, smoothed, estimates["coulomb"], _afresh(health_state) if smoothed.string.changed else health_state
        )

    with stopwatch("rows"):
        frames = {name: [columns] for name, columns in assessment.frames.items()}
        frames["estimates"] = [_history(name, day, estimates[name]) for name in kept if name in estimates]
    if smoothed.string.changed:
        findings.append(finding("pack_changed", "noted", _changed(smoothed.string.changed_at_s)))
    findings += [finding("sudden_change", "noted", note.message, cell_id=note.cell_id) for note in assessment.notes]
    states = {name: estimate.state for name, estimate in estimates.items()}
    today = PackState(log.cell_ids, {"steps": steps.state, "health": assessment.state, **states})
    derived = {f"{name}: {estimate.derived}" for name, estimate in estimates.items() if estimate.derived}
    return Calculated(yesterday.followed_by(today), frames, findings, derived)


def _estimates(
    day: Day, yesterday: PackState, kept: Sequence[str], stopwatch: Stopwatch
) -> tuple[dict[str, Estimate], list[dict[str, Any]]]:
    """An estimator that fails loses its own day and its own state, unless the daily tables need it."""
    estimates, findings = {}, []
    if yesterday.states:  # the guess was for the pack's first sample, not for a cell or an estimator that starts later
        day = replace(day, initial_soc=None)
    for name in dict.fromkeys((*ALWAYS_RUN, *kept)):
        try:
            with stopwatch(name):
                estimates[name] = estimator(name)(day, yesterday.of(name, day.log.cell_ids))
        except Exception as error:
            if name in ALWAYS_RUN:
                raise
            detail = f"The estimator {name} failed ({error_text(error)}); the other results of the day stand."
            findings.append(finding("estimator_failed", "set_aside", detail, channel=name))
        else:
            if reason := estimates[name].not_applicable:
                findings.append(finding(f"{name}_not_applicable", "noted", reason, channel=name))
    return estimates, findings


def _upgraded(state: PackState) -> PackState:
    """In saved state of format 1, health kept some of what is now the smoother's."""
    if not {"smoother", "health"} <= state.states.keys():
        return state
    return replace(
        state, states=state.states | {"smoother": upgraded(state.states["smoother"], state.states["health"])}
    )


def _afresh(health: State) -> State:
    """For another battery. Versions of the reference go on counting, so that the earlier ones keep their numbers."""
    return State({name: value for name, value in health.pack.items() if name == "highest_reference"})


def _changed(time_s: float) -> str:
    return (
        f"From about {datetime.fromtimestamp(time_s, UTC):%H:%M} UTC on, this is another battery: it may have "
        "been replaced, have traded names with another, or have gained or lost a string in parallel. Its capacity and "
        "its cells are learned afresh. If its size changed, set its `capacity_ah` in fleet.toml."
    )


def _history(name: str, day: Day, estimate: Estimate) -> Columns:
    """Cell by cell, so that neighbouring rows are alike and compress."""
    reports, cells = estimate.soc.shape
    arrays = {
        "soc": np.clip(estimate.soc, 0.0, 1.0),
        "soc_variance": estimate.soc_variance,
        "measurement_variance": estimate.measurement_variance,
        "fisher_information": estimate.fisher_information,
        "gain": estimate.gain,
    }
    with np.errstate(over="ignore"):  # beyond single precision is infinite, and is stored as NULL
        columns = {key: a.T.astype(np.float32, order="C").ravel() for key, a in arrays.items() if a is not None}
    return {
        "estimator": repeated((name,), reports * cells),
        "cell_id": repeated(day.log.cell_ids, reports),
        "timestamp": np.tile(day.log.time_us[day.report_rows], cells),
        **columns,
    }
