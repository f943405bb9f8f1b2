import base64
import json
import re
import shlex
import shutil
from datetime import date
from html import unescape
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from lfpcore.cli.main import main
from lfpcore.cli.planted import outcomes
from lfpcore.report import histories
from lfpcore.report.files import page_name
from lfpcore.report.query import named_queries
from lfpcore.report.site import update_report, write_pack_pages, write_report
from lfpcore.simulation.chemistry import Chemistry
from lfpcore.simulation.demo import demo_scenario, write_demo
from lfpcore.store.publish import publish_frames
from lfpcore.store.reader import connect


def page(index, pack_id):
    return (index.parent / "packs" / page_name(pack_id)).read_text(encoding="utf-8")


def outdated_packs(warehouse, out):
    told = []
    update_report(warehouse, out, lambda pack_ids: told.extend(pack_ids) or ())
    return told


def text(html):
    without_scripts = re.sub(r"<script.*?</script>", "", html, flags=re.DOTALL)
    return " ".join(unescape(re.sub(r"<[^>]*>", "", without_scripts)).split())


def section(index, name):
    return re.search(f'<section id="{name}">.*?</section>', index.read_text(encoding="utf-8"), re.DOTALL)[0]


def charts(html):
    def arrays(record):
        kind = next(iter(record), None)
        return np.frombuffer(base64.b64decode(record[kind]), f"<{kind}") if kind in ("f4", "i4") else record

    found = re.findall(r'<script type="application/json">(.*?)</script>', html)
    return {chart["title"]: chart for chart in (json.loads(record, object_hook=arrays) for record in found)}


def column(warehouse, sql):
    with connect(warehouse) as connection:
        return np.array([value for (value,) in connection.sql(sql).fetchall()])


def test_the_demos_planted_faults_are_found_and_head_the_list(tmp_path):
    scenario, warehouse = demo_scenario(), tmp_path / "warehouse"
    config = write_demo(scenario, tmp_path)
    assert "ocv" not in config.read_text()
    options = ["--direct", "--workers", "0", "--estimators", "smoother"]
    assert main(["run", "--config", str(config), "--warehouse", str(warehouse), *options]) == 0
    found = outcomes(scenario, warehouse)
    assert [row for row in found if not row.found] == []
    # The BMS of the pack with the small cell still counts on nominal capacity, and so is truly wrong.
    assert {row for row in found if not row.planted} <= {("pack-07", "", "bms_soc_drift (warning)")}
    index = warehouse / "report/index.html"
    others, hot = charts(page(index, "pack-01"))["Temperature as logged"]["series"]
    assert (hot["name"], np.median(hot["y"] - others["y"])) == ("Sensor 45", pytest.approx(9, abs=2))
    assert len(charts(page(index, "pack-03"))["Current of the strings in parallel"]["series"]) == 3
    todo = section(index, "todo")
    assert text(re.search(r"<h3>(.*?)</h3>", todo, re.DOTALL)[1]) == "pack-04, cell 41 in module 3"


def test_every_pack_has_a_page_of_its_own_inside_the_folder(index, pack_ids):
    written = [path for path in index.parents[1].rglob("*") if path.is_file()]
    assert all(path.is_relative_to(index.parent) for path in written)
    assert len({path.name.lower() for path in written if path.parent.name == "packs"}) == len(pack_ids)
    for pack_id in pack_ids:
        assert text(re.search("<h1><bdi>(.*?)</bdi>", page(index, pack_id))[1]) == pack_id


def test_no_page_shows_a_raw_missing_value_or_an_ids_markup(index):
    for path in index.parent.rglob("*.html"):
        html = path.read_text(encoding="utf-8")
        assert not re.search(r"\b(None(?!\.)|nan|inf|NULL)\b", text(html)), path.name
        assert not re.search("<b>[xy]</b>", html), path.name


