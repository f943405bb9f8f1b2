"""Read whole logs into memory, cleaned day by day exactly as a run cleans them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby

import numpy as np

from lfpcore.arrays import Floats
from lfpcore.config.sources import Source
from lfpcore.errors import InputError
from lfpcore.tabular.formats import damage_reported
from lfpcore.tabular.table import TableError
from lfpcore.telemetry.clean import PackDay, clean_day
from lfpcore.telemetry.files import InputFile, list_files, opened
from lfpcore.telemetry.layout import listed
from lfpcore.telemetry.log import PackLog
from lfpcore.telemetry.naming import in_natural_order
from lfpcore.telemetry.problems import Problem
from lfpcore.telemetry.rows import EXTRA, Rows
from lfpcore.telemetry.scan import Piece, Scan


@dataclass(frozen=True)
class Pack:
    log: PackLog
    extra: dict[str, Floats]  # [time] for a plain column; [time, cell] from long rows, or from a column for each cell
    problems: tuple[Problem, ...]


def read_packs(
    sources: Sequence[Source], timezone: str = "UTC", extra: Sequence[str] = (), capacity_ah: float | None = None
) -> list[Pack]:
    """In the order of their names. What a run would set aside is an InputError here."""
    pieces: dict[tuple[str, date], list[Rows]] = {}
    problems: dict[str, list[Problem]] = {}
    scans = [Scan(file, timezone, tuple(extra)) for file in list_files(sources)]
    for scan in scans:
        found = _pieces(scan.file, scan)
        for pack_id, day, rows in found:
            pieces.setdefault((pack_id, day), []).append(rows)
        for pack_id in {piece.pack_id for piece in found}:
            problems.setdefault(pack_id, []).extend(p for p in scan.problems() if p.pack_id in (pack_id, None))
    for name in extra:
        if not any(EXTRA + name in scan.signals for scan in scans):
            raise InputError(
                f"{scans[0].file.path} has no column '{name}'; its columns are {listed(scans[0].columns)}."
            )
    return [
        _joined([clean_day(*key, pieces.pop(key), capacity_ah) for key in keys], extra, problems[pack_id])
        for pack_id, keys in groupby(sorted(pieces), key=lambda key: key[0])
    ]


def _pieces(file: InputFile, scan: Scan) -> list[Piece]:
    try:
        with damage_reported(), opened(file) as stream:
            if pieces := list(scan.pieces(stream)):
                return pieces
            raise scan.nothing_found()
    except TableError as error:
        raise InputError(f"{file.path} {error}") from None


def _joined(days: Sequence[PackDay], extra: Sequence[str], of_files: Sequence[Problem]) -> Pack:
    for problem in (problem for day in days for problem in day.problems if problem.set_aside):
        raise InputError(f"pack {problem.pack_id}, {problem.day}: {problem.message}")
    logs = [day.log for day in days if day.log]
    same_cells = len({log.cell_ids for log in logs}) == 1
    cell_ids = logs[0].cell_ids if same_cells else in_natural_order(cell for log in logs for cell in log.cell_ids)

    def join(arrays: Sequence[np.ndarray | None]) -> np.ndarray | None:
        """A day that lacks a signal or a cell has no values for it."""
        known = [array for array in arrays if array is not None]
        if not known:
            return None
        shape = (sum(len(log.time_us) for log in logs), len(cell_ids))[: max(array.ndim for array in known)]
        whole = np.full(shape, np.nan if known[0].dtype.kind == "f" else 0, dtype=known[0].dtype)
        first = 0
        for log, array in zip(logs, arrays, strict=True):
            rows = slice(first, first := first + len(log.time_us))
            if array is not None and whole.ndim == 1:
                whole[rows] = array
            elif array is not None:
                whole[rows, [cell_ids.index(cell) for cell in log.cell_ids]] = array.reshape(len(array), -1)
        return whole

    names = ("time_us", "current_a", "voltage_v", "temperature_c", "cell_temperature_c", "bms_soc", "balancing")
    log = replace(logs[0], cell_ids=cell_ids, **{name: join([getattr(log, name) for log in logs]) for name in names})  # type: ignore[arg-type]
    columns = {name: join([day.extra.get(name) for day in days]) for name in extra}
    return Pack(
        log,
        {name: np.full(len(log.time_us), np.nan) if values is None else values for name, values in columns.items()},
        (*of_files, *(problem for day in days for problem in day.problems)),
    )
