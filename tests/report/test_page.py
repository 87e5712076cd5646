"""The report in real headless Chromium. Every test also fails on a console error or a network request."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from support import BASE, CHAIN, DATA, TOWN, read

import hydrocordon as hc

NASTY = "</script><img/src=x/onerror=alert(1)>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    names = (
        os.environ.get("HYDROCORDON_CHROMIUM"),
        "chromium",
        "chromium-browser",
        "google-chrome",
        "chrome",
        "msedge",
    )
    path = next(filter(None, map(shutil.which, filter(None, names))), None)
    if path is None:
        pytest.skip("no Chromium on PATH; install one, or name it in HYDROCORDON_CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def show(browser, tmp_path):
    trouble, page = [], browser.new_page()
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append("a dialog"), dialog.dismiss()))
    page.on("request", lambda request: request.url.endswith("/report.html") or trouble.append(request.url))

    def open_report(network, result):
        page.goto(hc.write_report(network, result, tmp_path / "out").as_uri())
        return page

    yield open_report
    page.close()
    assert not trouble


def picture(page):
    return page.evaluate("document.getElementById('map').toDataURL()")


def test_the_race(show, tmp_path):
    network = read(tmp_path, CHAIN)
    page = show(network, hc.evaluate(network, sensors="A", valves="P3"))
    page.select_option("#source", label="R")
    pictures = set()
    for seconds, words in (
        (100, "No alarm yet"),
        (400, "Sensor A alarmed after 5 min"),
        (1000, "1 valve shut after 15 min"),
    ):
        page.fill("#time", str(seconds))
        assert words in page.inner_text("#status")
        pictures.add(picture(page))
    assert len(pictures) == 3


def test_alarm_search_hover_pan_and_zoom(show):
    town = hc.read_network(TOWN)
    design = hc.design(town)
    page, alarm = show(town, design), design.playbook[0]
    page.select_option("#alarm", label=alarm.sensor)
    assert all(valve in page.inner_text("#status") for valve in alarm.valves)
    page.fill("#search", "farm2")
    assert "Found: Junction Farm2" in page.inner_text("#status")
    page.hover("#map")
    assert page.inner_text("#tip").startswith("Junction Farm2")
    pictures = {picture(page)}
    for key in ("ArrowLeft", "-"):
        page.press("#map", key)
        page.wait_for_timeout(250)
        pictures.add(picture(page))
    assert len(pictures) == 3
    page.fill("#search", "no such id")
    assert "No node or link" in page.inner_text("#status")


def test_users_text_stays_text(show, tmp_path):
    network = read(
        tmp_path, f"[TITLE]\n<!--<script>{NASTY}\n" + CHAIN.replace("R ", NASTY + " ").replace("P3", "{{7*7}}")
    )
    page = show(network, hc.evaluate(network, sensors=[NASTY], valves=["{{7*7}}"]))
    page.select_option("#source", label=NASTY)
    assert NASTY in page.inner_text("#status") and NASTY in page.inner_text(".playbook")
    assert "{{7*7}}" in page.inner_text(".playbook")
    assert page.locator("img").count() == 0


def test_choosing_a_point_of_the_frontier(show):
    network = hc.read_network(BASE)
    frontier = hc.frontier(network, hc.Problem(delay=60, start_step=7200))
    page = show(network, frontier)
    for at in (0, len(frontier.points) - 1):
        page.click(f"[data-point='{at}']")
        assert f"at a cost of {frontier.points[at].cost:g}." in page.inner_text("h1:visible")
        assert page.locator("#alarm option").count() == 1 + len(frontier.points[at].sensors)


@pytest.mark.parametrize("options", [{}, {"paper_case": 3}, {"strict": True, "delay": 9000}, {"budget": 0}])
def test_every_kind_of_result_at_phone_width(show, options):
    network = hc.read_network(DATA / "inputs" / "no_coordinates.inp")
    page = show(network, hc.design(network, hc.Problem(**options)))
    page.set_viewport_size({"width": 375, "height": 700})
    assert "automatic layout" in page.inner_text("#explore")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    for at in range(1, page.locator("#source option").count()):
        page.select_option("#source", index=at)
        assert "Contaminant enters" in page.inner_text("#status")
