"""How the commands that take no telemetry are told where the warehouse is."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_warehouse_options(parser: ArgumentParser) -> None:
    parser.add_argument("--warehouse", type=Path, metavar="DIR", help="default: that of --config, or else ./warehouse")
    parser.add_argument("--config", type=Path, metavar="FILE", help="a fleet.toml that names the warehouse")


def chosen_warehouse(arguments: Namespace) -> Path:
    if arguments.warehouse is None and arguments.config is not None:
        from lfpcore.config.load import load_config  # pydantic would double the start-up time of a query

        return load_config(arguments.config).fleet.warehouse
    return arguments.warehouse or Path("warehouse")
