"""What one generation of the warehouse consists of."""

import json
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path

from lfpcore.errors import InputError, LfpcoreError

FORMAT_VERSION = 1


@dataclass(frozen=True)
class StoredFile:
    """An immutable parquet file of one stored relation."""

    relation: str
    name: str  # unique, and never used again
    rows: int
    bytes: int
    layout: str  # a digest of its columns, which a later release may add to
    first_day: date | None  # None where the relation has no days
    last_day: date | None

    def path(self, root: Path) -> Path:
        return root / "stored" / self.relation / self.name

    def overlaps(self, first_day: date, last_day: date) -> bool:
        if self.first_day is None or self.last_day is None:
            return False
        return self.first_day <= last_day and first_day <= self.last_day


@dataclass(frozen=True)
class Manifest:
    generation: int
    previous: int | None
    root: str  # where the warehouse was when its views were written
    timezone: str
    rules: str  # a digest of all that decides the tables, given the files: SQL, schemas and thresholds
    files: tuple[StoredFile, ...]

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)}, default=str, indent=1)


def read_manifest(path: Path) -> Manifest:
    try:
        fields = json.loads(path.read_text(encoding="utf-8"))
        refuse_newer(f"The warehouse {path.parents[2]}", fields.pop("format_version"), FORMAT_VERSION)
        files = tuple(_stored_file(**entry) for entry in fields.pop("files"))
        return Manifest(files=files, **fields)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise LfpcoreError(f"{path} is damaged ({error}); restore the warehouse from a copy.") from None


def refuse_newer(what: str, found: int, supported: int) -> None:
    if found > supported:
        raise InputError(f"{what} has format {found}, newer than this release's {supported}; upgrade lfpcore.")


def _stored_file(first_day: str | None, last_day: str | None, **fields: object) -> StoredFile:
    first, last = (date.fromisoformat(day) if day else None for day in (first_day, last_day))
    return StoredFile(first_day=first, last_day=last, **fields)  # type: ignore[arg-type]
