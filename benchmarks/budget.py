"""Risk under a budget."""

import os
import tempfile
from pathlib import Path

import hydrocordon as hc
from benchmarks.city import city
from benchmarks.common import command, heading, path_of, row
from hydrocordon.model.study import make_study
from hydrocordon.optimize.budget.program import BudgetProgram
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.route import solver_for

NINE = "1,2,3,19,32,37,39,53,66"
SMALL = [("Net3", "", 5), ("Net3", "", 8), ("Net3", "junctions", 20), ("ky4", "", 6), ("ky4", "", 12)]
LIMITS = {"ky4": "26s", "Net6": "60s", "BWSN_Network_2": "60s"}


def compare(name, sources, budget, *more):
    path = os.environ["HYDROCORDON_BANGALORE"] if name == "Bangalore" else path_of(name)
    words = ["design", path, "--budget", budget, "--start-window", "24h", "--json", *more]
    if sources:
        words += ["--vulnerable", sources]
    joint = command(*words)
    sequential = command(*words, "--sequential").json
    found = joint.json
    assert found["bound"] <= found["risk"] <= sequential["risk"] + 1e-9
    risks = (f"{risk:.4f}" for risk in (found["baseline_risk"], found["risk"], found["bound"], sequential["risk"]))
    label = {NINE: "nine", "": "default"}.get(sources, sources)
    row(name, label, budget, *risks, f"{found['gap']:.1%}", joint.seconds, joint.megabytes)


def beside_the_plain_program(sources, budget, seconds=6):
    """The same program on four start times, with no search and no added events, scored on all events."""
    network = hc.read_network(path_of("ky4"))
    problem = hc.Problem(vulnerable=sources or None, budget=budget, time_limit=seconds, start_window=86_400)
    ours = hc.design(network, problem)
    study = make_study(network, problem)
    plain = BudgetProgram(solver_for(study).events, study)
    plain.solve(Clock(10 * seconds), add_events=False)
    theirs = ours.baseline_risk if plain.best is None else plain.best.risk
    assert ours.risk <= theirs + 1e-9
    row(sources or "default", budget, f"{ours.risk:.4f}", f"{theirs:.4f}")


def default_window(name):
    words = ["design", path_of(name), "--vulnerable", "junctions", "--budget", 60, "--json"]
    run = command(*words, "--time-limit", LIMITS[name])
    found = run.json
    hours = found["settings"]["start_window"] / 3600
    row(name, hours, f"{found['risk']:.4f}", f"{found['gap']:.1%}", run.seconds, run.megabytes)


def in_the_city(folder):
    Path(folder, "city.inp").write_text(city(125_000, 1_000))
    Path(folder, "ids.txt").write_text("\n".join(f"J{zone}.{at}" for zone in range(1000) for at in range(3, 119, 12)))
    words = ["--vulnerable", f"@{folder}/ids.txt", "--budget", 600, "--start-window", "24h", "--json"]
    run = command("design", Path(folder, "city.inp"), *words)
    found = run.json
    risks = (f"{found[key]:.6f}" for key in ("baseline_risk", "risk", "bound"))
    row(len(found["sources"]), *risks, f"{found['gap']:.1%}", run.seconds, run.megabytes)


def main():
    command("design", path_of("Net3"), "--budget", 5, "--time-limit", "1s")  # compiles, if this is the first run
    heading(
        "Network", "Sources", "Budget", "No devices", "Joint", "Bound", "Sequential", "Gap", "Whole (s)", "Peak (MB)"
    )
    if "HYDROCORDON_BANGALORE" in os.environ:
        compare("Bangalore", NINE, 6, "--time-limit", "20s")
    for case in SMALL:
        compare(*case, "--time-limit", "20s")
    for name, limit in LIMITS.items():
        compare(name, "junctions", 60, "--time-limit", limit)
    heading("With the default window", "Hours", "Risk", "Gap", "Whole (s)", "Peak (MB)")
    for name in LIMITS:
        default_window(name)
    heading("Sources in 125,000 nodes", "No devices", "Risk", "Bound", "Gap", "Whole (s)", "Peak (MB)")
    with tempfile.TemporaryDirectory() as folder:
        in_the_city(folder)
    heading("Sources of ky4", "Budget", "Search, 6 s", "Plain program, 60 s")
    for case in (("", 6), ("", 12), ("junctions", 60)):
        beside_the_plain_program(*case)
