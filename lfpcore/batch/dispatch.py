"""Spreading the two heavy stages over the workers: surveying files, and calculating packs."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from lfpcore.batch.task import give_up, run_task
from lfpcore.batch.work import Task, TaskResult
from lfpcore.batch.workers import Result, Workers
from lfpcore.telemetry.files import InputFile
from lfpcore.telemetry.problems import Kind, Problem
from lfpcore.telemetry.survey import FileSurvey, survey_file

Say = Callable[[str], None]

_MOST_FILES_PER_TASK = 500
_PROGRESS_EVERY_S = 5.0


@dataclass(frozen=True)
class _SurveyTask:
    files: tuple[InputFile, ...]
    timezone: str
    spool: Path


AnyTask = TypeVar("AnyTask", _SurveyTask, Task)


class _Progress:
    """A line now and then, which reads as well in a log file as on a terminal."""

    def __init__(self, say: Say, verb: str, total: int, noun: str) -> None:
        self._say, self._verb, self._total, self._noun = say, verb, total, noun
        self._done, self._said_at = 0, time.monotonic()

    def advance(self, count: int) -> None:
        self._done += count
        if time.monotonic() - self._said_at >= _PROGRESS_EVERY_S and self._done < self._total:
            self._said_at = time.monotonic()
            self._say(f"{self._verb} {self._done:,} of {self._total:,} {self._noun}.")


def survey_files(
    workers: Workers, files: Sequence[InputFile], timezone: str, spool: Path, say: Say
) -> list[FileSurvey]:
    count = min(len(files), max(4 * workers.count, math.ceil(len(files) / _MOST_FILES_PER_TASK)))
    tasks = [_SurveyTask(tuple(files[first::count]), timezone, spool) for first in range(count)]
    progress, surveys = _Progress(say, "Surveyed", len(files), "files"), dict[str, FileSurvey]()
    for task, results in _isolating(workers, _survey, tasks, "files"):
        surveys |= zip([file.key for file in task.files], results or [_deadly(task.files[0])], strict=True)
        progress.advance(len(task.files))
    return [surveys[file.key] for file in files]


def calculate_packs(workers: Workers, tasks: Sequence[Task], say: Say) -> list[TaskResult]:
    progress, results = _Progress(say, "Calculated", sum(len(task.packs) for task in tasks), "packs"), []
    for task, result in _isolating(workers, run_task, tasks, "packs"):
        results.append(result or give_up(task, "its worker died each time, perhaps for want of memory"))
        progress.advance(len(task.packs))
    return results


def _isolating(
    workers: Workers, function: Callable[[AnyTask], Result], tasks: Sequence[AnyTask], items: str
) -> Iterator[tuple[AnyTask, Result | None]]:
    """A task that keeps killing its worker is halved, until one of its `items` is left to blame, with no result."""
    while tasks:
        halves = []
        for task, result in workers.map(function, tasks):
            own = getattr(task, items)
            if result is None and len(own) > 1:
                halves += [replace(task, **{items: half}) for half in (own[: len(own) // 2], own[len(own) // 2 :])]
            else:
                yield task, result
        tasks = halves


def _survey(task: _SurveyTask) -> list[FileSurvey]:
    return [survey_file(file, task.timezone, task.spool) for file in task.files]


def _deadly(file: InputFile) -> FileSurvey:
    message = f"Reading {file.path} killed the worker each time; it is damaged, or too large for the worker's memory."
    problem = Problem(kind=Kind.UNREADABLE_FILE, message=message, file=file.path, set_aside=True)
    return FileSurvey(path=file.path, problems=(problem,), set_aside=True)
