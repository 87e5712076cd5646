"""The workbench in headless Chromium: how its map pans, and how soon it answers."""

import shutil
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

import hydrocordon as hc
from benchmarks.common import heading, path_of, row, timed
from benchmarks.page import QUIET
from hydrocordon.workbench.server import Workbench

PAN = """async () => {
  const { stage } = await import("./page/stage.js");
  const frames = [];
  for (let frame = 0, last = performance.now(); frame < 120; frame++) {
    stage.map.pan(2, 1);
    await new Promise(requestAnimationFrame);
    frames.push(performance.now() - last);
    last = performance.now();
  }
  return [120000 / frames.reduce((a, b) => a + b), Math.max(...frames)];
}"""
STUDIES = {
    "reservoirs and tanks": {},
    "all junctions, budget 60": {"vulnerable": "junctions", "budget": "60", "time_limit": "5s"},
}


@contextmanager
def designed(name, options):
    """The page of a workbench that has run one design."""
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        workbench = Workbench(Path(shutil.copy(path_of(name), folder)))
        thread = threading.Thread(target=workbench.run)
        thread.start()
        try:
            for option, text in options.items():
                workbench.bench.set_option(option, text)
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.set_default_timeout(600_000)
            page.goto(f"{workbench.address}#design")
            page.click("text=Run the design")
            page.wait_for_selector("#headline")
            yield page, hc.load_design(Path(folder, f"{name}-workbench", "result-1", "design.json"))
        finally:
            workbench.stop()
            thread.join()


def until_shown(page, control, answer):
    """Seconds from a click until its answer is on the page."""
    return timed(lambda: (page.click(control), page.wait_for_selector(answer)))[0]


def measure(name, sources):
    with designed(name, STUDIES[sources]) as (page, design):
        rate, longest = page.evaluate(PAN)
        loading = until_shown(page, "#steps [value=what-if]", "text=As designed")
        page.fill("#search", design.sensors[0])
        page.press("#search", "Enter")
        what_if = until_shown(page, "#remove-sensor", "text=Changed, and not checked")
        spread = until_shown(page, "text=Watch it spread", "#story")
        row(name, sources, float(rate), float(longest), loading, what_if, spread)


def main():
    heading("Network", "Sources", "Frames a second", "Longest frame (ms)", "Loads in (s)", "What if (s)", "Spread (s)")
    for name in ("ky4", "BWSN_Network_2"):
        for sources in STUDIES:
            measure(name, sources)