@pytest.mark.parametrize(
    ("pack_id", "words"),
    [
        ("</script><b>x</b>", "Act today: cell 8<b>y</b>%{x} in module 2 is out of balance"),
        ("pack-02", "Needs attention: cell 7 in module 2 is losing charge"),
        ("O'Neil", "Needs attention: the pack miscounts its current"),
        ("=1+1", "nothing has been heard from it since 7 Jan 2026"),
        ("电池组 1", "needs a full charge"),
        ("电池组 1", "CapacityNot yet knownNo cell has been seen full. One unbroken sweep"),
        ("PACK-02", "Earlier flags Cleared Voltage sensor, cell 5"),
        ("pack-08", "Not yet known: it is measured against the other cells"),
        ("pack-08", "the telemetry has no BMS SOC"),
        ("pack-09", "Nothing could be calculated"),
        ("pack-10", "Nothing is known of single cells: the telemetry has only the highest and the lowest cell"),
        ("pack-10", "Act today: a cell has been under its safe voltage"),
        ("pack-02", "North / <b>x</b> / left · 8 cells"),
        ("pack-02", "Warranty runs from 1 Jan 2026 to 31 Dec 2035"),
        ("pack-08", "No temperature is logged, so heat cannot show"),
        ("pack-11", "A frozen reading is a flat line"),
    ],
)
def test_a_packs_page_says_what_is_wrong_or_unknown(index, pack_id, words):
    assert words in text(page(index, pack_id))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("changes", "Stopped reporting =1+1"),
        ("energy", "of nominal </script><b>x</b>"),
        ("todo", "Then give 1 pack a full charge, and look into stale or poor data"),
        ("site", "without 2 packs that are stale or without results"),
        ("places", "North 4 packs"),
        ("warranty", "Highest temperature"),
        ("bms", "O'Neil +"),
        ("charge", "电池组 1"),
        ("data", "=1+1 No data since 7 Jan, 23:58"),
        ("data", "pack-09"),
    ],
)
def test_each_list_of_the_fleet_page_names_its_pack(index, name, words):
    assert words in text(section(index, name))


def test_charts_hold_the_warehouses_numbers(index, warehouse):
    drawn, of_pack = charts(page(index, "pack-02")), "WHERE pack_id = 'pack-02'"
    offsets = column(warehouse, f"SELECT soc_offset FROM cell_health {of_pack} ORDER BY day, position")
    heat = drawn["SOC against the median cell, at the end of each day"]["heat"]
    np.testing.assert_allclose(heat, 100 * offsets, atol=1e-4)

    newest = f"FROM cell_health {of_pack} AND day = '2026-01-09' ORDER BY position"
    (capacity,) = drawn["Capacity"]["series"]
    np.testing.assert_allclose(capacity["y"], column(warehouse, f"SELECT capacity_ah {newest}"), rtol=1e-6)
    assert (capacity["std"] > 0).all()
    assert (capacity["std"] <= 1.0001 * column(warehouse, f"SELECT capacity_std_ah {newest}")).all()

    voltages = (
        f"SELECT voltage_v FROM voltage_history {of_pack} AND cell_id = '7' AND day > '2026-01-06' ORDER BY timestamp"
    )
    np.testing.assert_allclose(drawn["Voltage as logged"]["series"][-1]["y"], column(warehouse, voltages).astype(float))
    soc = column(warehouse, f"SELECT soc FROM pack_health {of_pack} AND latest")
    by_name = {series["name"]: series for series in drawn["State of charge of the median cell"]["series"]}
    assert by_name["Best estimate"]["y"][-1] == pytest.approx(100 * soc[0], abs=1e-3)


def test_the_raw_evidence_shows_the_planted_sizes(index):
    scatter = charts(page(index, "../a"))["Voltage against the other cells' median, at mid SOC"]
    slope_mohm = np.polyfit(scatter["x"], scatter["series"][-1]["y"], 1)[0]
    assert slope_mohm == pytest.approx(1000 * (2.5 - 1) * Chemistry().resistance_ohm_ah / 280, rel=0.2)

    near_zero = charts(page(index, "O'Neil"))["Current as logged, near zero"]
    current_a = near_zero["series"][0]["y"]
    assert np.median(current_a[np.abs(current_a) < near_zero["y_range"][1]]) == pytest.approx(0.01 * 280, abs=0.4)

    extremes = charts(page(index, "pack-10"))["Voltage as logged"]
    assert np.nanmin(extremes["series"][-1]["y"]) < extremes["rules"][0]["y"] == 2.5


def test_readings_are_those_of_the_day_that_the_evidence_is_from(warehouse, tmp_path):
    """The channel's error ended on 4 January; on the 6th its flag is not yet cleared."""
    index = write_report(warehouse, tmp_path, packs=["PACK-02"], day=date(2026, 1, 6))
    error_mv = charts(page(index, "PACK-02"))["Voltage against the other cells' median"]["series"][-1]["y"]
    assert np.median(error_mv) == pytest.approx(30, abs=5)
    assert "evidence of 4 Jan 2026" in text(page(index, "PACK-02"))


