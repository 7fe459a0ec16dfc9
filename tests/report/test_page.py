"""The HTML chart, in a real browser where Chromium and its driver are installed."""

import os
import shutil
from dataclasses import replace
from datetime import datetime

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import prolns
from prolns.report import page
from prolns.report.page import gantt_page
from tests.solver.test_plants import paint_shop

NAME = "</script><b>x</b> &amp; %{y} $a$"


@pytest.fixture
def browser(tmp_path):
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
        f"user-data-dir={tmp_path / 'profile'}",
    ):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def test_the_page_draws_hovers_and_zooms_and_names_stay_text(browser, tmp_path):
    shop = paint_shop()
    shop = replace(
        shop, name=NAME, start=datetime(2026, 3, 2, 6), jobs=(replace(shop.jobs[0], name=NAME), shop.jobs[1])
    )
    (tmp_path / "chart.html").write_text(gantt_page(shop, prolns.solve(shop, method="rule")), encoding="utf-8")
    browser.get((tmp_path / "chart.html").as_uri())
    wait = WebDriverWait(browser, 30)
    traces = wait.until(lambda _: browser.find_elements(By.CSS_SELECTOR, ".barlayer .trace"))
    bars = [trace.find_elements(By.CSS_SELECTOR, ".point path") for trace in traces]
    assert [len(own) for own in bars[:4]] == [2, 1, 2, 4]  # closed, paused, changeover and work; two are cut in two
    assert browser.title == NAME
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0

    webdriver.ActionChains(browser).move_to_element(bars[3][2]).perform()
    hover = wait.until(lambda _: browser.find_element(By.CSS_SELECTOR, ".hovertext").text)
    assert f"job {NAME}, operation 1" in hover
    assert "2026-03-02 07:28:00 to 2026-03-02 07:42:00" in hover

    width = bars[3][2].rect["width"]
    webdriver.ActionChains(browser).click_and_hold(bars[3][0]).move_by_offset(300, 0).release().perform()
    wait.until(lambda _: browser.execute_script("return !document.getElementById('chart').layout.xaxis.autorange"))
    assert browser.find_elements(By.CSS_SELECTOR, ".barlayer .trace")[3].rect["width"] > 10 * width


def test_a_shop_of_very_many_bars_is_drawn_as_lines_under_its_grid(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_DRAWN", 1)
    options = (prolns.Option(0, 10),), (prolns.Option(1, 5),)
    shop = prolns.Instance((prolns.Machine(1),) * 2, (prolns.Job(0, options),), grid=prolns.Grid(10, (0.1, 0.3)))
    (tmp_path / "chart.html").write_text(gantt_page(shop, prolns.solve(shop, method="rule")), encoding="utf-8")
    browser.get((tmp_path / "chart.html").as_uri())
    script = "return document.getElementById('chart').data?.map(trace => [trace.type, trace.x, trace.y])"
    assert WebDriverWait(browser, 30).until(lambda _: browser.execute_script(script)) == [
        ["scattergl", [0, 10, None, 10, 15, None], [0, 0, None, 1, 1, None]],
        ["scatter", [0, 10], [100, 300]],
    ]
