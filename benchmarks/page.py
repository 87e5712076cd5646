"""The report of the largest public network, in headless Chromium without a graphics card."""

import functools
import shutil
import tempfile

from playwright.sync_api import sync_playwright

import hydrocordon as hc
from benchmarks.common import heading, path_of, row, timed

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PAN = """async () => {
  const began = performance.now();
  for (let frame = 0; frame < 120; frame++) { map.pan(2, 1); await new Promise(requestAnimationFrame); }
  return 120000 / (performance.now() - began);
}"""


def open_report(page, path):
    page.goto(path.as_uri())
    page.wait_for_selector("#legend li")


def main():
    network = hc.read_network(path_of("BWSN_Network_2"))
    heading("Sources of BWSN_Network_2", "Size (MB)", "Opens in (s)", "Frames a second while panning")
    for problem in (hc.Problem(), hc.Problem(vulnerable="junctions", budget=60, time_limit=20)):
        design = hc.design(network, problem)
        with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
            path = hc.write_report(network, design, folder)
            page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET).new_page()
            opens, _ = timed(functools.partial(open_report, page, path))
            row(f"{len(design.sources):,}", path.stat().st_size / 1e6, opens, float(page.evaluate(PAN)))
