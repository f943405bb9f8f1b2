"""What a worker does: take some packs through their days, and write the results straight into the warehouse."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from lfpcore.batch.calculation.calculate import Calculated, calculate
from lfpcore.batch.calculation.method import METHOD_VERSION
from lfpcore.batch.calculation.output import Output, row_count
from lfpcore.batch.calculation.warm import MachineError, require_working
from lfpcore.batch.calculation.work import DayWork, Kept, PackWork, Task, TaskResult
from lfpcore.batch.findings import error_text, finding, finding_of
from lfpcore.batch.publication.guard import Extent, shortfall
from lfpcore.batch.stopwatch import Stopwatch
from lfpcore.estimators.state import State
from lfpcore.store.frames import frame_of
from lfpcore.store.housekeeping import is_state_kept
from lfpcore.store.ledger import with_unfinished
from lfpcore.store.stacking import Piece
from lfpcore.store.states import PackState, load_states
from lfpcore.telemetry.read import read_pack_day
from lfpcore.telemetry.survey import IN_SPOOL

# A quiet day cannot show a wrong sign or unit, so a pack that showed one stays aside for this much longer.
QUARANTINE = timedelta(days=2)
_MAY_PASS = ("failed", "estimator_failed", "unreadable_file")  # a day with one of these is tried again
_BATCH_ROWS = 1_000_000  # checked and written at once: enough to spread the cost over many small pack-days
_LARGEST_READ_AHEAD_BYTES = 256 * 2**20  # a larger file holds many packs, of which the next needs little
_READER = "reader"  # its name in the saved state


@dataclass(frozen=True)
class _Night:
    """What a pack carries from one of its days to the next."""

    state: PackState
    saved_day: date | None
    misread_day: date | None


@dataclass
class _Pack:
    work: PackWork
    night: _Night
    unsaved: tuple[date, PackState] | None = None  # whether an old day's state is kept depends on the next one's day


@dataclass
class _Outcome:
    """One pack's day, before it is stored."""

    pack: _Pack
    day: DayWork
    started_from: _Night
    status: str = "set_aside"
    extent: Extent = field(default_factory=Extent)
    findings: list[dict[str, Any]] = field(default_factory=list)
    calculated: Calculated | None = None
    kept_because: str | None = None  # the published results stay

    @property
    def key(self) -> dict[str, Any]:
        return {"pack_id": self.pack.work.pack_id, "day": self.day.day}

    @property
    def attempts(self) -> int:
        return self.day.attempts + 1 if any(found["problem"] in _MAY_PASS for found in self.findings) else 0

    @property
    def first_reason(self) -> str | None:
        return next((found["detail"] for found in self.findings if found["outcome"] == "set_aside"), None)

    def fail(self, cause: str) -> None:
        self.status, self.calculated = "failed", None
        detail = f"The day could not be calculated ({cause}); the next run tries again."
        self.findings.append(finding("failed", "set_aside", detail))


def run_task(task: Task) -> TaskResult:
    with Output(task.root) as output:
        return _Worker(task, output).run()


def give_up(task: Task, cause: str) -> TaskResult:
    """Record every day of a task as failed, without touching its telemetry."""
    with Output(task.root) as output:
        worker, night = _Worker(task, output), _Night(PackState(), None, None)
        outcomes = [_Outcome(_Pack(work, night), day, night) for work in task.packs for day in work.days]
        for outcome in outcomes:
            outcome.fail(cause)
            _keep_if_less(outcome)
        worker.record(outcomes)
        return worker.finish()


