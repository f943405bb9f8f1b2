"""The pages, opened from disk in headless Chromium."""

import base64
import json
import os
import re
import shutil
from datetime import date

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from lfpcore.report.files import page_name
from lfpcore.report.site import update_report
from tests.report.large_site import WORN, publish_large_site

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)
DRAWN = """
    const isSeen = (mark) => mark.getBoundingClientRect().width > 0;
    const charts = [...document.querySelectorAll(".chart")];
    return charts.map((chart) => [...chart.querySelectorAll(".js-line, .point, .hm image")].some(isSeen));
"""


@pytest.fixture(scope="module")
def chromium():
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    driver = shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("needs a browser: apt-get install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SE_AVOID_STATS", "true")
        patch.setenv("SE_OFFLINE", "true")
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
            started.get("about:blank")
            started.get_log("performance")
            yield started


@pytest.fixture
def browser(chromium):
    """Whatever a test does, it must cause no console message and no request beyond the disk."""
    resize(chromium, 1280)
    yield chromium
    assert chromium.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in chromium.get_log("performance")]
    urls = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
    assert urls
    assert [url for url in urls if not url.startswith(("file:", "data:"))] == []


def resize(browser, width):
    screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


def shown(browser, column):
    rows = "[...document.querySelectorAll('#packs tbody tr:not([hidden])')]"
    return browser.execute_script(f"return {rows}.map((row) => row.cells[{column}].textContent.trim())")


def test_the_table_sorts_numbers_as_numbers_with_the_unknown_last(browser, index):
    browser.get(index.as_uri())
    heading = browser.find_element(By.XPATH, "//th[starts-with(., 'BMS error')]/button")
    for descending in (False, True):
        heading.click()
        cells = shown(browser, 4)
        numbers = [float(cell.split()[0].replace("−", "-")) for cell in cells[:-2]]
        assert numbers == sorted(numbers, reverse=descending)
        assert cells[-2:] == ["not yet known"] * 2


def test_search_finds_a_pack_and_its_link_opens_its_page(browser, index, pack_ids):
    browser.get(index.as_uri())
    assert sorted(shown(browser, 0)) == pack_ids
    search = browser.find_element(By.CSS_SELECTOR, "input[type=search]")
    search.send_keys("high resist")
    assert shown(browser, 0) == ["../a"]
    browser.find_element(By.CSS_SELECTOR, "#packs tbody tr:not([hidden]) a").click()
    assert browser.find_element(By.CSS_SELECTOR, "h1 bdi").text == "../a"
    browser.find_element(By.LINK_TEXT, "← Simulated fleet").click()
    assert browser.current_url == index.as_uri()


def test_a_task_leads_to_its_evidence_where_ids_stay_text(browser, index):
    browser.get(index.as_uri())
    browser.find_element(By.PARTIAL_LINK_TEXT, "</script><b>x</b>, cell 8<b>y</b>").click()
    legend = browser.find_elements(By.CSS_SELECTOR, ".flag:target .legendtext")
    assert "Cell 8<b>y</b>%{x}" in [entry.get_attribute("textContent") for entry in legend]


@pytest.mark.parametrize("pack_id", ["../a", "O'Neil", "电池组 1", "pack-08", "pack-10", "pack-11"])
def test_every_chart_is_drawn_and_fits_a_phone(browser, index, pack_id):
    resize(browser, 375)
    browser.get((index.parent / "packs" / page_name(pack_id)).as_uri())
    drawn = browser.execute_script(DRAWN)
    assert drawn
    assert all(drawn)
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 375


def test_the_fleet_page_fits_a_phone_and_draws_each_bms_error_to_its_side(browser, index):
    resize(browser, 375)
    browser.get(index.as_uri())
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
    sides = {}
    for row in browser.find_elements(By.CSS_SELECTOR, "#bms li")[:2]:
        dot, zero = (row.find_element(By.CSS_SELECTOR, mark).rect["x"] for mark in ("circle", ".zero"))
        sides[row.find_element(By.TAG_NAME, "a").text] = "more" if dot > zero else "less"
    assert sides == {"O'Neil": "more", "pack-11": "less"}


def test_a_site_of_500_packs_opens_with_its_sums_and_stays_readable(browser, tmp_path):
    measures = publish_large_site(tmp_path)
    browser.get(update_report(tmp_path, tmp_path / "out", lambda _: [WORN]).as_uri())
    opening = browser.find_element(By.CSS_SELECTOR, "main > :first-child")
    usable_mwh = measures.filter(day=date(2026, 1, 4))["usable_kwh"].sum() / 1000
    for words in ("without 1 pack that is stale", f"{usable_mwh:.1f} ± 1.0 MWh", "37.9 MWh", "EUR"):
        assert words in opening.text
    marks = opening.find_elements(By.CSS_SELECTOR, "path:is(.line, .in, .out)")
    assert len(marks) > 10
    assert all(mark.rect["width"] > 0 for mark in marks)
    assert browser.find_element(By.ID, "todo").rect["y"] < 700
    assert browser.execute_script("return document.documentElement.scrollHeight") < 4 * 900

    rows = "return [...document.querySelectorAll('#places tbody tr')].filter((row) => row.offsetHeight).length"
    assert browser.execute_script(rows) == 1 + 25
    browser.find_element(By.CSS_SELECTOR, "#places input").click()
    assert browser.execute_script(rows) == 1 + 25 + 100
    assert len(browser.find_elements(By.CSS_SELECTOR, "#places .container a.tile")) == 500
    browser.find_element(By.CSS_SELECTOR, "#places .container a.warning").click()
    verdict = browser.find_element(By.CSS_SELECTOR, ".verdict").text
    assert verdict == "Plan a replacement: cell 6 in module 2 has reached its end of life."


def test_old_data_is_pointed_out_by_the_readers_clock(browser, index):
    browser.get(index.as_uri())
    days = (date.today() - date(2026, 1, 9)).days
    shown_days = re.search(r"is ([\d,]+) days old", browser.find_element(By.CSS_SELECTOR, ".notice").text)[1]
    assert int(shown_days.replace(",", "")) == pytest.approx(days, abs=1)


def test_printing_redraws_the_charts_to_the_papers_width(browser, index):
    browser.get((index.parent / "packs" / page_name("pack-02")).as_uri())
    widest = "Math.max(...[...document.querySelectorAll('.main-svg')].map((svg) => svg.getBoundingClientRect().width))"
    browser.execute_script(f"addEventListener('beforeprint', () => {{ window.printedWidth = {widest}; }})")
    pdf = base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", {})["data"])
    assert pdf.startswith(b"%PDF")
    assert browser.execute_script("return printedWidth") <= 700 < browser.execute_script(f"return {widest}")
