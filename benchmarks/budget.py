"""Risk under a budget."""

import os

import hydrocordon as hc
from benchmarks.common import command, heading, path_of, row
from hydrocordon.model.study import make_study
from hydrocordon.optimize.budget.program import BudgetProgram
from hydrocordon.optimize.highs import Clock
from hydrocordon.solve.route import solver_for

NINE = "1,2,3,19,32,37,39,53,66"
SMALL = [("Net3", "", 5), ("Net3", "", 8), ("Net3", "junctions", 20), ("ky4", "", 6), ("ky4", "", 12)]
LARGE = [(name, "junctions", 60) for name in ("ky4", "Net6", "BWSN_Network_2")]


def compare(name, sources, budget, *more):
    path = os.environ["HYDROCORDON_BANGALORE"] if name == "Bangalore" else path_of(name)
    words = ["design", path, "--budget", budget, "--start-window", "24h", "--json", *more]
    words += ["--vulnerable", sources] * bool(sources)
    joint, sequential = command(*words), command(*words, "--sequential").json
    found = joint.json
    assert found["bound"] <= found["risk"] <= sequential["risk"] + 1e-9
    risks = (f"{risk:.4f}" for risk in (found["baseline_risk"], found["risk"], found["bound"], sequential["risk"]))
    figures = f"{found['gap']:.1%}", joint.seconds, joint.megabytes
    row(name, "nine" if sources == NINE else sources or "default", budget, *risks, *figures)


def beside_the_plain_program(sources, budget, seconds=6):
    """The same program on four start times, with no search and no added events, scored on all events."""
    network = hc.read_network(path_of("ky4"))
    problem = hc.Problem(vulnerable=sources or None, budget=budget, time_limit=seconds, start_window=86_400)
    ours, study = hc.design(network, problem), make_study(network, problem)
    plain = BudgetProgram(solver_for(study).events, study)
    plain.solve(Clock(10 * seconds), add_events=False)
    theirs = ours.baseline_risk if plain.best is None else plain.best.risk
    assert ours.risk <= theirs + 1e-9
    row(sources or "default", budget, f"{ours.risk:.4f}", f"{theirs:.4f}")


def main():
    command("design", path_of("Net3"), "--budget", 5, "--time-limit", "1s")  # compiles, if this is the first run
    heading(
        "Network", "Sources", "Budget", "No devices", "Joint", "Bound", "Sequential", "Gap", "Whole (s)", "Peak (MB)"
    )
    for case in [("Bangalore", NINE, 6)] * ("HYDROCORDON_BANGALORE" in os.environ) + SMALL:
        compare(*case, "--time-limit", "20s")
    for case in LARGE:
        compare(*case, "--time-limit", "24s" if case[0] == "ky4" else "60s")
    heading("Sources of ky4", "Budget", "Search, 6 s", "Plain program, 60 s")
    for case in (("", 6), ("", 12), ("junctions", 60)):
        beside_the_plain_program(*case)
