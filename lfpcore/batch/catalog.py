"""What each file that was ever read holds, and which of those files are at hand in this run."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields
from functools import cache
from typing import Any

import polars as pl

from lfpcore.batch.findings import finding_of
from lfpcore.batch.packs import checksum
from lfpcore.config.sources import Source
from lfpcore.store.frames import frame_of
from lfpcore.telemetry.files import InputFile, find_file
from lfpcore.telemetry.read import Part
from lfpcore.telemetry.survey import FileSurvey, Holding, require_usable

PACK_DAY = ["pack_id", "day"]
Surveyor = Callable[[Sequence[InputFile]], list[FileSurvey]]

# Newer files stand in for missing ones that span no more time, unless they are smaller than a correction explains.
_LEAST_SHARE_OF_VALUES = 0.9


class Catalog:
    """The rows of `stored.inputs` and the files' notices, as one run brings them up to date."""

    def __init__(self, rows: pl.DataFrame, notices: pl.DataFrame, surveyor: Surveyor, run_id: int) -> None:
        self.rows = rows
        self.notices = notices.filter(pl.col("file_key").is_not_null())
        self.surveys: dict[str, FileSurvey] = {}  # made in this run, by key
        self._surveyor, self._run_id = surveyor, run_id
        self._at_hand: dict[str, InputFile] = {}
        self._gone: set[str] = set()
        self._listed: list[str] = []

    def take_listing(self, listed: Sequence[InputFile], sources: Sequence[Source]) -> set[str]:
        """Survey the files that are new or changed, and return the packs that the sources hold or once held."""
        self._listed = [file.key for file in listed]
        under_sources = pl.col("source_path").is_in([source.path for source in sources])
        concerned = under_sources | pl.col("path").is_in([file.path for file in listed])
        packs = set(self.rows.filter(concerned)["pack_id"].unique())

        self._take(listed)
        if listed and len(self.surveys) == len(listed):  # no earlier run has vouched for any of them
            require_usable(list(self.surveys.values()))
        # A file that is now read through another source is the same file.
        readable = pl.col("path").is_in([file.path for file in self._at_hand.values()])
        self._drop_files(self.rows.filter(readable, ~pl.col("file_key").is_in(self._listed))["file_key"])
        self._gone |= set(self.rows.filter(under_sources)["file_key"].unique()) - self._at_hand.keys()
        return packs | set(self.rows.filter(concerned)["pack_id"].unique())

    def listed(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Those of some rows whose files this run was given."""
        return rows.filter(pl.col("file_key").is_in(self._listed))

    def look_for(self, pack_days: pl.DataFrame) -> None:
        """Find the files that earlier runs, on other inputs, read these days from."""
        files = self._rows_of(pack_days).select("file_key", "path", "source").unique()
        unknown = [row for row in files.iter_rows() if row[0] not in self._at_hand and row[0] not in self._gone]
        self._take([file for _, path, source in unknown if (file := find_file(path, _source(source)))])
        self._gone |= {key for key, *_ in unknown} - self._at_hand.keys()

    def missing(self, pack_days: pl.DataFrame) -> pl.DataFrame:
        """The rows of these days whose files are gone, or can no longer be read."""
        return self._rows_of(pack_days).filter(pl.col("file_key").is_in(list(self._gone)))

    def superseded(self, pack_days: pl.DataFrame) -> pl.DataFrame:
        """The days whose missing files were moved, renamed or exported again: newer files hold as much."""
        extent = [pl.col("first_us").min(), pl.col("last_us").max(), pl.col("values").sum()]
        old = self.missing(pack_days).group_by(PACK_DAY).agg(pl.col("run_id").max(), *extent)
        new = (
            self.rows.join(old.select(*PACK_DAY, old_run_id="run_id"), on=PACK_DAY)
            .filter(pl.col("run_id") > pl.col("old_run_id"), ~pl.col("file_key").is_in(list(self._gone)))
            .group_by(PACK_DAY)
            .agg(extent)
        )
        return old.join(new, on=PACK_DAY, suffix="_new").filter(
            pl.col("first_us_new") <= pl.col("first_us"),
            pl.col("last_us_new") >= pl.col("last_us"),
            pl.col("values_new") >= _LEAST_SHARE_OF_VALUES * pl.col("values"),
        )

    def forget_missing(self, pack_days: pl.DataFrame) -> None:
        forgotten = self.missing(pack_days)
        rows = self.rows.join(forgotten, on=["file_key", *PACK_DAY], how="anti", maintain_order="left")
        # What is left of such a file is no longer all of it, so it is surveyed anew if it comes back.
        partial = pl.col("file_key").is_in(forgotten["file_key"].implode())
        self.rows = rows.with_columns(fingerprint=pl.when(partial).then(pl.lit("")).otherwise("fingerprint"))
        self._drop_files(set(forgotten["file_key"]) - set(rows["file_key"]))

    def parts(self, pack_days: pl.DataFrame) -> dict[tuple[str, Any], list[Part]]:
        """What to read for each day. Every file is surveyed once a run, which lays out those that need it."""
        rows = self._rows_of(pack_days)
        self._survey([self._at_hand[key] for key in sorted(set(rows["file_key"]) - self.surveys.keys())])
        parts: dict[tuple[str, Any], list[Part]] = {}
        for key, *values in rows.select("file_key", *(field.name for field in fields(Holding))).iter_rows():
            holding = Holding(*values)
            parts.setdefault((holding.pack_id, holding.day), []).append(Part(self._at_hand[key], holding))
        return parts

    def _rows_of(self, pack_days: pl.DataFrame) -> pl.DataFrame:
        return self.rows.join(pack_days, on=PACK_DAY, how="semi", maintain_order="left")

    def _take(self, files: Sequence[InputFile]) -> None:
        rows_of_files = self.rows.filter(pl.col("file_key").is_in([file.key for file in files]))
        known = set(rows_of_files.select("file_key", "fingerprint", "source_path").unique().iter_rows())
        changed = [file for file in files if (file.key, file.fingerprint, file.source.path) not in known]
        self._survey(changed)
        unusable = {file.key for file in changed if not self.surveys[file.key].holdings}
        self._at_hand |= {file.key: file for file in files if file.key not in unusable}
        self._gone |= unusable

        usable = [file for file in changed if file.key not in unusable]
        self._drop_files(file.key for file in usable)
        rows = [self._row(file, holding) for file in usable for holding in self.surveys[file.key].holdings]
        # An unusable file is surveyed again by the next run, so its notices are tied to no entry and last one run.
        notices = [
            finding_of(problem) | {"file_key": None if file.key in unusable else file.key}
            for file in changed
            for problem in self.surveys[file.key].problems
        ]
        self.rows = pl.concat([self.rows, frame_of("inputs", rows)])
        self.notices = pl.concat([self.notices, frame_of("notices", notices)])

    def _survey(self, files: Sequence[InputFile]) -> None:
        if files:
            self.surveys |= {file.key: survey for file, survey in zip(files, self._surveyor(files), strict=True)}

    def _drop_files(self, keys: Iterable[str]) -> None:
        others = ~pl.col("file_key").is_in(list(keys)).fill_null(False)
        self.rows, self.notices = self.rows.filter(others), self.notices.filter(others)

    def _row(self, file: InputFile, holding: Holding) -> dict[str, Any]:
        return asdict(holding) | {
            "file_key": file.key,
            "path": file.path,
            "source_path": file.source.path,
            "source": file.source.model_dump_json(exclude_defaults=True),
            "fingerprint": file.fingerprint,
            "run_id": self._run_id,
            "checksum": checksum(holding.digest),
        }


@cache
def _source(settings: str) -> Source:
    return Source.model_validate_json(settings)
