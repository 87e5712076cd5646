"""The report in real headless Chromium. Every test also fails on a console error or a network request."""

from dataclasses import replace

import pytest
from support import BASE, CHAIN, DATA, TOWN, read

import hydrocordon as hc
from hydrocordon.model.design import Frontier

NASTY = "</script><img/src=x/onerror=alert(1)>"


@pytest.fixture
def show(browser, tmp_path):
    trouble, page = [], browser.new_page()
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append("a dialog"), dialog.dismiss()))
    page.on(
        "request", lambda request: request.url.endswith(("/report.html", "/impact.html")) or trouble.append(request.url)
    )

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


def test_an_impact_by_measure_with_and_without_the_sensors(show, tmp_path):
    network = read(tmp_path, CHAIN.replace("B ", "</script> "))
    page = show(network, hc.impact(network, sensors="A", vulnerable="all", start_window=1))
    pictures = {picture(page)}
    page.click("#views [value='0']")
    pictures.add(picture(page))
    page.select_option("#measure", "length")
    assert len(pictures) == 2 and " m" in page.inner_text("#legend")
    assert page.locator("[data-measure]:visible").get_attribute("data-measure") == "length"


def test_whom_to_warn(show, tmp_path):
    network = read(tmp_path, CHAIN)
    page = show(network, hc.design(network, hc.Problem(max_sensors=1, max_valves=0, measure="mass", start_window=1)))
    page.select_option("#alarm", index=1)
    assert "Warn 1 consumer" in page.inner_text("#status")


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


def with_rows(network, *changes):
    """A design of the chain whose rows, for A, B and C, all shut P4 and have these supply figures."""
    nodes = ("A", "B", "C")
    design = hc.evaluate(network, hc.Problem(vulnerable=nodes, delay=0), sensors=nodes, valves="P4")
    rows = (replace(row, **change) for row, change in zip(design.playbook, changes, strict=True))
    return replace(design, playbook=tuple(rows))


DRAINS = {
    "unserved": 0.375,
    "worst_closure": 21_600.0,
    "delivery": (1.0,) * 6 + (0.5,) * 18,
    "holds_out": 5400.0,
    "runs_short": {"D": 5400.0, "C": 50_400.0},
}


def colour_at(page, x, y):
    """Beneath the devices. From a copy, since Chromium warns when one canvas is read repeatedly."""
    read_pixel = """([x, y]) => {
        const pen = new OffscreenCanvas(1, 1).getContext("2d");
        pen.drawImage(map.base, -Math.round(x), -Math.round(y));
        return [...pen.getImageData(0, 0, 1, 1).data];
    }"""
    return bytes(page.evaluate(read_pixel, [x, y])[:3]).hex()


def supply_cells(page, row):
    return page.locator(".playbook tbody tr").nth(row).locator("td").all_inner_texts()[-3:]


def test_who_runs_short_and_when(show, tmp_path):
    network = read(tmp_path, CHAIN)
    page = show(network, with_rows(network, DRAINS, DRAINS, DRAINS))
    assert page.evaluate("data.supplies.length") == 1
    page.select_option("#alarm", label="B")
    for words in ("38% of a day's water", "6:00 model time", "the first after 90 min", "2 consumers"):
        assert words in page.inner_text("#supply-text")
    heights = page.eval_on_selector_all("#hours > div > div", "bars => bars.map(bar => bar.offsetHeight)")
    assert [height / heights[0] for height in heights] == pytest.approx(DRAINS["delivery"], abs=0.01)
    assert "Runs short after" in page.inner_text("#scale")
    for node, when, colour in (("D", "90 min", "31688e"), ("C", "14 h", "fde725")):
        x, y = page.evaluate("id => map.toScreen(...map.point(nodeOf.get(id)))", node)
        page.hover("#map", position={"x": x, "y": y})
        assert f"Runs short after {when}" in page.inner_text("#tip")
        assert colour_at(page, x, y) == colour
    assert supply_cells(page, 0) == ["38%", "90 min", "D, C"]
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.eval_on_selector(".playbook .scroll", "box => box.scrollWidth <= box.clientWidth")
    page.select_option("#source", label="A")
    assert page.is_hidden("#supply") and page.is_hidden("#scale")


def test_an_unknown_loss_is_never_shown_as_none(show, tmp_path):
    network = read(tmp_path, CHAIN)
    page = show(network, with_rows(network, DRAINS, {"supply_note": NASTY}, {}))
    for row, sensor, word in ((1, "B", "unknown"), (2, "C", "not checked")):
        page.select_option("#alarm", label="A")
        page.select_option("#alarm", label=sensor)
        text = page.inner_text("#supply-text")
        assert word in text and "%" not in text and (NASTY in text) == (word == "unknown")
        assert page.is_hidden("#delivery") and page.is_hidden("#scale")
        assert supply_cells(page, row) == [word] * 3
    assert NASTY in page.inner_text(".playbook")


