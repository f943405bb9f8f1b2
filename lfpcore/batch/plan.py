"""Which days of which packs a run must calculate.

Each pack's day has a checksum of its telemetry and settings. A pack is redone from its first day whose checksum
differs from the ledger's, starting from the state saved the day before, so the outcome is that of a full run.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import polars as pl

from lfpcore.batch.catalog import PACK_DAY, Catalog
from lfpcore.batch.findings import finding
from lfpcore.batch.packs import Packs, PackSettings, checksum
from lfpcore.batch.request import Request
from lfpcore.batch.work import DayWork, PackWork
from lfpcore.store.frames import frame_of

MOST_ATTEMPTS = 3  # after that, a day that keeps failing waits for other data, other settings or --from


@dataclass(frozen=True)
class Plan:
    pack_ids: set[str]  # all that were considered
    work: tuple[PackWork, ...]
    replaced: pl.DataFrame  # (pack_id, day): the stored rows that this run takes out
    notices: pl.DataFrame  # on packs that could not be taken up, or not from as early as they should


def make_plan(catalog: Catalog, ledger: pl.DataFrame, pack_ids: set[str], packs: Packs, request: Request) -> Plan:
    settings = {pack_id: known for pack_id in sorted(pack_ids) if (known := packs.settings(pack_id))}
    ledger = ledger.filter(pl.col("pack_id").is_in(list(settings)))
    if request.forget_missing:
        days = catalog.rows.filter(pl.col("pack_id").is_in(list(settings)))
        catalog.look_for(days)
        catalog.forget_missing(days)
    if not request.rebuild:
        settings = _with_first_guesses(settings, catalog, ledger)

    # Looking for the files of earlier runs can turn up changes, which can call for yet earlier files.
    while True:
        rows = catalog.rows
        days = _from_first_due(_compared(rows, ledger, settings, request))
        catalog.look_for(days)
        catalog.forget_missing(catalog.superseded(days))
        catalog.forget_missing(days.filter(pl.col("status").is_null()))  # nothing stored came from these
        if catalog.rows.equals(rows):
            break

    days, held = _split_at_missing(days, catalog.missing(days))
    notices = [_no_capacity(pack_id) for pack_id in sorted(pack_ids - settings.keys())]
    notices += [_not_recalculated(*row) for row in held.iter_rows()]
    replaced = days.filter(pl.col("status").is_not_null()).select(PACK_DAY)
    return Plan(pack_ids, _work(days, ledger, settings, catalog), replaced, frame_of("notices", notices))


def _with_first_guesses(
    settings: Mapping[str, PackSettings], catalog: Catalog, ledger: pl.DataFrame
) -> dict[str, PackSettings]:
    """A guess belongs to a pack's first day. It is remembered, and only a run that is given that day can change it."""
    first_days = ledger.filter(pl.col("day") == pl.col("day").min().over("pack_id"))
    earliest = catalog.rows.filter(pl.col("day") == pl.col("day").min().over("pack_id"))
    given = set(catalog.listed(earliest)["pack_id"])
    result = dict(settings)
    for pack_id, saved in first_days.join(earliest, on=PACK_DAY, how="semi")["pack_id", "initial_soc"].iter_rows():
        if settings[pack_id].initial_soc is None or pack_id not in given:
            result[pack_id] = replace(settings[pack_id], initial_soc=saved)
    return result


