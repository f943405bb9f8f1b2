"""One run, step by step. `lfpcore run --direct` and the Prefect flow call the same four steps in the same order."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version

import polars as pl

from lfpcore.batch.catalog import Catalog
from lfpcore.batch.dispatch import Say, calculate_packs, survey_files
from lfpcore.batch.pages import refresh_pages
from lfpcore.batch.plan import Plan, make_plan
from lfpcore.batch.request import Request
from lfpcore.batch.setup import Setup
from lfpcore.batch.stopwatch import Stopwatch
from lfpcore.batch.stored import Stored
from lfpcore.batch.summary import Summary, active_flags
from lfpcore.batch.warm import warm_kernels
from lfpcore.batch.work import Task, TaskResult, grouped
from lfpcore.batch.workers import Workers
from lfpcore.store.build import rules_digest
from lfpcore.store.frames import frame_of
from lfpcore.store.housekeeping import sweep
from lfpcore.store.publish import publish
from lfpcore.telemetry.files import InputFile
from lfpcore.telemetry.survey import FileSurvey


def run_direct(request: Request, say: Say) -> Summary:
    with open_job(request, say) as job:
        job.plan()
        job.calculate()
        job.publish()
        job.report()
        return job.summary


@contextmanager
def open_job(request: Request, say: Say) -> Iterator["Job"]:
    """Hold the warehouse for one run, and tidy up before and after it, however this run or the last one ended."""
    setup = Setup.of(request)
    with setup.warehouse.locked(say if request.wait else None):
        job = Job(setup, say)
        job.tidy()
        try:
            yield job
        finally:
            job.workers.close()
            with suppress(OSError):  # the next run tries again
                job.tidy()


class Job:
    """Each step may be repeated after a failure: nothing that a reader sees changes before the end of `publish`."""

    _stored: Stored
    _catalog: Catalog
    _plan: Plan
    _results: list[TaskResult]

    def __init__(self, setup: Setup, say: Say) -> None:
        self._setup, self._say = setup, say
        self._fleet, self._warehouse = setup.config.fleet, setup.warehouse
        self._spool = setup.warehouse.root / ".spool"
        self._started_at = datetime.now(UTC)
        self.workers = Workers(self._fleet.workers, setup.request.scheduler, setup.warehouse.root)
        self.stopwatch = Stopwatch()
        self.summary = Summary(setup.warehouse.link)

    def plan(self) -> None:
        """Find what is new or changed, and which days of which packs that calls for."""
        with self.stopwatch("plan"):
            listed = self._setup.list_files()
            self._stored = stored = Stored.of(self._setup, listed)
            self._catalog = Catalog(stored.inputs, stored.notices, self._survey, self._warehouse.next_generation())
            pack_ids = self._catalog.take_listing(listed, self._setup.config.sources)
            self._plan = make_plan(self._catalog, stored.ledger, pack_ids, self._setup.packs, self._setup.request)
        self.summary.notes = [] if listed else ["No telemetry files were found; all have been archived."]
        self.summary.notes += self._setup.unmatched_pack_sections(set(self._catalog.rows["pack_id"].unique()))

    def calculate(self) -> None:
        """Run the estimators on the workers, which store the results beside the published ones."""
        self._results = []
        if not self._plan.work:
            return
        states = tuple(file for file in self._stored.files if file.relation == "state")
        tasks = [
            Task(packs, self._warehouse.root, self._spool, states, self._fleet.timezone, self._fleet.estimators)
            for packs in grouped(self._plan.work, self.workers.count)
        ]
        self._results = calculate_packs(self.workers, tasks, self._say)
        for result in self._results:
            self.stopwatch.add(result.cpu_seconds)

    def publish(self) -> None:
        """Build and check the tables, and make them the warehouse. With nothing new, leave it untouched."""
        self.workers.close()
        config, stored, plan = self._setup.config, self._stored, self._plan
        notices = pl.concat([self._catalog.notices, plan.notices, stored.notices_of_other_packs(plan.pack_ids)])
        self._summarize(notices)
        unchanged = not plan.work and plan.replaced.is_empty() and stored.has(self._catalog.rows, notices)
        if unchanged and stored.is_published_with(rules_digest(config.thresholds), self._fleet.keep_history_days):
            return
        with self.stopwatch("housekeeping"):
            new_files = [file for result in self._results for file in result.files]
            rows = {"inputs": self._catalog.rows, "notices": notices, "runs": self._run_row()}
            files = stored.next_files(plan.replaced, new_files, rows, self._fleet.keep_history_days)
        with self.stopwatch("sql"):
            flags_before = active_flags(self._warehouse)
            manifest = publish(self._warehouse, files, config.thresholds, self._fleet.timezone)
            self.summary.generation = manifest.generation
            self.summary.compare_flags(flags_before, active_flags(self._warehouse))

    def report(self) -> None:
        if self._fleet.report:
            with self.stopwatch("report"):
                self.summary.report = refresh_pages(self._warehouse, self.summary.notes.append)

    def tidy(self) -> None:
        shutil.rmtree(self._spool, ignore_errors=True)
        sweep(self._warehouse, self._fleet.keep_generations)

    def _survey(self, files: Sequence[InputFile]) -> list[FileSurvey]:
        """Every file is surveyed before it is calculated, so this is the workers' first work."""
        if self.workers.are_local:
            warm_kernels(self._fleet.estimators, self._say)
        return survey_files(self.workers, files, self._fleet.timezone, self._spool, self._say)

    def _summarize(self, notices: pl.DataFrame) -> None:
        summary, days = self.summary, [day.day for pack in self._plan.work for day in pack.days]
        summary.packs, summary.pack_days = len(self._plan.work), len(days)
        summary.first_day, summary.last_day = min(days, default=None), max(days, default=None)
        summary.newest_day = self._stored.ledger.select(pl.max("day")).item()
        summary.cell_samples = sum(result.cell_samples for result in self._results)

        summary.set_aside = self._stored.still_set_aside(self._plan.pack_ids, [w.pack_id for w in self._plan.work])
        for result in self._results:
            summary.set_aside |= result.set_aside
        # Days that wait for archived files count once. Or else every night would exit 3 until those came back.
        reported = set(self._stored.notices.filter(problem="not_recalculated")["pack_id", "day"].iter_rows())
        standing = pl.concat([self._catalog.notices, self._plan.notices]).filter(outcome="set_aside")
        for notice in standing.iter_rows(named=True):
            if notice["problem"] == "not_recalculated" and (notice["pack_id"], notice["day"]) in reported:
                summary.notes.append(f"{notice['pack_id']}: {notice['detail']}")
            elif notice["file_key"] is None or notice["file_key"] in self._catalog.surveys:
                summary.set_aside[notice["pack_id"] or notice["file"]] = notice["detail"]

    def _run_row(self) -> pl.DataFrame:
        config, summary = self._setup.config, self.summary
        row = {
            "run_id": self._warehouse.next_generation(),
            "started_at": self._started_at,
            "finished_at": datetime.now(UTC),
            "status": "some_set_aside" if summary.set_aside else "done",
            "version": version("lfpcore"),
            "inputs": [source.path for source in config.sources],
            "estimators": list(self._fleet.estimators),
            "timezone": self._fleet.timezone,
            "settings": config.model_dump_json(),
            "derived": sorted({text for result in self._results for text in result.derived}),
            "files_read": len(self._catalog.surveys),
            "set_aside": len(summary.set_aside),
        }
        counts = ("packs", "pack_days", "cell_samples", "first_day", "last_day")
        return frame_of("runs", [row | {name: getattr(summary, name) for name in counts}])
