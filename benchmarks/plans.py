"""Phases and a frontier, beside a design for each budget alone. All take their default time limits."""

from itertools import pairwise

from benchmarks.common import command, heading, path_of, row

EVENTS = ("--vulnerable", "junctions", "--start-window", "24h", "--json")
PHASES = {"Net3": (6, 12, 18), "ky4": (20, 40, 60)}  # each is also a budget of the frontier
POINTS = 10


def devices(design):
    return {("sensor", name) for name in design["sensors"]} | {("valve", name) for name in design["valves"]}


def compare(name, totals):
    path = path_of(name)
    alone = [command("design", path, *EVENTS, "--budget", total) for total in totals]
    phased = command("frontier", path, *EVENTS, "--phases", ",".join(map(str, totals)))
    curve = command("frontier", path, *EVENTS, "--budget", totals[-1], "--points", POINTS)
    phases = phased.json["points"]
    assert all(devices(one) <= devices(other) for one, other in pairwise(phases))
    for total, design, phase in zip(totals, alone, phases, strict=True):
        risk = design.json["risk"]
        on_curve = min(point["risk"] for point in curve.json["points"] if point["cost"] <= total)
        row(name, total, risk, f"{phase['risk'] / risk - 1:+.1%}", f"{on_curve / risk - 1:+.1%}")
    seconds = alone[-1].seconds
    return name, seconds, phased.seconds / seconds, curve.seconds / seconds


def main():
    heading("Network", "Budget", "Risk alone", "As a phase", "On the frontier")
    times = [compare(name, totals) for name, totals in PHASES.items()]
    heading("Network", "One design (s)", "Three phases: times that", f"{POINTS} points: times that")
    for cells in times:
        row(*cells)
