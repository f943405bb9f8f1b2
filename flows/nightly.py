"""The nightly flow: plan, calculate, publish, announce, report.

The packs are spread over Dask inside the one `calculate` task, since a Prefect task costs fifty times a Dask one.
"""

from dataclasses import asdict

from prefect import Task, flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.events import emit_event

from lfpcore.batch.job import Job, open_job
from lfpcore.batch.request import Request
from lfpcore.batch.summary import Summary, tell
from lfpcore.errors import LfpcoreError

CRITICAL_FLAG_EVENT = "lfpcore.flag.critical"
SET_ASIDE_EVENT = "lfpcore.run.set_aside"


def _may_pass(task: Task, task_run: TaskRun, state: State) -> bool:
    """A network or a disk may recover. Wrong input and a failed check will not."""
    return not isinstance(state.result(raise_on_failure=False), LfpcoreError)


step = task(retries=2, retry_delay_seconds=[2.0, 10.0], retry_condition_fn=_may_pass, cache_policy=NO_CACHE)


@step
def plan(job: Job) -> None:
    job.plan()


@step
def calculate(job: Job) -> None:
    job.calculate()


@step
def publish(job: Job) -> None:
    job.publish()


@step
def announce(job: Job) -> None:
    """An artifact for people, and events for automations: one for each new critical flag, one for exit status 3."""
    summary, warehouse = job.summary, {"warehouse": str(job.summary.warehouse)}
    create_markdown_artifact(summary.markdown(), key="lfpcore-summary", description="What this run changed")
    for flag in summary.new_flags:
        if flag.severity == "critical":
            resource = {"prefect.resource.id": f"lfpcore.pack.{flag.pack_id}", "prefect.resource.name": flag.subject}
            emit_event(CRITICAL_FLAG_EVENT, resource, payload=asdict(flag) | warehouse)
    if summary.set_aside:
        payload = {"count": len(summary.set_aside), "reasons": summary.warnings()} | warehouse
        emit_event(SET_ASIDE_EVENT, {"prefect.resource.id": "lfpcore.warehouse"}, payload=payload)


@step
def report(job: Job) -> None:
    job.report()


@flow(name="lfpcore-nightly", persist_result=False)
def nightly(request: Request) -> Summary:
    """Recalculate SOC and health from new telemetry, and publish the warehouse."""
    logger = get_run_logger()

    def say(line: str) -> None:
        logger.info(line)
        tell(line)

    with open_job(request, say) as job:
        plan(job)
        calculate(job)
        publish(job)
        announce(job)
        report(job)
    logger.info(job.summary.text())
    for warning in job.summary.warnings():
        logger.warning(warning)
    return job.summary
