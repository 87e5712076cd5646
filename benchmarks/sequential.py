"""The paper's conjecture: placing sensors and valves together beats placing one after the other."""

import os

import hydrocordon as hc
from benchmarks.budget import NINE
from benchmarks.common import heading, path_of, row


def main():
    names = ("Net3", "BWSN_Network_1", "L-TOWN", "ky4", "Net6", "BWSN_Network_2")
    cases = [(path_of(name), None) for name in names]
    bangalore = os.environ.get("HYDROCORDON_BANGALORE")
    if bangalore:
        cases.insert(0, (bangalore, NINE))
    heading("Network", "Joint: sensors + valves", "Sequential", "Consumers that only the joint design protects")
    for path, sources in cases:
        network = hc.read_network(path)
        joint = hc.design(network, hc.Problem(vulnerable=sources))
        sequential = hc.design(network, hc.Problem(vulnerable=sources, sequential=True))
        assert joint.status == "optimal" and (sequential.exposed or joint.cost <= sequential.cost)
        costs = (f"{len(its.sensors)} + {len(its.valves)} = {its.cost:g}" for its in (joint, sequential))
        row(network.name.removesuffix(".inp"), *costs, f"{len(sequential.exposed):,} of {joint.consumers:,}")
