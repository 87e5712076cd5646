"""Incidents that are staged in EPANET: how often the answers are right, and how long they take."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import hydrocordon as hc
from benchmarks.common import command, heading, path_of, python, row, timed
from benchmarks.design import BARE
from hydrocordon.formats.tables.log import parse_log
from hydrocordon.formats.tables.workbook import read_sheets

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import staged

HOUR = 3600
LENGTHS = {"goes on": np.inf, "2 h": 2 * HOUR, "30 min": HOUR / 2}
INCIDENTS = {"Net3": 100, "ky4": 40}  # of each length


def sensors_of(name, count):
    """The toolkit's five on Net3, and elsewhere those that miss the fewest events."""
    if name == "Net3":
        return ("149", "117", "167", "213", "253")
    network = hc.read_network(path_of(name))
    sources = network.node_names(network.node_kind == 0)[:: network.nodes // 900 + 1]
    problem = hc.Problem(
        vulnerable=sources, max_sensors=count, max_valves=0, measure="missed", start_step=6 * HOUR, start_window=86_400
    )
    return hc.design(network, problem).sensors


def one_incident(network, sensors, random, lasts):
    """Readings until two hours after the alarm, and then one round of samples."""
    log = []
    while not any(positive for *_, positive in log):
        truth, now = staged.random_incident(network, sensors, random, lasts)
        log = truth.log(sensors, range(0, now + 1, 900), random)
    first = hc.incident(network, log)
    log += truth.log(first.samples, [now + HOUR], random)
    log += truth.log(sensors, range(now + 900, now + HOUR + 1, 900), random)
    second = hc.incident(network, log)
    reached = truth.consumers_reached(now + HOUR)
    return {
        "listed": truth.source in first.suspects,
        "listed again": truth.source in second.suspects,
        "suspects": len(first.suspects),
        "suspects again": len(second.suspects),
        "reached": len(reached),
        "of those warned": len(reached.intersection(first.warn)),
        "warned": len(first.warn),
        "sealed": truth.is_sealed_in(first.isolate, now + HOUR),
        "explained": first.explained,
    }


def accuracy(name):
    network = hc.read_network(path_of(name))
    sensors = sensors_of(name, 10)
    for seed, (length, lasts) in enumerate(LENGTHS.items()):
        random = np.random.default_rng(seed)
        results = [one_incident(network, sensors, random, lasts) for _ in range(INCIDENTS[name])]
        of = {key: np.array([result[key] for result in results]) for key in results[0]}
        listed = f"{of['listed'].mean():.0%}, then {of['listed again'].mean():.0%}"
        medians = f"{np.median(of['suspects']):g}, then {np.median(of['suspects again']):g}"
        warned = f"{of['of those warned'].sum() / of['reached'].sum():.1%}"
        sealed, explained = (f"{of[key].mean():.0%}" for key in ("sealed", "explained"))
        row(name, length, listed, medians, warned, of["warned"].sum() / of["reached"].sum(), sealed, explained)


def write_log(path, log):
    path.write_text("time (s),id,result\n" + "".join(f"{time},{node},{int(result)}\n" for time, node, result in log))


def speed(name, folder):
    network = hc.read_network(path_of(name))
    sensors = sensors_of(name, 20)
    random = np.random.default_rng(0)
    for _ in range(2):
        truth, now = staged.random_incident(network, sensors, random, np.inf)
        write_log(folder / "log.csv", truth.log(sensors, range(0, now + 1, 900), random))
        ours = command("incident", path_of(name), "--log", folder / "log.csv", "--json", repeats=3)
        bare = python("-c", BARE, path_of(name), round(ours.json["plume_until"]), repeats=3)
        suspects = ours.json["suspects"]
        listed = "yes" if truth.source in suspects else "no"
        row(name, now / HOUR, len(suspects), listed, ours.seconds, ours.seconds / bare.seconds, ours.megabytes)


def long_log(folder):
    """Twenty sensors, read every five minutes for 17 days."""
    network = hc.read_network(path_of("Net3"))
    random = np.random.default_rng(0)
    times = range(0, 5_000 * 300, 300)
    alarm = times[-24]
    nodes = [*network.node_ids[:19], "253"]
    log = [
        (time, node, (node == "253" and time >= alarm) != (random.random() < 0.01)) for time in times for node in nodes
    ]
    write_log(folder / "long.csv", log)
    reading, parsed = timed(lambda: parse_log(read_sheets(folder / "long.csv"), network, None, None))
    whole = command("incident", path_of("Net3"), "--log", folder / "long.csv", "--json")
    assert "253" in whole.json["suspects"]
    row(len(parsed.readings), reading, whole.seconds)


def times():
    with tempfile.TemporaryDirectory() as folder:
        heading("Network", "Now (h)", "Suspects", "Source listed", "Whole (s)", "Times the hydraulics", "Peak (MB)")
        for name in ("Net6", "BWSN_Network_2"):
            speed(name, Path(folder))
        heading("Rows of a log", "Read in (s)", "Whole (s)")
        long_log(Path(folder))


def main():
    columns = ("Source listed", "Median suspects", "Reached who were warned", "Warned for each reached")
    heading("Network", "Injection", *columns, "Isolation held", "Called explained")
    for name in INCIDENTS:
        accuracy(name)
    times()
