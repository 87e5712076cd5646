"""The price of keeping the supply: the cheapest containment, and the cheapest with --max-unserved 10%."""

import sys
from importlib.resources import files

from benchmarks.common import command, heading, path_of, row

NETWORKS = ("town", "Net3", "BWSN_Network_1", "Richmond_standard", "ky3", "ky4", "L-TOWN", "Net6")


def main(names=NETWORKS):
    heading("Network", "Cost without", "With", "Bound", "Worst alarm", "Sources above the cap", "Whole (s)")
    for name in names:
        town = [files("hydrocordon") / "data" / "town.inp", "--vulnerable", "reservoirs,tanks,tag:hydrant"]
        words = ["design", *(town if name == "town" else [path_of(name)]), "--json"]
        plain, run = command(*words).json, command(*words, "--max-unserved", "10%", statuses=(0, 1))
        if (kept := run.json)["status"] == "infeasible":
            row(name, plain["cost"], "none found", "", "", "", run.seconds)
            continue
        worst = max(alarm["unserved"] for alarm in kept["playbook"])
        above = f"{sum(floor > 0.1 for floor in kept['floors'].values())} of {len(kept['sources'])}"
        row(name, plain["cost"], kept["cost"], kept["bound"], f"{worst:.0%}", above, run.seconds)


if __name__ == "__main__":
    main(sys.argv[1:])
