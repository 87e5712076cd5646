"""Sensors alone: the toolkit's three problems, and five sensors beside WNTR with Chama."""

import functools
import tempfile
from pathlib import Path

import chama
import numpy as np

import hydrocordon as hc
from benchmarks import peers
from benchmarks.common import command, heading, path_of, row, timed

FIVE = ["--max-sensors", 5, "--max-valves", 0, "--notice", 0, "--start-window", "24h", "--json"]
PUBLISHED = {"mean": 8655.8, "worst": 28_290, "cvar": 26_403.6}  # feet


def toolkit(folder):
    network = hc.read_network(path_of("Net3"))
    file = Path(folder, "toolkit.toml")
    file.write_text('mass_rate_mg_min = 100\ninjection = "24h"\n')
    words = ["design", path_of("Net3"), "--vulnerable", ",".join(network.node_names(network.demand > 0)), *FIVE]
    words += ["--contaminant", file, "--start-step", "6h", "--until", "48h", "--measure", "length"]
    command(*words, "--objective", "cvar")  # compiles, if this is the first run
    for objective, feet in PUBLISHED.items():
        run = command(*words, "--objective", objective)
        found = run.json["risk"] / 0.3048
        row(objective, run.json["status"], found, float(feet), f"{found / feet - 1:+.1%}", run.seconds)


def beside_chama(name, every, hours):
    """WNTR's time is that of five events, scaled up. Chama gets `every` so many sources, at starts `hours` apart."""
    network = hc.read_network(path_of(name))
    model = peers.wntr_model(name)
    run = command(
        "design", path_of(name), "--vulnerable", "junctions", "--measure", "mass", "--start-step", "1h", *FIVE
    )
    sources = [source["id"] for source in run.json["sources"]]
    rng = np.random.default_rng(0)
    events = [peers.wntr_event(model, str(rng.choice(sources)), 3600 * int(rng.integers(24)), 300) for _ in range(5)]
    five_events, _ = timed(lambda: [event() for event in events])
    theirs = five_events / 5 * 24 * len(sources)

    problem = hc.Problem(
        vulnerable=sources[::every],
        measure="mass",
        max_sensors=5,
        max_valves=0,
        notice=0,
        start_window=86_400,
        start_step=hours * 3600,
    )
    tables = hc.chama_tables(network, problem, impact="mass")
    solve = functools.partial(
        chama.optimize.ImpactFormulation().solve,
        impact=tables["impact"],
        sensor=tables["sensor"],
        scenario=tables["scenario"],
        sensor_budget=5,
        mip_solver_name="highs",
    )
    solving, placed = timed(solve)
    ours = hc.design(network, problem)
    rival = hc.evaluate(network, problem, sensors=placed["Sensors"], valves=())
    assert run.json["status"] == "optimal" and ours.risk <= rival.risk * (1 + 1e-6)
    row(
        name,
        f"{24 * len(sources):,}",
        run.seconds,
        theirs,
        solving,
        f"{len(tables['scenario']):,}",
        (theirs + solving) / run.seconds,
        f"{ours.risk:.4f}",
        f"{rival.risk:.4f}",
    )


def main():
    heading("Objective", "Status", "Ours (ft)", "Published (ft)", "Difference", "Whole (s)")
    with tempfile.TemporaryDirectory() as folder:
        toolkit(folder)
    peer = "WNTR (s)", "Chama (s)", "Chama's events"
    heading("Network", "Events", "Ours (s)", *peer, "Times faster", "Our mass (kg)", "Chama's")
    beside_chama("Net3", 1, 1)
    beside_chama("ky4", 10, 12)
