"""The report as a folder: index.html, a page for each pack, and the scripts and style that they share."""

import hashlib
import shutil
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from datetime import date
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jinja2
from duckdb import DuckDBPyConnection

from lfpcore.errors import InputError
from lfpcore.report import facts, numbers, wording
from lfpcore.report.cell_charts import cell_charts
from lfpcore.report.charts import Z_95
from lfpcore.report.deviation_charts import deviation_charts
from lfpcore.report.energy_charts import energy_charts
from lfpcore.report.evidence import evidence_charts
from lfpcore.report.files import PAGE_NAME, replacing
from lfpcore.report.histories import Histories, read_histories
from lfpcore.report.overview import overview
from lfpcore.report.places import read_places
from lfpcore.report.reading_charts import reading_charts
from lfpcore.report.snapshot import RECENT_DAYS, Pack, Snapshot, read_snapshot
from lfpcore.report.soc_charts import ESTIMATORS, drift_charts, soc_chart
from lfpcore.report.trends import trends
from lfpcore.store.reader import connect

_HERE = Path(__file__).parent
_MOST_CHARTED_FLAGS = 30  # on one page; a browser takes a tenth of a second for each
_NOT_ON_A_PACKS_PAGE = {"pack", "priority", "new", "days_behind", "news_from", "became_unsure"}


def write_report(warehouse: Path, out: Path, packs: Sequence[str] = (), day: date | None = None) -> Path:
    """Write the pages for some packs (default: all) as of a day (default: the newest), and return the fleet's."""
    with connect(warehouse) as connection:
        snapshot = read_snapshot(connection, packs, day)
        _write_packs(connection, snapshot, out)
        return _write_fleet(connection, snapshot, out)


def update_report(warehouse: Path, out: Path, hand_over: Callable[[list[str]], Collection[str]]) -> Path:
    """Write the fleet's page, and each pack's that is missing or no longer shows what the warehouse holds.

    `hand_over` is told those packs, and returns the ones whose pages it leaves to be written here.
    """
    with connect(warehouse) as connection:
        snapshot = read_snapshot(connection, (), None)
        pages = {pack.id: (out / "packs" / pack.page, _stamp(snapshot, pack)) for pack in snapshot.packs}
        left = set(hand_over([pack_id for pack_id, page in pages.items() if not _begins_with(*page)]))
        _write_packs(connection, replace(snapshot, packs=[pack for pack in snapshot.packs if pack.id in left]), out)
        return _write_fleet(connection, snapshot, out)


def write_pack_pages(warehouse: Path, out: Path, pack_ids: Sequence[str]) -> None:
    """Write these packs' pages. Several processes may each write some at once."""
    if pack_ids:
        with connect(warehouse) as connection:
            _write_packs(connection, read_snapshot(connection, pack_ids, None), out)


def _write_packs(connection: DuckDBPyConnection, snapshot: Snapshot, out: Path) -> None:
    _make_folders(out)
    for pack, histories in read_histories(connection, snapshot.packs, list(ESTIMATORS)):
        _write(out / "packs" / pack.page, _stamp(snapshot, pack) + _pack_page(snapshot, pack, histories))
    for pack in snapshot.packs:
        if pack.health is None:
            page = _template("pack.html").render(snapshot=snapshot, pack=pack)
            _write(out / "packs" / pack.page, _stamp(snapshot, pack) + page)


def _write_fleet(connection: DuckDBPyConnection, snapshot: Snapshot, out: Path) -> Path:
    _make_folders(out)
    _write_assets(out)
    fleet, places = overview(snapshot), read_places(connection, snapshot)
    charts = trends(places.days, [pack.health.state_of_health for pack in fleet.by_health if pack.health])
    page = _template("fleet.html").render(snapshot=snapshot, fleet=fleet, places=places, trends=charts)
    _write(out / "index.html", page)
    current = {pack.page for pack in snapshot.packs}
    for path in (out / "packs").iterdir():
        if path.name not in current and PAGE_NAME.fullmatch(path.name):
            path.unlink()
    return out / "index.html"


def _stamp(snapshot: Snapshot, pack: Pack) -> str:
    """A page's first line: a digest of what it is drawn from, without what other packs' news alone would change."""
    rows = [row for row in (pack.health, pack.place, *pack.flags, *pack.cleared, *pack.problems, *pack.warranty) if row]
    shown = [{name: value for name, value in vars(row).items() if name not in _NOT_ON_A_PACKS_PAGE} for row in rows]
    settings = (snapshot.name, snapshot.timezone, snapshot.thresholds, snapshot.day != snapshot.newest_day)
    digest = hashlib.sha256(repr((_code_digest(), settings, pack.stale, pack.modules, shown)).encode())
    return f"<!-- {digest.hexdigest()[:20]} -->\n"


@cache
def _code_digest() -> str:
    sources = sorted([*_HERE.glob("*.py"), *_HERE.glob("templates/*")])
    return hashlib.sha256(version("lfpcore").encode() + b"".join(path.read_bytes() for path in sources)).hexdigest()


def _begins_with(path: Path, line: str) -> bool:
    try:
        with path.open("rb") as page:
            return page.read(len(line)) == line.encode()
    except OSError:
        return False


def _pack_page(snapshot: Snapshot, pack: Pack, histories: Histories) -> str:
    thresholds = snapshot.thresholds
    charted = [*pack.flags, *pack.cleared][:_MOST_CHARTED_FLAGS]
    return _template("pack.html").render(
        snapshot=snapshot,
        pack=pack,
        evidence={flag.anchor: evidence_charts(flag, histories, thresholds) for flag in charted},
        soc_charts=[replace(soc_chart(histories), wide=True), *drift_charts(histories, thresholds)],
        reading_charts=reading_charts(pack, histories),
        energy_charts=energy_charts(histories),
        deviation_charts=deviation_charts(pack, histories, thresholds),
        cell_charts=cell_charts(pack, histories, thresholds),
    )


def _make_folders(out: Path) -> None:
    for folder in (out, out / "packs", out / "assets"):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; name another folder with --out.")
        folder.mkdir(parents=True, exist_ok=True)


def _write_assets(out: Path) -> None:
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
    environment.globals.update(
        say=wording, show=numbers, facts=facts, version=version("lfpcore"), recent_days=RECENT_DAYS, z_95=Z_95
    )
    return environment
