"""The health tables of logs in memory: the nightly job's own steps and SQL, without its files."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import duckdb
import polars as pl

from lfpcore.cell.model import CellModel
from lfpcore.config.thresholds import Thresholds
from lfpcore.estimators.registry import estimator
from lfpcore.estimators.state import State
from lfpcore.evaluation.replay import days_of
from lfpcore.health.assess import Assessment, assess, correction
from lfpcore.store.build import build_in_memory
from lfpcore.telemetry.log import MICROSECONDS, PackLog

Stored = dict[str, pl.DataFrame]


def assessments(
    log: PackLog, model: CellModel, timezone: str = "UTC", replaced: Mapping[int, str] = {}
) -> Iterator[Assessment]:
    """One for each day. `replaced` names the cell that is new on a day, counted from 0."""
    states = [State(), State(), State()]
    for number, day in enumerate(days_of(log, model, timezone=timezone)):
        if number in replaced:
            kept = [None if cell_id == replaced[number] else cell_id for cell_id in log.cell_ids]
            states = [state.for_cells(kept, log.cell_ids) for state in states]
        day = replace(day, correction=correction(states[2]))
        smoothed, counted = estimator("smoother")(day, states[0]), estimator("coulomb")(day, states[1])
        assessment = assess(day, smoothed, counted, states[2])
        states = [smoothed.state, counted.state, assessment.state]
        yield assessment


def stored_rows(days: Iterable[tuple[str, Assessment]], timezone: str = "UTC") -> Stored:
    parts = defaultdict(list)
    for pack_id, assessment in days:
        last_us = assessment.frames["pack_measures"]["last_timestamp"][0]
        day = datetime.fromtimestamp(last_us // MICROSECONDS, ZoneInfo(timezone)).date()
        for name, columns in assessment.frames.items():
            if not name.endswith("_history"):
                parts[name].append(pl.DataFrame(columns).with_columns(pack_id=pl.lit(pack_id), day=day))
    return {name: pl.concat(frames, how="diagonal_relaxed", rechunk=True) for name, frames in parts.items()}


def watch(
    logs: Iterable[PackLog], model: CellModel, timezone: str = "UTC", thresholds: Thresholds | None = None
) -> duckdb.DuckDBPyConnection:
    days = ((log.pack_id, assessment) for log in logs for assessment in assessments(log, model, timezone))
    return build_in_memory(stored_rows(days, timezone), thresholds, timezone)
