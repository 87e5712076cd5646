"""The price of keeping the supply, and how near each row's loss is to that of a plain sweep of closures."""

import sys
from importlib.resources import files

import numpy as np

from benchmarks.common import command, heading, path_of, row
from hydrocordon import read_network
from hydrocordon.epanet.delivery import SHORT_STEP, deliver
from hydrocordon.epanet.history import history_of
from hydrocordon.model.loading import AS_MODELLED

NETWORKS = ("town", "Net3", "BWSN_Network_1", "Richmond_standard", "ky3", "ky4", "L-TOWN", "Net6")
SWEPT = ("town", "Net3", "ky3", "ky4")


def understated(path, design):
    """The most points by which a row is under the worst of closures every 3 hours, in steps of 5 minutes."""
    network = read_network(path)
    history = history_of(network.model, AS_MODELLED)
    consumers = np.flatnonzero(network.demand > 0)
    closures = range(0, int(design["settings"]["start_window"]) + 1, 10_800)

    def sweep(valves):
        links = np.array([network.link_index[valve] for valve in valves], int)
        return np.array([deliver(history, consumers, links, time, SHORT_STEP).hourly.sum() for time in closures])

    usual = sweep([])
    return 100 * max((1 - sweep(alarm["valves"]) / usual).max() - alarm["unserved"] for alarm in design["playbook"])


def main(names=NETWORKS):
    heading(
        "Network", "Cost without", "With", "Bound", "Worst alarm", "Sources above the cap", "Whole (s)", "Under a sweep"
    )
    for name in names:
        town = [files("hydrocordon") / "data" / "town.inp", "--vulnerable", "reservoirs,tanks,tag:hydrant"]
        words = ["design", *(town if name == "town" else [path_of(name)]), "--json"]
        plain = command(*words).json
        run = command(*words, "--max-unserved", "10%", statuses=(0, 1))
        kept = run.json
        if kept["status"] == "infeasible":
            row(name, plain["cost"], "none found", "", "", "", run.seconds, "")
            continue
        worst = max(alarm["unserved"] for alarm in kept["playbook"])
        above = f"{sum(floor > 0.1 for floor in kept['floors'].values())} of {len(kept['sources'])}"
        under = f"{understated(words[1], kept):.1f}" if name in SWEPT else ""
        row(name, plain["cost"], kept["cost"], kept["bound"], f"{worst:.0%}", above, run.seconds, under)


if __name__ == "__main__":
    main(sys.argv[1:])
