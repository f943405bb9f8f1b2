"""What a worker does: take some packs through their days, and write the results straight into the warehouse."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from lfpcore.batch.calculate import Calculated, calculate
from lfpcore.batch.findings import error_text, finding, finding_of
from lfpcore.batch.output import Output
from lfpcore.batch.stopwatch import Stopwatch
from lfpcore.batch.work import DayWork, PackWork, Task, TaskResult
from lfpcore.store.frames import frame_of
from lfpcore.store.states import PackState, load_states
from lfpcore.telemetry.read import read_pack_day
from lfpcore.telemetry.survey import IN_SPOOL

# A quiet day cannot show a wrong sign or unit, so a pack that showed one stays aside for this much longer.
QUARANTINE = timedelta(days=2)
_MAY_PASS = ("failed", "estimator_failed", "unreadable_file")  # a day with one of these is tried again
_BATCH_ROWS = 200_000  # checked at once: enough to spread the cost over many small packs
_LARGEST_READ_AHEAD_BYTES = 256 * 2**20  # a larger file holds many packs, of which the next needs little


@dataclass
class _Pack:
    """A pack between two of its days."""

    work: PackWork
    state: PackState
    saved_day: date | None
    misread_day: date | None


@dataclass
class _Outcome:
    """One pack's day, before it is stored."""

    pack: _Pack
    day: DayWork
    status: str = "set_aside"
    facts: dict[str, Any] = field(default_factory=dict)  # for the ledger
    findings: list[dict[str, Any]] = field(default_factory=list)
    calculated: Calculated | None = None

    @property
    def retry(self) -> bool:
        return any(found["problem"] in _MAY_PASS for found in self.findings)

    def fail(self, cause: str) -> None:
        self.status, self.calculated = "failed", None
        detail = f"The day could not be calculated ({cause}); the next run tries again."
        self.findings.append(finding("failed", "set_aside", detail))


def run_task(task: Task) -> TaskResult:
    stopwatch, result = Stopwatch(), TaskResult()
    with stopwatch("state"):
        saved_days = {work.pack_id: work.saved_day for work in task.packs if work.saved_day}
        states = load_states(task.root, task.state_files, saved_days)
    by_day: dict[date, list[tuple[_Pack, DayWork]]] = {}
    for work in task.packs:
        pack = _Pack(work, states.pop(work.pack_id, PackState()), work.saved_day, work.misread_day)
        for day in work.days:
            by_day.setdefault(day.day, []).append((pack, day))

    with Output(task.root) as output:
        for _, due in sorted(by_day.items()):
            for batch in _batches(_take_days(due, task, stopwatch)):
                with stopwatch("write"):
                    _store(batch, output, result)
        with stopwatch("write"):
            result.files = output.finish()
    result.cpu_seconds = dict(stopwatch.seconds)
    return result


def give_up(task: Task, cause: str) -> TaskResult:
    """Record every day of a task as failed, without touching its telemetry."""
    result = TaskResult()
    with Output(task.root) as output:
        for work in task.packs:
            for day in work.days:
                outcome = _Outcome(_Pack(work, PackState(), None, None), day)
                outcome.fail(cause)
                _store([outcome], output, result)
        result.files = output.finish()
    return result


def _take_days(due: Sequence[tuple[_Pack, DayWork]], task: Task, stopwatch: Stopwatch) -> Iterator[_Outcome]:
    for position, (pack, day) in enumerate(due):
        for _, following in due[position + 1 : position + 2]:
            _read_ahead(following)
        outcome = _Outcome(pack, day)
        try:
            _read_and_calculate(outcome, task, stopwatch)
        except Exception as error:  # one pack never stops the fleet
            outcome.fail(error_text(error))
        yield outcome


def _read_ahead(day: DayWork) -> None:
    """Have the system fetch the next pack's files from disk while this one is calculated. It costs us no memory."""
    for file, holding in day.parts:
        if holding.where != IN_SPOOL and file.size <= _LARGEST_READ_AHEAD_BYTES and hasattr(os, "posix_fadvise"):
            with suppress(OSError), Path(file.path).open("rb", buffering=0) as stream:
                os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)


def _read_and_calculate(outcome: _Outcome, task: Task, stopwatch: Stopwatch) -> None:
    pack, today, settings = outcome.pack, outcome.day.day, outcome.pack.work.settings
    with stopwatch("read"):
        read = read_pack_day(outcome.day.parts, task.timezone, task.spool, settings.model.capacity_ah)
    outcome.findings += map(finding_of, read.problems)
    if any(problem.misread for problem in read.problems):
        outcome.status, pack.misread_day = "misread", today
    elif pack.misread_day and today <= pack.misread_day + QUARANTINE:
        detail = f"The pack was misread on {pack.misread_day}; fix the setting that is named for that day."
        outcome.findings.append(finding("misread_before", "set_aside", detail))
    elif log := read.log:
        new_cells = {new.cell_id for new in settings.replacements if (pack.saved_day or today) < new.day <= today}
        state = pack.state.without(new_cells)
        outcome.calculated = calculate(log, state, settings.model, settings.initial_soc, task.estimators, stopwatch)
        outcome.findings += outcome.calculated.findings
        outcome.status = "done"
        outcome.facts = {
            "cells": len(log.cell_ids),
            "samples": len(log.time_us),
            "first_timestamp": int(log.time_us[0]),
            "last_timestamp": int(log.time_us[-1]),
        }


def _batches(outcomes: Iterator[_Outcome]) -> Iterator[list[_Outcome]]:
    batch, rows = [], 0
    for outcome in outcomes:
        batch.append(outcome)
        if outcome.calculated:
            rows += sum(frame.height for frame in outcome.calculated.frames.values())
        if rows >= _BATCH_ROWS:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch


def _store(batch: Sequence[_Outcome], output: Output, result: TaskResult) -> None:
    """Check one day of some packs, queue its rows, and move the packs that passed on to their new state."""
    today = batch[0].day.day
    frames = {outcome.pack.work.pack_id: outcome.calculated.frames for outcome in batch if outcome.calculated}
    offenders = output.add_checked(today, frames)
    states, ledger, problems = [], [], list[dict[str, Any]]()
    for outcome in batch:
        pack, key = outcome.pack, {"pack_id": outcome.pack.work.pack_id, "day": today}
        if pack.work.pack_id in offenders:
            outcome.fail(offenders[pack.work.pack_id])
        if outcome.calculated:
            pack.state, pack.saved_day = outcome.calculated.state, today
            states.append(pack.state.to_row() | key)
            result.derived |= outcome.calculated.derived
            result.cell_samples += outcome.facts["cells"] * outcome.facts["samples"]
        ledger.append(_ledger_row(outcome) | key)
        problems += [found | key for found in outcome.findings]
    for found in problems:
        if found["outcome"] == "set_aside":
            result.set_aside.setdefault(found["pack_id"], found["detail"])
    for relation, rows in (("state", states), ("pack_days", ledger), ("problems", problems)):
        output.add(relation, frame_of(relation, rows))


def _ledger_row(outcome: _Outcome) -> dict[str, Any]:
    settings = outcome.pack.work.settings
    return outcome.facts | {
        "status": outcome.status,
        "checksum": outcome.day.checksum,
        "attempts": outcome.day.attempts + 1 if outcome.retry else 0,
        "initial_soc": settings.initial_soc,
        "capacity_ah": settings.model.capacity_ah,
    }
