"""Run the parts that are named on the command line, or all of them."""

import argparse
import importlib
import os
import platform
import time
from importlib.metadata import version

from benchmarks import __doc__ as about

PARTS = {
    "design": "the whole command, its phases, help, and the first run's compile time",
    "paper": "the compact formulation beside the paper's big-M model",
    "front": "arrival times beside EPANET and WNTR: speed and agreement",
    "replay": "replay beside WNTR, on two cores, and over 10,000 events",
    "supply": "the price and the time of --max-unserved",
    "failures": "the price and the time of two barriers and of a confirmed alarm",
    "scale": "a generated network of up to 125,000 nodes",
    "page": "the report's size and speed in Chromium",
    "budget": "risk under a budget, beside the plain program and the sequential design",
    "plans": "phases and a frontier, beside a design for each budget alone",
    "transport": "concentrations beside EPANET, and designs for a weak sensor",
    "sensors": "sensors alone: the toolkit's problems, and beside WNTR with Chama",
    "battle": "the Battle of the Water Sensor Networks",
    "incident": "how often an incident's answers are right, and their speed",
    "workbench": "the workbench's map, and its answers to what if",
    "sequential": "joint against sequential containment",
}

parser = argparse.ArgumentParser(
    prog="python -m benchmarks",
    description=about,
    epilog="\n".join(f"{name:<12}{text}" for name, text in PARTS.items()),
    formatter_class=argparse.RawDescriptionHelpFormatter,
)
parser.add_argument("parts", nargs="*", metavar="PART", help="default: all of them")
parts = parser.parse_args().parts or list(PARTS)
unknown = set(parts) - set(PARTS)
if unknown:
    parser.error(f"unknown parts: {', '.join(unknown)}")

packages = ", ".join(f"{name} {version(name)}" for name in ("epanet-plus", "highspy", "numba", "scipy", "wntr"))
print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}")
for part in parts:
    began = time.perf_counter()
    print(f"\n## {part}: {PARTS[part]}", flush=True)
    importlib.import_module(f"benchmarks.{part}").main()
    print(f"\n({time.perf_counter() - began:.0f} s)")
