"""Keeping the report in the warehouse's folder level with its current generation."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from lfpcore.batch.findings import error_text
from lfpcore.batch.runners.workers import Workers
from lfpcore.errors import LfpcoreError
from lfpcore.store.warehouse import Warehouse

_PAGE_S = 0.08
_FEWEST_PAGES_A_TASK = 8  # each task begins with a fifth of a second of queries


def refresh_pages(warehouse: Warehouse, warn: Callable[[str], None], workers: Workers | None = None) -> Path | None:
    """The tables are published by now, so a report that fails is a warning, and the next run tries again."""
    folder, manifest = warehouse.pages, warehouse.published()
    stamp, index = folder / ".generation", folder / "index.html"
    generation = f"{manifest.generation} {manifest.database_checksum}"  # a number is used again after a rollback
    try:
        if not (index.exists() and stamp.exists() and stamp.read_text() == generation):
            from lfpcore.report.site import update_report  # slow to import, so only when needed

            stamp.unlink(missing_ok=True)
            hand_over = partial(_draw_on_workers, warehouse, workers or Workers(0, None, warehouse.root))
            update_report(warehouse.root, folder, hand_over)
            stamp.write_text(generation)
    except Exception as error:
        warn(f"The report could not be written ({error_text(error)}); try `lfpcore report`.")
        return None
    return index


def _draw_on_workers(warehouse: Warehouse, workers: Workers, pack_ids: Sequence[str]) -> Sequence[str]:
    """Returns the packs that are too few to be worth it."""
    cost_s, count = _PAGE_S * len(pack_ids), 1
    if len(pack_ids) >= 2 * _FEWEST_PAGES_A_TASK:
        count = min(workers.count_for(cost_s), len(pack_ids) // _FEWEST_PAGES_A_TASK)
    if count == 1:
        return pack_ids
    shares = [pack_ids[len(pack_ids) * i // count : len(pack_ids) * (i + 1) // count] for i in range(count)]
    if not all(done for _, done in workers.map(partial(_draw, warehouse), shares, cost_s)):
        raise LfpcoreError("a worker died while it drew pages")
    return ()


def _draw(warehouse: Warehouse, pack_ids: Sequence[str]) -> bool:
    from lfpcore.report.site import write_pack_pages

    write_pack_pages(warehouse.root, warehouse.pages, pack_ids)
    return True