def test_every_flag_has_a_chart(index, warehouse):
    flags = [flag for path in index.parent.glob("packs/*") for flag in path.read_text("utf-8").split("<article")[1:]]
    assert len(flags) == column(warehouse, "SELECT count(*) FROM flags")[0]
    assert all(charts(flag.partition("</article>")[0]) for flag in flags)


@pytest.mark.parametrize(
    ("days_after", "last_hour", "is_news"),
    [(1, 23, False), (1, 2, True), (0, 23, True)],
    ids=["a whole day later", "two hours later", "the pack is a day behind"],
)
def test_a_flag_is_news_on_the_first_morning_that_can_show_it(warehouse, tmp_path, days_after, last_hour, is_news):
    raised = column(warehouse, "SELECT raised_day FROM flags WHERE pack_id = '../a'")[0]
    kept = f"day <= DATE '{raised}' + if(pack_id = '../a', {days_after}, 1)"
    with connect(warehouse) as connection:
        ending = f"(day + INTERVAL {last_hour} HOUR)::TIMESTAMPTZ AS last_timestamp"
        stored = {
            "pack_measures": connection.sql(f"SELECT * REPLACE ({ending}) FROM stored.pack_measures WHERE {kept}").pl(),
            "cell_measures": connection.sql(f"FROM stored.cell_measures WHERE {kept}").pl(),
        }
    publish_frames(tmp_path, stored)
    assert ("../a, cell 3" in text(section(write_report(tmp_path, tmp_path / "out"), "changes"))) == is_news
    changed = named_queries()["changed_last_night"].sql
    assert ("../a" in column(tmp_path, f"SELECT pack_id FROM ({changed}) WHERE change = 'raised'")) == is_news


def test_pages_do_not_depend_on_how_packs_are_batched(index, warehouse, pack_ids, tmp_path, monkeypatch):
    monkeypatch.setattr(histories, "_BATCH_PACKS", 3)
    again = write_report(warehouse, tmp_path)
    assert all(page(again, pack_id) == page(index, pack_id) for pack_id in pack_ids)


def test_only_the_pages_of_packs_that_changed_are_outdated(index, warehouse, pack_ids, tmp_path):
    assert sorted(outdated_packs(warehouse, tmp_path)) == pack_ids
    write_pack_pages(warehouse, tmp_path, ["pack-02", "pack-09"])
    assert set(pack_ids) - set(outdated_packs(warehouse, tmp_path)) == {"pack-02", "pack-09"}
    updated = update_report(warehouse, tmp_path, lambda _: ["pack-08"])
    assert all(page(updated, pack_id) == page(index, pack_id) for pack_id in ("pack-02", "pack-08"))
    assert (tmp_path / "index.html").read_bytes() == index.read_bytes()

    with connect(warehouse) as connection:
        measures = connection.sql("FROM stored.pack_measures WHERE pack_id IN ('pack-02', 'pack-08')").pl()
    nights, out = tmp_path / "nights", tmp_path / "out"
    publish_frames(nights, {"pack_measures": measures.filter(day=date(2026, 1, 8))})
    write_report(nights, out)
    later = pl.concat([measures.filter(day=date(2026, 1, 8)), measures.filter(day=date(2026, 1, 9), pack_id="pack-08")])
    publish_frames(nights, {"pack_measures": later})
    assert outdated_packs(nights, out) == ["pack-08"]


def test_an_acknowledged_flag_leaves_the_list_but_not_the_page(index, warehouse, tmp_path):
    copy = shutil.copytree(warehouse, tmp_path / "warehouse", symlinks=True)
    words = ["pack-02", "self_discharge", "--note", "<b>x</b> ordered", "--by", "night shift"]
    assert main(["ack", *words, "--warehouse", str(copy)]) == 0
    assert outdated_packs(copy, shutil.copytree(index.parent, tmp_path / "earlier")) == ["pack-02"]
    after = write_report(copy, tmp_path / "out", packs=["pack-02", "O'Neil"])
    to_do, taken_up = text(section(after, "todo")).split("Acknowledged, and still there")
    assert "pack-02, cell 7" not in to_do
    assert re.search("pack-02, cell 7 .* by night shift on .*: <b>x</b> ordered", taken_up)
    assert "Acknowledged, but still there: cell 7" in text(page(after, "pack-02"))


