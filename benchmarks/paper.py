"""Case 3, built and solved in both formulations on the same HiGHS."""

import numpy as np

import hydrocordon as hc
from benchmarks.common import heading, path_of, row, timed
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.network import JUNCTION
from hydrocordon.model.study import make_study
from hydrocordon.optimize.big_m import solve_big_m
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.paper import solve_paper
from hydrocordon.spread.hops import flow_graph


def compare(name, more):
    network = hc.read_network(path_of(name))
    flows = simulate(network, 1)
    # A source that is a consumer would make the case infeasible.
    spare = np.flatnonzero((network.node_kind == JUNCTION) & (network.demand == 0))
    extra = network.node_names(np.random.default_rng(0).choice(spare, more, replace=False))
    study = make_study(network, hc.Problem(vulnerable=["reservoirs", "tanks", *extra], paper_case=3))

    def build_and_solve(solve):
        graph = flow_graph(network, flows)
        outcome = solve(study, graph, graph, Clock())
        assert outcome.proved
        return study.cost(outcome.devices)

    fast, cost = timed(lambda: build_and_solve(solve_paper), 7)
    slow, reference = timed(lambda: build_and_solve(solve_big_m))
    assert cost == reference
    row(name, len(study.sources), cost, slow, fast, slow / fast)


def main():
    heading("Network", "Sources", "Optimum of both", "big-M (s)", "Compact (s)", "Times faster")
    compare("Net6", 0)
    compare("BWSN_Network_2", 20)
