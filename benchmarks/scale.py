"""How the default design's time and memory grow with nodes, sources and start times."""

import json
import tempfile
from pathlib import Path

from benchmarks.city import city
from benchmarks.common import heading, python, row

PHASES = ("read", "hydraulics", "unavoidable", "optimise", "assess")
# nodes, sources, starts
SIZES = [(12_500, 100, 288), (125_000, 100, 288), (125_000, 500, 288), (125_000, 1_000, 288)]
SIZES += [(125_000, 1_000, 72), (125_000, 1_000, 1_152)]


def main():
    heading("Nodes", "Sources", "Starts", "Whole (s)", "Peak (MB)", *(name.capitalize() for name in PHASES), "Cost")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "city.inp")
        for nodes, sources, starts in SIZES:
            path.write_text(city(nodes, sources))
            run = python(
                "-m", "benchmarks.phases", path, json.dumps({"start_window": 86_400, "start_step": 86_400 / starts})
            )
            assert run.json["status"] == "optimal"
            phases = (run.json["phases"][name][0] for name in PHASES)
            row(f"{nodes:,}", f"{sources:,}", f"{starts:,}", run.seconds, run.megabytes, *phases, run.json["cost"])
