"""The HTML chart, in a real browser where Chromium and its driver are installed."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import prolns
from prolns.report import page
from prolns.report.page import gantt_page
from tests.report.shops import after_a_breakdown, paint_shop, planned

NAME = "</script><b>x</b> &amp; %{y} $a$"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    as_root = ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in (
        *flags.split(),
        *as_root,
        "disable-sync",
        "window-size=1200,700",
        f"user-data-dir={tmp_path_factory.mktemp('profile')}",
    ):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def show(browser, path, shop, result):
    """Open the page, and return the drawn bars of each trace by its name."""
    path.write_text(gantt_page(shop, result), encoding="utf-8")
    browser.get(path.as_uri())
    traces = WebDriverWait(browser, 30).until(lambda _: browser.find_elements(By.CSS_SELECTOR, ".barlayer .trace"))
    names = browser.execute_script("return document.getElementById('chart').data.map(trace => trace.name)")
    return {name: one.find_elements(By.CSS_SELECTOR, ".point path") for name, one in zip(names, traces, strict=True)}


def test_the_page_draws_every_kind_of_bar_and_the_lists_with_no_network(browser, tmp_path):
    bars = show(browser, tmp_path / "chart.html", *after_a_breakdown())
    counts = {"closed as usual": 1, "one-off downtime": 1, "changeovers: 1": 2, "late: 1 of 2 jobs": 1}
    counts |= {"job gate, 55 min late": 1, "job post": 1, "family black": 1, "family white": 1}
    assert {name: len(own) for name, own in bars.items()} == counts
    jobs, moved, machine = (table.text for table in browser.find_elements(By.TAG_NAME, "table"))
    assert "gate 2026-03-02 09:25 2026-03-02 10:15 2026-03-02 09:20 -55 55" in jobs
    assert "2026-03-02 07:40 2026-03-02 09:25 105" in moved
    assert "change from white to black" in machine
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_names_stay_text_in_the_title_the_hover_and_the_lists(browser, tmp_path):
    bars = show(browser, tmp_path / "chart.html", *planned(paint_shop(NAME)))
    webdriver.ActionChains(browser).move_to_element(
        next(own for name, own in bars.items() if "script" in name)[1]
    ).perform()
    hover = WebDriverWait(browser, 30).until(lambda _: browser.find_element(By.CSS_SELECTOR, ".hovertext").text)
    assert f"job {NAME}, operation paint" in hover
    assert "2026-03-02 07:40:00 to 2026-03-02 09:50:00" in hover
    assert browser.title == browser.find_element(By.TAG_NAME, "td").text == NAME


def test_dragging_zooms_in(browser, tmp_path):
    bars = show(browser, tmp_path / "chart.html", *planned(paint_shop()))
    webdriver.ActionChains(browser).click_and_hold(bars["job gate, 30 min late"][0]).move_by_offset(
        200, 0
    ).release().perform()
    script = "return document.getElementById('chart').layout.xaxis.range[0]"
    assert WebDriverWait(browser, 30).until(lambda _: browser.execute_script(script).startswith("2026-03-02 07:"))


def test_a_shop_of_very_many_bars_is_drawn_as_lines_under_its_grid(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_DRAWN", 1)
    options = (prolns.Option(0, 10),), (prolns.Option(1, 5),)
    shop = prolns.Instance((prolns.Machine(1),) * 2, (prolns.Job(0, options),), grid=prolns.Grid(10, (0.1, 0.3)))
    (tmp_path / "chart.html").write_text(gantt_page(shop, prolns.solve(shop, method="rule")), encoding="utf-8")
    browser.get((tmp_path / "chart.html").as_uri())
    script = "return document.getElementById('chart')._fullData?.map(trace => [trace.type, trace.x, trace.y])"
    work, _, grid = WebDriverWait(browser, 30).until(lambda _: browser.execute_script(script))
    assert work == ["scattergl", [0, 10, None, 10, 15, None], [0, 0, 0, 1, 1, 1]]
    assert grid == ["scatter", [0, 10, 15.15], [100, 300, 300]]
