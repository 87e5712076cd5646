"""The workbench in a real browser, on a laptop's screen."""

import json
import shutil

from serving import serving
from support import public_path, run_json, write

import hydrocordon as hc

MARKUP = "<img src=x onerror=alert(1)>"


def press(page, selector):
    """By the keyboard alone."""
    page.wait_for_selector(f"{selector} >> visible=true")
    page.wait_for_function("control => !control.disabled", arg=page.query_selector(selector))
    page.press(selector, "Enter")


def find(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")


def test_from_opening_a_model_to_its_printed_cards(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(public_path("Net3"), tmp_path)
    (tmp_path / "elsewhere").mkdir()
    people = write(tmp_path / "elsewhere", f"node,population,name\n203,900,Hospital {MARKUP}\n", "people.csv")
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    page = context.new_page()
    page.set_default_timeout(120_000)
    errors = []
    requests = []
    page.on("pageerror", lambda error: errors.append(error))
    context.on("request", lambda request: requests.append(request.url))
    with serving(None) as client:
        page.goto(client.address)
        press(page, "button:text('Net3.inp')")
        page.wait_for_selector("text=Check-up of Net3.inp")

        press(page, "#steps [value=study]")
        page.set_input_files("#file-weights", people)
        page.wait_for_selector("#study-summary summary")
        find(page, "hospital")
        assert MARKUP in page.inner_text("#selection")
        press(page, "#critical-true")
        page.wait_for_selector("text=1 critical customer")
        find(page, "Pipe 329")
        press(page, "#valve-forbidden")
        page.wait_for_selector("text=1 marked site")
        page.click("summary:text('Threat')")
        page.fill("#option-start_window", "3h")

        press(page, "#steps [value=design]")
        press(page, "text=Run the design")
        page.reload()
        page.wait_for_selector("#headline")
        assert MARKUP in page.inner_text("#panel") and not page.query_selector("img")
        assert page.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [1366, 768]
        with context.expect_page() as opened:
            press(page, "text=Cards to print")
        opened.value.wait_for_load_state()
        assert "Alarm at River" in opened.value.inner_text("body") and opened.value.pdf().startswith(b"%PDF")

        saved = json.loads((tmp_path / "Net3-workbench" / "result-1" / "design.json").read_text())
        assert "329" not in saved["valves"] and saved["settings"]["critical"] == ["203"]
        assert saved["settings"]["start_window"] == 3 * 3600
        assert run_json("design", tmp_path / "Net3-workbench" / "study.toml", "--workers", 1) == saved

        press(page, "#steps [value=what-if]")
        page.wait_for_selector("text=As designed")
        find(page, "River")
        press(page, "text=Watch it spread")
        assert "and seal it in" in page.inner_text("#story")
        press(page, "#remove-sensor")
        page.wait_for_selector("text=Changed, and not checked")
        page.reload()
        press(page, "text=Check these devices")
        page.wait_for_selector("#headline.bad")
        assert hc.load_design(tmp_path / "Net3-workbench" / "result-2" / "design.json").status == "infeasible"
        press(page, "#steps [value=compare]")
        assert "River" in page.inner_text("tr:has-text('Sensors only here')")

        press(page, "#steps [value=incident]")
        page.fill("#reading-time", "8:15")
        page.fill("#reading-id", "167")
        press(page, "button:text-is('Positive')")
        assert "At 8:15" in page.inner_text("#incident h2")

        client.do("readings")  # as another tab would
        press(page, "button:text-is('Negative')")
        page.wait_for_selector("text=this page was loaded again")
        assert not page.query_selector("text=reading entered")

        page.click("#fit")
        page.click("#lasso")
        box = page.locator("#map").bounding_box()
        page.mouse.move(box["x"] + 3, box["y"] + 3)
        page.mouse.down()
        for x, y in ((3, box["height"] - 3), (box["width"] - 3, box["height"] - 3), (box["width"] - 3, 3)):
            page.mouse.move(box["x"] + x, box["y"] + y)
        page.mouse.up()
        assert page.inner_text("#selection") == "Selected: 97 nodes and 119 links"
    context.close()
    assert not errors and all(url.startswith((client.address, "data:")) for url in requests)
