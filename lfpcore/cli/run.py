"""`lfpcore run`: the main job, once."""

import argparse
from datetime import date
from typing import TYPE_CHECKING

from lfpcore.cli.job_arguments import add_job_arguments, request_from, sigterm_as_interrupt
from lfpcore.errors import ExitStatus

if TYPE_CHECKING:
    from lfpcore.batch.request import Request
    from lfpcore.batch.summary import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument("--direct", action="store_true", help="run the same steps without Prefect")
    parser.add_argument("--wait", action="store_true", help="if another run holds the warehouse, wait for it")
    add = parser.add_argument_group("recalculating").add_argument
    add("--from", dest="first_day", type=_day, metavar="DAY", help="recalculate from this day; leave earlier ones")
    add("--to", dest="last_day", type=_day, metavar="DAY", help="take up no new day after this one")
    add("--rebuild", action="store_true", help="recalculate every day")
    add("--forget-missing", action="store_true", help="drop the results of raw files that are gone")


def execute(arguments: argparse.Namespace) -> ExitStatus:
    summary = run(request_from(arguments), arguments.direct)
    if summary.report:
        print(f"Report: {summary.report}")
    return summary.status


def run(request: "Request", direct: bool) -> "Summary":
    """Run the job and print what it did."""
    from lfpcore.batch.summary import tell

    with sigterm_as_interrupt():
        if direct:
            from lfpcore.batch.job import run_direct

            summary = run_direct(request, tell)
        else:
            from lfpcore.batch.orchestration import run_flow

            summary = run_flow(request, tell)
    print(summary.text(), flush=True)
    for warning in summary.warnings():
        tell(warning)
    return summary


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a date such as 2026-01-31") from None
