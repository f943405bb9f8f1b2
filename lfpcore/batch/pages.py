"""Keeping the report in the warehouse's folder level with its current generation."""

from collections.abc import Callable
from pathlib import Path

from lfpcore.batch.findings import error_text
from lfpcore.store.warehouse import Warehouse


def refresh_pages(warehouse: Warehouse, warn: Callable[[str], None]) -> Path | None:
    """The tables are published by now, so a report that fails is a warning, and the next run tries again."""
    folder, generation = warehouse.pages, str(warehouse.published().generation)
    stamp, index = folder / ".generation", folder / "index.html"
    try:
        if not (index.exists() and stamp.exists() and stamp.read_text() == generation):
            from lfpcore.report.site import write_report  # slow to import, so only when needed

            stamp.unlink(missing_ok=True)
            write_report(warehouse.root, folder)
            stamp.write_text(generation)
    except Exception as error:
        warn(f"The report could not be written ({error_text(error)}); try `lfpcore report`.")
        return None
    return index
