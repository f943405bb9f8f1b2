"""`lfpcore calibrate`: fit a cell model to lab tests or field data."""

import shlex
import textwrap
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lfpcore.calibration.field import refine
from lfpcore.calibration.finding import Calibration
from lfpcore.calibration.lab import calibrate
from lfpcore.calibration.plots import write_plots
from lfpcore.calibration.trace import Trace, trace_of, unbroken
from lfpcore.cell.file import is_model_file, write_model
from lfpcore.cell.load import load_model
from lfpcore.config.fleet import CellType, Config, Pack
from lfpcore.config.load import load_config
from lfpcore.config.sources import with_inputs
from lfpcore.errors import ExitStatus, InputError, suggest
from lfpcore.telemetry import packs

_MOST_TESTS_LISTED = 40


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="*", metavar="INPUT", help="cycler files or telemetry: a file, folder, glob or URL")
    add("--out", type=Path, default=Path("model.json"), metavar="FILE", help="default: %(default)s; plots go beside it")
    add("--config", type=Path, metavar="FILE", help="a fleet.toml that says how to read the files")
    add("--cell-type", metavar="NAME", help="use only this type's packs, where fleet.toml has several")
    add("--field", action="store_true", help="the files are a fleet's telemetry, not lab tests")
    add("--capacity-ah", type=float, metavar="AH", help="nominal; lab tests from full to empty can do without")
    add("--ocv", type=Path, metavar="FILE", help="start from this OCV file")
    add("--model", type=Path, metavar="FILE", help="start from this model, not the built-in one")
    lab = parser.add_argument_group("lab tests").add_argument
    lab("--temperature-c", type=float, metavar="C", help="of files that log none; default: 25")
    lab("--soc-column", metavar="NAME", help="the lab's own SOC, for tests that are never full or empty")
    lab("--polynomial", type=int, nargs="?", const=8, metavar="DEGREE", help="fit the OCV as one; default degree: 8")
    lab("--seed", type=int, default=0, help="of the pulse fits' random starts; default: %(default)s")


def execute(arguments: Namespace) -> ExitStatus:
    _check(arguments)
    config = load_config(arguments.config) if arguments.config else Config()
    sources = with_inputs(config.sources, arguments.inputs)
    if not sources:
        raise InputError("There is nothing to read; give INPUT, or --config with a [[sources]] section.")
    extra = [arguments.soc_column] if arguments.soc_column else []
    found, cell = _one_type(packs.read_packs(sources, config.fleet.timezone, extra), config, arguments.cell_type)
    capacity_ah = cell.capacity_ah if arguments.capacity_ah is None else arguments.capacity_ah
    ocv, model = arguments.ocv or cell.ocv, arguments.model or cell.model

    if arguments.field:
        logs = [pack.log for pack in found]
        calibration = refine(logs, load_model(capacity_ah, ocv, model), config.fleet.timezone)
    else:
        traces = _traces(found, arguments)
        start = load_model(_widest_swing_ah(traces) if capacity_ah is model is None else capacity_ah, ocv, model)
        calibration = calibrate(traces, start, arguments.polynomial, seed=arguments.seed)

    out = arguments.out
    calibration = replace(calibration, model=replace(calibration.model, name=out.stem))
    write_model(calibration.model, out)
    plots = write_plots(calibration, out.with_name(f"{out.stem}_plots"))
    print(_report(calibration))
    print(f"\nWrote {out}, and {len(plots)} plots in {plots[0].parent}.")
    print(f"Next: lfpcore run INPUT --model {shlex.quote(str(out))}")
    return ExitStatus.DONE


def _check(arguments: Namespace) -> None:
    out = arguments.out
    if out.exists() and not is_model_file(out):
        raise InputError(f"--out {out} exists and is not a cell model; name a new file, such as model.json.")
    if arguments.polynomial is not None and not 1 <= arguments.polynomial <= 30:
        raise InputError(f"--polynomial must be a degree from 1 to 30, not {arguments.polynomial}.")
    if arguments.temperature_c is not None and not -60 <= arguments.temperature_c <= 100:
        raise InputError(f"--temperature-c must be from -60 to 100, not {arguments.temperature_c}.")
    if arguments.seed < 0:
        raise InputError(f"--seed must not be negative, as {arguments.seed} is.")
    for name in ("temperature_c", "soc_column", "polynomial") if arguments.field else ():
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} applies to lab tests only; leave it or --field out.")


def _one_type(found: Sequence[packs.Pack], config: Config, wanted: str | None) -> tuple[list[packs.Pack], CellType]:
    """The packs of one cell type, and what fleet.toml says of it."""
    by_type: dict[str, list[packs.Pack]] = {}
    for pack in found:
        by_type.setdefault(config.packs.get(pack.log.pack_id, Pack()).cell_type, []).append(pack)
    if wanted is None and len(by_type) > 1:
        raise InputError(f"A model is of one cell type; give --cell-type as one of {', '.join(sorted(by_type))}.")
    name = wanted or next(iter(by_type))
    if name not in by_type:
        raise InputError(f"No pack in these files is of cell type '{name}'; {suggest(name, by_type)}")
    return by_type[name], config.cell_types.get(name, CellType())


def _traces(found: Sequence[packs.Pack], arguments: Namespace) -> list[Trace]:
    traces = []
    for pack in found:
        soc = None
        if arguments.soc_column:
            soc = pack.extra[arguments.soc_column].reshape(len(pack.log.time_us), -1)[:, 0]
            soc = soc / 100.0 if (soc > 2.0).any() else soc
            if (np.abs(soc - 0.5) > 0.6).any():
                raise InputError(f"'{arguments.soc_column}' of {pack.log.pack_id} is not an SOC in 0..1 or 0..100.")
        if (trace := trace_of(pack.log, arguments.temperature_c, soc)) is not None:
            traces.append(trace)
    return traces


def _widest_swing_ah(traces: Sequence[Trace]) -> float:
    """Stands in for the nominal capacity until the tests have given the real one."""
    swing_ah = max((float(np.ptp(part.charge_ah)) for trace in traces for part in unbroken(trace)), default=0.0)
    return swing_ah or 1.0


def _report(calibration: Calibration) -> str:
    lines = ["Tests", *(f"  {each}" for each in calibration.tests[:_MOST_TESTS_LISTED])]
    if (more := len(calibration.tests) - _MOST_TESTS_LISTED) > 0:
        lines.append(f"  and {more} more")
    for title, fitted in (("Fitted", True), ("Not fitted", False)):
        findings = [each for each in calibration.findings if each.fitted is fitted]
        lines += ["", title] if findings else []
        lines += [f"  {each.part:<17}{textwrap.indent(each.detail, ' ' * 19).lstrip()}" for each in findings]
    return "\n".join(lines)