def test_the_pages_counts_and_sums_are_the_queries(index, warehouse):
    with connect(warehouse) as connection:
        todo, sites, to_charge = (
            connection.sql(named_queries()[q].sql).pl() for q in ("todo", "sites", "packs_to_charge")
        )
    shown, severities = text(index.read_text(encoding="utf-8")), todo["severity"].to_list()
    counts = (
        f"{severities.count('critical')} critical {severities.count('warning')} warnings {len(to_charge)} to charge"
    )
    assert counts in shown
    health = re.search(r"State of health([\d.]+) ± ([\d.]+) %", shown).groups()
    assert tuple(map(float, health)) == pytest.approx(sites.select("health_pct", "health_pm").row(0), abs=0.55)


def test_a_leak_can_be_followed_from_its_deviation_to_its_reading(index):
    drawn = charts(page(index, "pack-02"))
    others, leaking = drawn["How far each cell has moved against the others"]["series"]
    assert leaking["name"] == "Cell 7: self-discharge"
    assert np.nanmin(leaking["y"]) == pytest.approx(-8, abs=2.5)  # a point a day
    assert np.nanmin(others["low"]) > -2
    assert "Self-discharge: cell 7" in [
        series["name"] for series in drawn["How each cell's deviation is read"]["series"]
    ]


def test_temperatures_and_the_spread_of_voltages_are_drawn(index, warehouse):
    drawn, recent = charts(page(index, "pack-02")), "WHERE pack_id = 'pack-02' AND day > '2026-01-06'"
    spread = (
        f"SELECT max(voltage_v) - min(voltage_v) FROM voltage_history {recent} GROUP BY timestamp ORDER BY timestamp"
    )
    np.testing.assert_allclose(
        drawn["Spread of cell voltages"]["series"][0]["y"], 1000 * column(warehouse, spread), atol=0.01
    )
    logged_c = column(warehouse, f"SELECT temperature_c FROM temperature_history {recent} ORDER BY timestamp")
    np.testing.assert_allclose(drawn["Temperature"]["series"][0]["y"], logged_c, atol=0.01)


def test_an_earlier_day_shows_the_flags_and_data_of_that_day(warehouse, tmp_path):
    index = write_report(warehouse, tmp_path, day=date(2026, 1, 4))
    todo = text(section(index, "todo"))
    assert "PACK-02, cell 5" in todo
    assert "Self-discharge" not in todo
    assert "=1+1" not in text(section(index, "data"))
    minutes = charts(page(index, "pack-02"))["State of charge of the median cell"]["x"]
    assert np.datetime64(int(minutes[-1]), "m") == np.datetime64("2026-01-04T23:58")


def test_a_selection_replaces_our_old_pages_and_no_other_file(warehouse, tmp_path):
    write_report(warehouse, tmp_path, packs=["pack-02"])
    (tmp_path / "packs/notes.html").write_text("mine")
    assert main(["report", "--warehouse", str(warehouse), "--out", str(tmp_path), "--pack", "O'Neil"]) == 0
    assert {path.name for path in (tmp_path / "packs").iterdir()} == {"notes.html", page_name("O'Neil")}
    assert "pack-02" not in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_the_docs_examples_run(warehouse, tmp_path, monkeypatch):
    shutil.copytree(warehouse, tmp_path / "warehouse", symlinks=True)
    docs = (Path(__file__).parents[2] / "docs/reports.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for line in re.search("```sh\n(.*?)```", docs, re.DOTALL)[1].splitlines():
        assert main(shlex.split(line, comments=True)[1:]) == 0
    written = {str(path.parent) for path in Path().rglob("index.html")}
    assert written == {"visit", "warehouse/report", "warehouse/report-selection"}


def test_an_empty_warehouse_has_a_page_that_says_so(tmp_path):
    publish_frames(tmp_path, {})
    assert "Nothing could be calculated" in write_report(tmp_path, tmp_path / "out").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--pack", "pack-2"], "did you mean 'pack-02'"),
        (["--date", "2025-12-31"], "its first day is 2026-01-01"),
        (["--date", "2026-02-01"], "its newest day is 2026-01-09"),
        (["--date", "yesterday"], "not a date like"),
        (["--warehouse", "nowhere"], "There is no warehouse"),
    ],
)
def test_wrong_usage_is_explained_and_writes_nothing(warehouse, tmp_path, capsys, words, message):
    assert main(["report", "--warehouse", str(warehouse), "--out", str(tmp_path / "out"), *words]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
