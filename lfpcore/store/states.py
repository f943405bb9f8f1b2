"""A pack's saved state as a row of `stored.state`."""

import json
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from lfpcore.errors import LfpcoreError
from lfpcore.estimators.state import State
from lfpcore.store.files import scan
from lfpcore.store.manifest import StoredFile, refuse_newer

FORMAT_VERSION = 2  # in 1, the smoother's arrays meant other things; it reads both


@dataclass(frozen=True)
class PackState:
    """The State of each stage and estimator, by name. Every per-cell array follows `cell_ids`."""

    cell_ids: tuple[str, ...] = ()
    states: dict[str, State] = field(default_factory=dict)

    def of(self, owner: str, cell_ids: tuple[str, ...]) -> State:
        state = self.states.get(owner, State())
        return state if cell_ids == self.cell_ids else state.for_cells(self.cell_ids, cell_ids)

    def without(self, cell_ids: Collection[str]) -> "PackState":
        """The state with these cells forgotten, so that each starts afresh."""
        if not cell_ids or not self.cell_ids:
            return self
        remembered = [None if cell_id in cell_ids else cell_id for cell_id in self.cell_ids]
        states = {owner: state.for_cells(remembered, self.cell_ids) for owner, state in self.states.items()}
        return PackState(self.cell_ids, states)

    def followed_by(self, today: "PackState") -> "PackState":
        """Today's state, in which a cell that did not report today keeps what it had."""
        absent = tuple(sorted(set(self.cell_ids) - set(today.cell_ids)))
        if not absent:
            return today
        states = {owner: _joined(state, self.of(owner, absent), len(absent)) for owner, state in today.states.items()}
        return PackState(today.cell_ids + absent, states)

    def to_row(self) -> dict[str, object]:
        layout, arrays = [], [np.zeros(0)]
        for owner, state in self.states.items():
            for scope, named in (("pack", state.pack), ("cells", state.cells)):
                layout.append((owner, scope, tuple(named), tuple(map(attrgetter("shape"), named.values()))))
                arrays += named.values()
        return {
            "format_version": FORMAT_VERSION,
            "contents": _contents(self.cell_ids, tuple(layout)),
            "numbers": np.concatenate(arrays, axis=None, dtype="<f8").tobytes(),
        }

    @classmethod
    def from_row(cls, format_version: int, contents: str, numbers: bytes) -> "PackState":
        refuse_newer("The warehouse's saved state", format_version, FORMAT_VERSION)
        listed, values, first = json.loads(contents), np.frombuffer(numbers, dtype="<f8"), 0
        states: dict[str, State] = {}
        for owner, scope, name, shape in listed["arrays"]:
            end = first + math.prod(shape)
            getattr(states.setdefault(owner, State()), scope)[name] = values[first:end].reshape(shape).copy()
            first = end
        return cls(tuple(listed["cell_ids"]), states)


def load_states(root: Path, files: Iterable[StoredFile], days: Mapping[str, date]) -> dict[str, PackState]:
    """Load each pack's state at the end of the day that is given for it."""
    if not days:
        return {}
    distinct = set(days.values())
    holding = [file for file in files if any(file.overlaps(day, day) for day in distinct)]
    rows = (
        scan(root, "state", holding)
        .filter(pl.col("day").is_between(min(distinct), max(distinct)), pl.col("pack_id").is_in(list(days)))
        .join(pl.LazyFrame({"pack_id": list(days), "day": list(days.values())}), on=["pack_id", "day"], how="semi")
        .select("pack_id", "format_version", "contents", "numbers")
    )
    states = {pack_id: PackState.from_row(*row) for pack_id, *row in rows.collect().iter_rows()}
    for pack_id in days.keys() - states.keys():
        raise LfpcoreError(f"The state of pack '{pack_id}' on {days[pack_id]} is lost; run with --rebuild.")
    return states


@lru_cache(maxsize=64)
def _contents(cell_ids: tuple[str, ...], layout: tuple[tuple[Any, ...], ...]) -> str:
    """Most packs of a fleet have the same."""
    arrays = [(owner, scope, *each) for owner, scope, *named in layout for each in zip(*named, strict=True)]
    return json.dumps({"cell_ids": cell_ids, "arrays": arrays}, separators=(",", ":"))


def _joined(present: State, absent: State, absent_count: int) -> State:
    cells = {}
    for name, array in present.cells.items():
        shape = (*array.shape[:-1], absent_count)
        kept = absent.cells.get(name)
        if kept is None or kept.shape != shape:
            kept = np.full(shape, np.nan)
        cells[name] = np.concatenate([array, kept], axis=-1)
    return State(present.pack, cells)