def test_users_text_stays_text(show, tmp_path):
    network = read(
        tmp_path, f"[TITLE]\n<!--<script>{NASTY}\n" + CHAIN.replace("R ", NASTY + " ").replace("P3", "{{7*7}}")
    )
    page = show(network, hc.evaluate(network, sensors=[NASTY], valves=["{{7*7}}"]))
    page.select_option("#source", label=NASTY)
    assert NASTY in page.inner_text("#status") and NASTY in page.inner_text(".playbook")
    assert "{{7*7}}" in page.inner_text(".playbook")
    assert page.locator("img").count() == 0


def budget_design(network, budget=2, **devices):
    return hc.evaluate(network, hc.Problem(vulnerable=("R", "C"), budget=budget), **devices)


def point_at(page, node):
    """The tooltip and the colour there."""
    x, y = page.evaluate("id => map.toScreen(...map.point(nodeOf.get(id)))", node)
    page.hover("#map", position={"x": x, "y": y})
    return page.inner_text("#tip"), colour_at(page, x, y)


def test_neighbouring_districts_differ_in_colour(show):
    town = hc.read_network(TOWN)
    problem = hc.Problem(vulnerable=town.node_ids, budget=99, delay=0, start_window=3600)
    design = hc.evaluate(town, problem, sensors=town.node_ids, valves=town.link_ids[::2])
    of, colours = show(town, design).evaluate("[[...districts.of], districts.colours]")
    assert design.segments
    for segment in design.segments:
        district = of[town.node_index[segment[0]]]
        assert set(segment) == {name for name, at in zip(town.node_ids, of, strict=True) if at == district}
    for start, end in zip(town.start, town.end, strict=True):
        assert (of[start] == of[end]) == (colours[of[start]] == colours[of[end]])


@pytest.mark.parametrize("saved", [True, False])
def test_risk_before_and_after(show, tmp_path, saved):
    network = read(tmp_path, CHAIN)
    design = budget_design(network, sensors="A", valves="P3")
    if not saved:
        design = replace(design, sources=tuple(replace(source, baseline_risk=None) for source in design.sources))
    page, before = show(network, design), "100%" if saved else "not saved"
    assert "2 districts" in page.inner_text("#status") and page.is_hidden("#risk-scale")
    for view, colour in (("before", "1d1147" if saved else "dfe5e9"), ("after", "fcf4b6")):
        page.click(f"#views [value={view}]")
        tip, shade = point_at(page, "R")
        assert f"Risk before: {before}\nRisk after: 0% (sealed in)" in tip and shade == colour
        tip, shade = point_at(page, "C")
        assert "Risk before: 100%\nRisk after: 100% (not sealed in)" in tip and shade == "1d1147"
        assert "50% or more" in page.inner_text("#risk-scale")


def test_the_band_claims_only_what_is_proved(show, tmp_path):
    network = read(tmp_path, CHAIN)
    bare = replace(budget_design(network, 1, sensors=(), valves=()), bound=0.9, gap=0.1)
    best = replace(budget_design(network, 3, sensors="A", valves="P3"), bound=0.4, gap=0.2)
    page = show(network, Frontier(points=(bare, best), knee=1))
    covers = "([x, y]) => [...document.querySelectorAll('.band')].some(band => band.isPointInFill({x, y}))"
    for cost, risk, inside in (
        (0.1, 0.92, True),
        (0.1, 0.88, False),
        (0.9, 0.8, False),
        (1.1, 0.42, True),
        (1.1, 0.38, False),
    ):
        assert page.evaluate(covers, [cost / 2, 1 - risk]) == inside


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


def test_names_are_shown_and_found_and_stay_text(show, tmp_path):
    network = read(tmp_path, CHAIN)
    names = {"A": NASTY, "P3": "Mill Lane"}
    page = show(network, hc.evaluate(network, hc.Problem(names=names), sensors="A", valves="P3"))
    page.select_option("#alarm", label=f"{NASTY} (A)")
    assert "Mill Lane (P3)" in page.inner_text("#status") and "Mill Lane (P3)" in page.inner_text(".playbook")
    for typed in ("mill", "p3"):
        page.fill("#search", typed)
        page.press("#search", "Enter")
        assert "Found: Pipe Mill Lane (P3)" in page.inner_text("#status")
    page.click(".playbook [data-pick=alarm]")
    assert f"Sensor {NASTY} (A) alarms" in page.inner_text("#status")
    assert page.locator("img").count() == 0
