"""What two barriers and a confirmed alarm cost, in devices and in time."""

import hydrocordon as hc
from benchmarks.common import command, heading, path_of, row, timed
from hydrocordon.checks.stuck import with_stuck_valves
from hydrocordon.model.study import make_study

KINDS = {
    "default": (),
    "two barriers": ("--valve-redundancy", 2),
    "confirmed": ("--confirm", 2),
    "both": ("--valve-redundancy", 2, "--confirm", 2),
}


def prices(name):
    """With a day of starts, as the separate programs that these were compared with had."""
    for kind, words in KINDS.items():
        design = command("design", path_of(name), "--start-window", "24h", "--json", *words).json
        assert design["status"] == "optimal"
        devices = f"{len(design['sensors'])} + {len(design['valves'])}"
        worst = f"{max(design['if_stuck'].values()):.1%}"
        row(name, kind, devices, len(design["unavoidable"]), len(design["single_barrier"]), worst)


def times(name):
    seconds = [command("design", path_of(name), *words, repeats=3).seconds for words in list(KINDS.values())[:3]]
    network = hc.read_network(path_of(name))
    design = hc.design(network)
    study = make_study(network, design.settings)
    stuck, again = timed(lambda: with_stuck_valves(study, design), 5)
    assert again == design
    row(name, seconds[0], seconds[1] / seconds[0], seconds[2] / seconds[0], f"{stuck / seconds[0]:.1%}")


def main():
    heading("Network", "Design", "Sensors + valves", "Unavoidable", "Single barrier", "Worst stuck valve")
    for name in ("Net3", "ky3", "ky4", "Net6", "BWSN_Network_2"):
        prices(name)
    heading("Network", "Default (s)", "Two barriers: times that", "Confirmed: times that", "Stuck valves' share")
    for name in ("ky4", "Net6", "BWSN_Network_2"):
        times(name)
