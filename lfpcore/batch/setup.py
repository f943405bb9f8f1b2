"""A request made definite: its settings, models and warehouse. All that can be refused without work is refused here."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import polars as pl

from lfpcore.batch.packs import Packs
from lfpcore.batch.request import Request
from lfpcore.config.fleet import Config
from lfpcore.errors import suggest
from lfpcore.store.files import scan
from lfpcore.store.warehouse import Warehouse
from lfpcore.telemetry.files import InputFile, list_files


@dataclass(frozen=True)
class Setup:
    request: Request
    config: Config
    warehouse: Warehouse
    packs: Packs

    @classmethod
    def of(cls, request: Request) -> "Setup":
        config = request.settings()
        warehouse = Warehouse.at(config.fleet.warehouse)
        # A wrong path is the likelier slip, so it is named before a missing capacity.
        _require_files(config, warehouse)
        return cls(request, config, warehouse, Packs(config))

    def list_files(self) -> list[InputFile]:
        return list_files(self.config.sources, exclude=_not_telemetry(self.config, self.warehouse), missing_ok=True)

    def unmatched_pack_sections(self, pack_ids: set[str]) -> list[str]:
        """A section for a pack that does not exist may be a typing mistake, or a pack that is yet to report."""
        notes = []
        for name in sorted(self.config.packs.keys() - pack_ids):
            if not any(fnmatchcase(pack_id, name) for pack_id in pack_ids):
                hint = suggest(name, pack_ids)
                notes.append(f"No telemetry has the pack '{name}' of fleet.toml{f'; {hint}' if '?' in hint else '.'}")
        return notes


def _not_telemetry(config: Config, warehouse: Warehouse) -> list[Path]:
    """An OCV file often lies in the input folder, and so may the warehouse."""
    return [*warehouse.own_paths, *(cell_type.ocv for cell_type in config.cell_types.values() if cell_type.ocv)]


def _require_files(config: Config, warehouse: Warehouse) -> None:
    """A folder or glob that has given files before may be empty: they were archived."""
    manifest = warehouse.current()
    inputs = scan(warehouse.root, "inputs", manifest.files if manifest else ())
    known = set(inputs.filter(pl.col("path") != pl.col("source_path")).select("source_path").unique().collect()[:, 0])
    if new_sources := [source for source in config.sources if source.path not in known]:
        list_files(new_sources, exclude=_not_telemetry(config, warehouse))