def _compared(
    catalog_rows: pl.DataFrame, ledger: pl.DataFrame, settings: Mapping[str, PackSettings], request: Request
) -> pl.DataFrame:
    """The ledger, with the checksum that each day should have (`wanted`), and whether it is `due`."""
    terms = pl.DataFrame(
        [term for pack_id, own in settings.items() for term in _checksum_terms(pack_id, own)],
        schema={"pack_id": pl.String, "since": pl.Date, "term": pl.Int64},
        orient="row",
    )
    wanted = (
        catalog_rows.group_by(PACK_DAY)
        .agg(pl.col("checksum").sum())
        .join(terms, on="pack_id")
        .filter(pl.col("day") >= pl.col("since"))
        .group_by(PACK_DAY)
        .agg(wanted=pl.col("checksum").first() + pl.col("term").sum())
    )
    changed = pl.col("wanted").ne_missing(pl.col("checksum"))
    retried = pl.col("attempts").is_between(1, MOST_ATTEMPTS - 1).fill_null(False)
    forced = request.rebuild or request.first_day is not None
    in_range = pl.col("day").is_between(request.first_day or date.min, request.last_day or date.max)
    return (
        wanted.join(ledger, on=PACK_DAY, how="full", coalesce=True)
        .filter(in_range | pl.col("status").is_not_null())
        .with_columns(
            due=in_range & (changed | retried | forced),
            attempts=pl.when(changed | forced).then(0).otherwise("attempts"),
        )
    )


def _checksum_terms(pack_id: str, settings: PackSettings) -> list[tuple[str, date, int]]:
    """Each setting's share of the checksum, with the first day that it bears on."""
    terms = [(pack_id, date.min, checksum(settings.checksum, settings.initial_soc))]
    return terms + [(pack_id, new.day, checksum(new.cell_id, new.day.isoformat())) for new in settings.replacements]


def _from_first_due(days: pl.DataFrame) -> pl.DataFrame:
    """Each day rests on the one before, so all after a due day are redone with it."""
    first_due = days.filter("due").group_by("pack_id").agg(first_due=pl.col("day").min())
    return days.join(first_due, on="pack_id").filter(pl.col("day") >= pl.col("first_due")).drop("first_due")


def _split_at_missing(days: pl.DataFrame, missing: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The days that can be redone, and for each pack the stretch that cannot, which stays as it is."""
    last_missing = missing.sort("day", "path").group_by("pack_id").agg(until=pl.last("day"), path=pl.last("path"))
    days = days.join(last_missing, on="pack_id", how="left")
    stuck = (pl.col("day") <= pl.col("until")).fill_null(False)
    held = days.filter(stuck).group_by("pack_id").agg(pl.min("day"), pl.first("until"), pl.first("path"))
    return _from_first_due(days.filter(~stuck)), held


def _work(
    days: pl.DataFrame, ledger: pl.DataFrame, settings: Mapping[str, PackSettings], catalog: Catalog
) -> tuple[PackWork, ...]:
    standing = ledger.join(days, on=PACK_DAY, how="anti")
    saved, misread = (
        dict(standing.filter(status=status).group_by("pack_id").agg(pl.max("day")).iter_rows())
        for status in ("done", "misread")
    )
    days = days.drop_nulls("wanted").sort(PACK_DAY)  # a day with no telemetry any more is only taken out
    parts = catalog.parts(days)
    by_pack: dict[str, list[DayWork]] = {}
    for pack_id, day, wanted, attempts in days.select(*PACK_DAY, "wanted", "attempts").iter_rows():
        by_pack.setdefault(pack_id, []).append(DayWork(day, tuple(parts[pack_id, day]), wanted, attempts))
    return tuple(
        PackWork(pack_id, settings[pack_id], tuple(own), saved.get(pack_id), misread.get(pack_id))
        for pack_id, own in by_pack.items()
    )


def _no_capacity(pack_id: str) -> dict[str, Any]:
    detail = "The pack's capacity is not known; give it a cell_type under [packs], or add [cell_types.default]."
    return finding("no_capacity", "set_aside", detail, pack_id=pack_id)


def _not_recalculated(pack_id: str, first_day: date, last_day: date, path: str) -> dict[str, Any]:
    detail = (
        f"The days from {first_day} to {last_day} were not recalculated and stay as they were, because raw files "
        f"such as {path} are missing; restore them, or run with --forget-missing if they were deleted on purpose."
    )
    return finding("not_recalculated", "set_aside", detail, pack_id=pack_id, day=first_day, file=path)
