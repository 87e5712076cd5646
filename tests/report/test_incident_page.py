"""An incident's page in a real browser."""

from support import TOWN

import hydrocordon as hc


def test_the_plume_grows_with_the_chosen_time(browser, tmp_path):
    town = hc.read_network(TOWN)
    names = {"M13": "<img src=x onerror=alert(1)>"}
    found = hc.incident(town, TOWN.with_name("town-log.csv"), model_start="2026-03-14", names=names)
    page = browser.new_page()
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(hc.write_report(town, found, tmp_path).as_uri())
    assert "<img src=x" in page.inner_text("header") and not page.query_selector("img")
    assert "Consumer to warn" in page.inner_text("#legend")

    page.click("text=The plume")
    assert page.inner_text("#clock") == "14 Mar 08:00 (now)"
    reached = "map.scene.areas[0].nodes.size"
    assert page.evaluate(reached) == sum(times[0] <= found.now for times in found.plume.values())
    page.press("#time", "End")
    assert page.evaluate(reached) == len(found.plume)
    page.click("button[value=suspects]")
    assert page.evaluate("map.scene.marks.flatMap(band => band.places).length") == len(found.suspects)
    assert not errors