class _Worker:
    def __init__(self, task: Task, output: Output) -> None:
        self._task, self._output = task, output
        self._stopwatch, self._result = Stopwatch(), TaskResult()
        self._machine_works = False

    def run(self) -> TaskResult:
        with self._stopwatch("state"):
            packs = self._packs()
        # Day by day, so that each file holds few days and a query or a correction of one day opens few files.
        due = sorted(((pack, day) for pack in packs for day in pack.work.days), key=lambda each: each[1].day)
        for batch in _batches(self._take_days(due)):
            self._store(batch)
        with self._stopwatch("write"):
            self._output.add_pieces("state", [_state_row(pack) for pack in packs if pack.unsaved])
        self._result.ends = {pack.work.pack_id: (pack.night.saved_day, pack.night.misread_day) for pack in packs}
        return self.finish()

    def finish(self) -> TaskResult:
        with self._stopwatch("write"):
            self._result.files = self._output.finish()
        self._result.cpu_seconds = dict(self._stopwatch.seconds)
        return self._result

    def record(self, outcomes: Iterable[_Outcome]) -> None:
        """The ledger's rows, the problems and the states of days whose other rows have passed their checks."""
        result, states, ledger, problems = self._result, [], [], list[dict[str, Any]]()
        for outcome in outcomes:
            key, day = outcome.key, outcome.day
            result.has_failures |= outcome.attempts > 0
            if reason := outcome.kept_because or outcome.first_reason:
                result.set_aside.setdefault(key["pack_id"], reason)
            if outcome.kept_because:
                result.kept.append(Kept(key["pack_id"], day.day, day.checksum, outcome.attempts, outcome.kept_because))
                continue
            if outcome.calculated:
                pack, newest_day = outcome.pack, outcome.pack.work.days[-1].day
                if pack.unsaved and is_state_kept(pack.unsaved[0], day.day, newest_day):
                    states.append(_state_row(pack))
                pack.unsaved = day.day, outcome.calculated.state
                result.derived |= outcome.calculated.derived
                result.cell_samples += (outcome.extent.cells or 0) * (outcome.extent.samples or 0)
            ledger.append(_ledger_row(outcome, self._task.run_id) | key)
            problems += [found | key for found in outcome.findings]
        self._output.add_pieces("state", states)
        self._output.add("pack_days", with_unfinished(frame_of("pack_days", ledger), self._task.timezone))
        self._output.add("problems", frame_of("problems", problems))

    def _packs(self) -> list[_Pack]:
        """Most packs have one series of consecutive days, whose states are loaded together."""
        task = self._task
        saved_days = {work.pack_id: work.saved_day for work in task.packs if work.saved_day}
        states, packs = load_states(task.root, task.state_files, saved_days), []
        for work in task.packs:
            state = PackState()
            if work.saved_day:
                is_loaded = work.saved_day == saved_days[work.pack_id]
                state = states[work.pack_id] if is_loaded else self._saved_state(work.pack_id, work.saved_day)
            packs.append(_Pack(work, _Night(state, work.saved_day, work.misread_day)))
        return packs

    def _saved_state(self, pack_id: str, day: date) -> PackState:
        return load_states(self._task.root, self._task.state_files, {pack_id: day})[pack_id]

    def _take_days(self, due: Sequence[tuple[_Pack, DayWork]]) -> Iterator[_Outcome]:
        for position, (pack, day) in enumerate(due):
            for _, following in due[position + 1 : position + 2]:
                _read_ahead(following)
            yield self._take_day(pack, day)

    def _take_day(self, pack: _Pack, day: DayWork) -> _Outcome:
        outcome = _Outcome(pack, day, pack.night)
        try:
            _read_and_calculate(outcome, self._task, self._stopwatch)
        except (MemoryError, OSError, ImportError) as error:
            raise MachineError.of(error) from error
        except Exception as error:  # one pack never stops the fleet
            outcome.fail(error_text(error))
        if outcome.attempts and not self._machine_works:
            require_working(self._task.estimators)
            self._machine_works = True
        self._move_on(outcome)
        return outcome

    def _move_on(self, outcome: _Outcome) -> None:
        pack, today, earlier = outcome.pack, outcome.day.day, outcome.day.earlier
        _keep_if_less(outcome)
        night = (
            replace(outcome.started_from, misread_day=today) if outcome.status == "misread" else outcome.started_from
        )
        if outcome.calculated:
            night = replace(night, state=outcome.calculated.state, saved_day=today)
        elif earlier and earlier.has_state:
            night = replace(night, state=self._saved_state(pack.work.pack_id, today), saved_day=today)
        pack.night = night

    def _store(self, batch: Sequence[_Outcome]) -> None:
        """A pack with a row that breaks a schema goes back, and takes its days of the batch again one by one."""
        with self._stopwatch("write"):
            offenders = self._add_checked(batch)
            self.record(outcome for outcome in batch if outcome.pack.work.pack_id not in offenders)
        again = [outcome for outcome in batch if outcome.pack.work.pack_id in offenders]
        for outcome in reversed(again):
            outcome.pack.night = outcome.started_from
        for first_try in again:
            outcome = self._take_day(first_try.pack, first_try.day)
            for broken_rule in self._add_checked([outcome]).values():
                outcome.fail(broken_rule)
                self._move_on(outcome)
            self.record([outcome])

    def _add_checked(self, outcomes: Iterable[_Outcome]) -> dict[str, str]:
        days = [(each.pack.work.pack_id, each.day.day, each.calculated.frames) for each in outcomes if each.calculated]
        return self._output.add_checked(days)


