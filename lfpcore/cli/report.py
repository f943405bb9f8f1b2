"""`lfpcore report`: write the fleet's and the packs' health pages."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from datetime import date
from pathlib import Path

from lfpcore.cli.warehouse_option import add_warehouse_options, chosen_warehouse
from lfpcore.errors import ExitStatus
from lfpcore.report.site import write_report
from lfpcore.store.warehouse import Warehouse


def add_arguments(parser: ArgumentParser) -> None:
    add_warehouse_options(parser)
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        metavar="FOLDER",
        help="default: WAREHOUSE/report, or report-selection with --pack or --date",
    )
    add("--pack", action="extend", nargs="+", default=[], metavar="ID", help="only these packs")
    add("--date", type=_date, metavar="YYYY-MM-DD", help="the fleet as it stood on this day; default: the newest")


def execute(arguments: Namespace) -> ExitStatus:
    warehouse = Warehouse.at(chosen_warehouse(arguments)).root
    # A selection never takes the place of the nightly report unasked.
    out = arguments.out or warehouse / ("report-selection" if arguments.pack or arguments.date else "report")
    print(f"Report: {write_report(warehouse, out, arguments.pack, arguments.date).resolve()}")
    return ExitStatus.DONE


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"'{text}' is not a date like 2026-01-31") from None
