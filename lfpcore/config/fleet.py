"""The whole of fleet.toml."""

from datetime import date
from pathlib import Path

from pydantic import Field

from lfpcore.config.section import Section
from lfpcore.config.sources import Source
from lfpcore.config.thresholds import Thresholds


class FleetSettings(Section):
    timezone: str = "UTC"
    """The zone in which days begin and end."""
    warehouse: Path = Path("warehouse")
    """The warehouse's folder."""
    estimators: tuple[str, ...] = ("smoother", "coulomb", "fisher")
    """The estimators whose histories are kept."""
    initial_soc: float | None = Field(None, ge=0, le=1)
    """A guess for packs with no saved state."""


class CellType(Section):
    capacity_ah: float | None = Field(None, gt=0)
    """Nominal capacity. It may be left out where `model` is given."""
    ocv: Path | None = None
    """An OCV file."""
    model: Path | None = None
    """A model file written by `lfpcore calibrate`."""


class Replacement(Section):
    cell_id: str
    """The slot that holds another cell from `day` on."""
    day: date
    """The new cell's first day."""


class Pack(Section):
    cell_type: str = "default"
    """A name under `[cell_types]`."""
    capacity_ah: float | None = Field(None, gt=0)
    """Nominal capacity, where it differs from the cell type's."""
    initial_soc: float | None = Field(None, ge=0, le=1)
    """A guess for this pack's first sample."""
    replacements: tuple[Replacement, ...] = ()
    """Cells that were replaced or changed slot; each gets a fresh reference."""


class Config(Section):
    fleet: FleetSettings = FleetSettings()
    sources: tuple[Source, ...] = ()
    cell_types: dict[str, CellType] = Field(default_factory=dict)
    packs: dict[str, Pack] = Field(default_factory=dict)
    thresholds: Thresholds = Thresholds()
