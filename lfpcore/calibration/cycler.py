"""Cycler files as traces. Each file is read alone, since a lab's tests of one cell often all start at time zero."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import PurePosixPath

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.calibration.trace import Trace, trace_of, unbroken
from lfpcore.config.sources import Source
from lfpcore.errors import InputError
from lfpcore.telemetry.files import list_files
from lfpcore.telemetry.packs import Pack, read_packs


def read_tests(
    sources: Sequence[Source], temperature_c: float | None = None, soc_column: str | None = None
) -> dict[str, list[Trace]]:
    """By pack. Files of one pack that follow each other in time are one test."""
    found: list[tuple[Trace, str]] = []
    for file in list_files(sources):
        alone = file.source.model_copy(update={"path": file.path})
        for pack in read_packs([alone], extra=[soc_column] if soc_column else []):
            soc = _stated_soc(pack, soc_column, file.path) if soc_column else None
            if (trace := trace_of(pack.log, temperature_c, soc)) is not None:
                found.append((trace, PurePosixPath(file.path).stem))
    if not found:
        raise InputError(f"{sources[0].path} has too few samples of both current and voltage to calibrate from.")
    found.sort(key=lambda each: (each[0].name, each[0].start_us))
    return {name: _tests(list(parts)) for name, parts in groupby(found, key=lambda each: each[0].name)}


def widest_swing_ah(traces: Sequence[Trace]) -> float:
    """Stands in for the nominal capacity until the tests have given the real one."""
    return max((float(np.ptp(part.charge_ah)) for trace in traces for part in unbroken(trace)), default=0.0) or 1.0


def _stated_soc(pack: Pack, column: str, path: str) -> Floats:
    soc = pack.extra[column].reshape(len(pack.log.time_us), -1)[:, 0]
    soc = soc / 100.0 if (soc > 2.0).any() else soc
    if (np.abs(soc - 0.5) > 0.6).any():
        raise InputError(f"'{column}' in {path} is not an SOC from 0 to 1, or from 0 to 100.")
    return soc


def _tests(parts: Sequence[tuple[Trace, str]]) -> list[Trace]:
    traces = [trace for trace, _ in parts]
    times_s = [trace.time_s + 1e-6 * (trace.start_us - traces[0].start_us) for trace in traces]
    if (np.diff(np.concatenate(times_s)) <= 0).any():
        return [replace(trace, name=f"{trace.name} ({file})") for trace, file in parts]
    names = ["current_a", "voltage_v", "temperature_c"] + ["stated_soc"] * (traces[0].stated_soc is not None)
    joined = {name: np.concatenate([getattr(trace, name) for trace in traces]) for name in names}
    return [replace(traces[0], time_s=np.concatenate(times_s), **joined)]  # type: ignore[arg-type]