def _read_ahead(day: DayWork) -> None:
    """Have the system fetch the next pack's files from disk while this one is calculated. It costs us no memory."""
    for file, holding in day.parts:
        if holding.where != IN_SPOOL and file.size <= _LARGEST_READ_AHEAD_BYTES and hasattr(os, "posix_fadvise"):
            with suppress(OSError), Path(file.path).open("rb", buffering=0) as stream:
                os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)


def _read_and_calculate(outcome: _Outcome, task: Task, stopwatch: Stopwatch) -> None:
    night, today, settings = outcome.started_from, outcome.day.day, outcome.pack.work.settings
    with stopwatch("read"):
        memory = night.state.states.get(_READER, State()).pack
        read = read_pack_day(outcome.day.parts, task.timezone, task.spool, settings.model.capacity_ah, memory=memory)
    outcome.findings += map(finding_of, read.problems)
    # A current that has lost its sign shows it only under load, however long the pack rests in between.
    still_unsigned = read.one_way and (night.saved_day or date.min) < (night.misread_day or date.min)
    if any(problem.misread for problem in read.problems):
        outcome.status = "misread"
    elif night.misread_day and (today <= night.misread_day + QUARANTINE or still_unsigned):
        detail = f"The pack was misread on {night.misread_day}; fix the setting that is named for that day."
        outcome.findings.append(finding("misread_before", "set_aside", detail))
    elif log := read.log:
        new_cells = {new.cell_id for new in settings.replacements if (night.saved_day or today) < new.day <= today}
        state = night.state.without(new_cells)
        outcome.calculated = calculate(log, state, settings.model, settings.initial_soc, task.estimators, stopwatch)
        outcome.calculated.state.states[_READER] = State(read.memory)
        outcome.findings += outcome.calculated.findings
        outcome.status = "done"
        outcome.extent = Extent(len(log.cell_ids), len(log.time_us), int(log.time_us[0]), int(log.time_us[-1]))


def _keep_if_less(outcome: _Outcome) -> None:
    if (earlier := outcome.day.earlier) is None:
        return
    day = outcome.day.day
    if outcome.calculated is None or (outcome.attempts and earlier.had_all):
        cause = outcome.first_reason or "It gave no results."
    elif cause_of_less := shortfall(earlier.extent, outcome.extent):
        cause = f"{cause_of_less.capitalize()}; if that is right, run with --forget-missing --from {day} --to {day}."
    else:
        return
    outcome.calculated, outcome.kept_because = None, f"The earlier results of {day} stand. {cause}"


def _batches(outcomes: Iterator[_Outcome]) -> Iterator[list[_Outcome]]:
    batch, rows = [], 0
    for outcome in outcomes:
        batch.append(outcome)
        if outcome.calculated:
            rows += row_count(outcome.calculated.frames)
        if rows >= _BATCH_ROWS:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch


def _state_row(pack: _Pack) -> Piece:
    assert pack.unsaved
    day, state = pack.unsaved
    return pack.work.pack_id, day, {name: [value] for name, value in state.to_row().items()}


def _ledger_row(outcome: _Outcome, run_id: int) -> dict[str, Any]:
    settings, extent = outcome.pack.work.settings, outcome.extent
    return {
        "status": outcome.status,
        "checksum": outcome.day.checksum,
        "attempts": outcome.attempts,
        "initial_soc": settings.initial_soc,
        "capacity_ah": settings.model.capacity_ah,
        "cells": extent.cells,
        "samples": extent.samples,
        "first_timestamp": extent.first_us,
        "last_timestamp": extent.last_us,
        "run_id": run_id,
        "method_version": METHOD_VERSION,
    }
