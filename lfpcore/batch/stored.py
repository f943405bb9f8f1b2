"""What a run finds in the warehouse, and the set of files that it leaves for the next."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from lfpcore.batch.catalog import PACK_DAY
from lfpcore.batch.setup import Setup
from lfpcore.errors import InputError
from lfpcore.store.files import scan, without_pack_days, write_rows
from lfpcore.store.housekeeping import compacted, retained
from lfpcore.store.manifest import StoredFile
from lfpcore.store.warehouse import Warehouse
from lfpcore.telemetry.files import InputFile

# The five-minute relations, to which `keep_history_days` applies.
HISTORIES = ("estimates", "pack_history", "voltage_history")


@dataclass(frozen=True)
class Stored:
    warehouse: Warehouse
    files: tuple[StoredFile, ...]
    inputs: pl.DataFrame
    notices: pl.DataFrame
    ledger: pl.DataFrame

    @classmethod
    def of(cls, setup: Setup, listed: Sequence[InputFile]) -> "Stored":
        warehouse, manifest = setup.warehouse, setup.warehouse.current()
        files = manifest.files if manifest else ()
        if manifest and manifest.timezone != setup.config.fleet.timezone:
            # Every day has other bounds now, so nothing carries over but the list of runs.
            paths = scan(warehouse.root, "inputs", files).select("path").collect()["path"]
            if (absent := set(paths) - {file.path for file in listed}) and not setup.request.forget_missing:
                raise InputError(
                    f"{warehouse.root} has its days in {manifest.timezone}, and another timezone needs all raw files, "
                    f"such as {min(absent)}; give them, keep the timezone, or start afresh with --forget-missing."
                )
            files = tuple(file for file in files if file.relation == "runs")
        inputs, notices, ledger = (scan(warehouse.root, name, files) for name in ("inputs", "notices", "pack_days"))
        ledger = ledger.select(*PACK_DAY, "status", "checksum", "attempts", "initial_soc")
        return cls(warehouse, files, inputs.collect(), notices.collect(), ledger.collect())

    def notices_of_other_packs(self, pack_ids: Collection[str]) -> pl.DataFrame:
        """What earlier plans said of packs that this run's inputs do not hold still stands."""
        from_plans = pl.col("problem").is_in(["not_recalculated", "no_capacity"])
        return self.notices.filter(from_plans, ~pl.col("pack_id").is_in(list(pack_ids)))

    def still_set_aside(self, pack_ids: Collection[str], redone: Collection[str]) -> dict[str, str]:
        """The packs whose newest day was set aside by an earlier run, each with the reason."""
        newest = self.ledger.filter(pl.col("day") == pl.col("day").max().over("pack_id"), pl.col("status") != "done")
        newest = newest.filter(pl.col("pack_id").is_in(list(set(pack_ids) - set(redone))))
        if newest.is_empty():
            return {}
        problems = scan(self.warehouse.root, "problems", self.files).filter(outcome="set_aside")
        reasons = problems.join(newest.lazy(), on=PACK_DAY, how="semi").group_by("pack_id").agg(pl.min("detail"))
        return dict(reasons.collect().iter_rows())

    def has(self, inputs: pl.DataFrame, notices: pl.DataFrame) -> bool:
        same_notices = notices.sort(notices.columns).equals(self.notices.sort(notices.columns))
        return same_notices and inputs.equals(self.inputs)

    def is_published_with(self, rules: str, keep_history_days: int | None) -> bool:
        """Whether the link is sound, and its database is what these files, rules and retention give in this place."""
        manifest, link = self.warehouse.current(), self.warehouse.link
        if manifest is None or not (link.is_symlink() and link.exists()):
            return False
        first_day = _first_kept_day(self.files, keep_history_days)
        expired = any(file.relation in HISTORIES and (file.first_day or date.max) < first_day for file in self.files)
        return not expired and (manifest.rules, manifest.root) == (rules, str(self.warehouse.root))

    def next_files(
        self,
        replaced: pl.DataFrame,
        new_files: Sequence[StoredFile],
        rows: dict[str, pl.DataFrame],
        keep_history_days: int | None,
    ) -> list[StoredFile]:
        """The catalog and the notices are written whole. Other relations lose the replaced days and gain the new."""
        root = self.warehouse.root
        files = [file for file in self.files if file.relation not in ("inputs", "notices")]
        files = [*without_pack_days(root, files, replaced), *new_files]
        first_day = _first_kept_day(files, keep_history_days)
        for relation in HISTORIES:
            files = retained(root, files, relation, first_day)
        files += [file for relation, frame in rows.items() for file in write_rows(root, relation, frame)]
        return compacted(root, files)


def _first_kept_day(files: Sequence[StoredFile], keep_history_days: int | None) -> date:
    last_days = [file.last_day for file in files if file.relation == "state" and file.last_day]
    if keep_history_days is None or not last_days:
        return date.min
    newest = min(max(last_days), date.today())  # one logger with a wrong clock must not expire the whole fleet
    return newest - min(timedelta(days=keep_history_days - 1), newest - date.min)
