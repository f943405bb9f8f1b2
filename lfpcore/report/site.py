"""The report as a folder: index.html, a page for each pack, and the scripts and style that they share."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jinja2

from lfpcore.errors import InputError
from lfpcore.report import wording
from lfpcore.report.cell_charts import cell_charts
from lfpcore.report.charts import Z_95
from lfpcore.report.evidence import evidence_charts
from lfpcore.report.files import PAGE_NAME, replacing
from lfpcore.report.histories import Histories, read_histories
from lfpcore.report.overview import overview
from lfpcore.report.snapshot import RECENT_DAYS, Pack, Snapshot, read_snapshot
from lfpcore.report.soc_charts import ESTIMATORS, drift_charts, soc_chart
from lfpcore.store.reader import connect

_HERE = Path(__file__).parent
_MOST_CHARTED_FLAGS = 30  # on one page; a browser takes a tenth of a second for each


def write_report(warehouse: Path, out: Path, packs: Sequence[str] = (), day: date | None = None) -> Path:
    """Write the pages for some packs (default: all) as of a day (default: the newest), and return the fleet's."""
    index, folder = out / "index.html", out / "packs"
    with connect(warehouse) as connection:
        snapshot = read_snapshot(connection, packs, day)
        _write_assets(out)
        for pack, histories in read_histories(connection, snapshot.packs, list(ESTIMATORS)):
            _write(folder / pack.page, _pack_page(snapshot, pack, histories))
    for pack in snapshot.packs:
        if pack.health is None:
            _write(folder / pack.page, _template("pack.html").render(snapshot=snapshot, pack=pack))
    _write(index, _template("fleet.html").render(snapshot=snapshot, fleet=overview(snapshot)))

    current = {pack.page for pack in snapshot.packs}
    for path in folder.iterdir():
        if path.name not in current and PAGE_NAME.fullmatch(path.name):
            path.unlink()
    return index


def _pack_page(snapshot: Snapshot, pack: Pack, histories: Histories) -> str:
    thresholds = snapshot.thresholds
    charted = [*pack.flags, *pack.cleared][:_MOST_CHARTED_FLAGS]
    return _template("pack.html").render(
        snapshot=snapshot,
        pack=pack,
        evidence={flag.anchor: evidence_charts(flag, histories, thresholds) for flag in charted},
        soc_charts=[replace(soc_chart(histories), wide=True), *drift_charts(histories, thresholds)],
        cell_charts=cell_charts(pack, histories, thresholds),
    )


def _write_assets(out: Path) -> None:
    for folder in (out, out / "packs", out / "assets"):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; name another folder with --out.")
        folder.mkdir(parents=True, exist_ok=True)
    plotly = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
    for source in (plotly, *(_HERE / "static").iterdir()):
        with replacing(out / "assets" / source.name) as pending:
            shutil.copyfile(source, pending)


def _write(path: Path, page: str) -> None:
    with replacing(path) as pending:
        pending.write_bytes(page.encode())


@cache
def _template(name: str) -> jinja2.Template:
    return _environment().get_template(name)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(say=wording, version=version("lfpcore"), recent_days=RECENT_DAYS, z_95=Z_95)
    return environment
