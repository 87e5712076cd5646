"""Concentrations against EPANET and mass balance, and cautious alarm times against both."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from support import DATA, public, read

import hydrocordon as hc
from hydrocordon.epanet.carrier import open_carrier
from hydrocordon.epanet.history import history_of
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.contaminant import BWSN, MEASURES
from hydrocordon.model.loading import AS_MODELLED
from hydrocordon.model.network import RESERVOIR
from hydrocordon.questions.route import solver_for, study_of
from hydrocordon.spread.transport.record import route_water
from hydrocordon.spread.transport.sightings import Transport

# T fills through a check valve and drains by turns. W is a well, and the pump U drives water round through K.
WORKS = """\
[JUNCTIONS]
A 0 0
B 0 4 USE
C 0 30 USE
W 0 -3
K 0 1
[RESERVOIRS]
R 42
[TANKS]
T 35 3 0 8 9
[PIPES]
P1 R A 900 200 120 0 CV
P2 A B 300 200 120
P3 B T 200 200 120
P4 B C 700 200 120
P5 W C 150 100 120
P6 K A 4 100 120
P7 A T 400 80 120 0 CV
[PUMPS]
U A K HEAD LIFT
[CURVES]
LIFT 5 1
[PATTERNS]
USE 0.1 0.1 0.2 1.7 1.9 1.4
[OPTIONS]
Units LPS
[MIXING]
"""
MODELS = ("T MIXED", "T 2COMP 0.3", "T FIFO", "T LIFO")
PULSE = hc.Contaminant(mass_rate_mg_min=6e7, injection=7200)  # 1 kg/s


def ours(network, sources, until, step=300, contaminant=PULSE, start=0):
    transport, consumers = Transport(network, simulate(network, until, draws=True), until, step), network.demand > 0
    everywhere, people = np.ones(network.nodes, bool), transport.people(contaminant, consumers, {})
    harm = transport.terms(contaminant, 0, everywhere, consumers, people, contaminant.measures)
    starts = np.zeros(len(sources)) + start
    (found,) = transport.follow(harm, contaminant.mass_rate_mg_min, np.array(sources), starts, 0 * starts + until)
    return transport.record.times, found


def consumed_in_epanet(network, source, times):
    """In kg. The carrier is EPANET's own routing, with its documented traps fenced off."""
    history, mass = history_of(network.model, AS_MODELLED), 0.0
    with open_carrier(network.model, source, history.state_at(0).levels, flow=1.0) as carrier:
        for time, seconds in zip(times.astype(int).tolist(), np.diff(times).astype(int).tolist(), strict=False):
            step, _ = history.step_at(time)
            if time == step.time:
                carrier.follow(step)
            if time == PULSE.injection:
                carrier.stop_injection(source)
            mass += carrier.carry(seconds) @ (step.outflow.clip(0) * (network.demand > 0)) * seconds
    return mass


@pytest.mark.parametrize("name", ["Net3", "BWSN_Network_1", "ky4"])
def test_consumed_mass_equals_epanets(name):
    network = public(name)
    sources = [
        *np.random.default_rng(0).choice(network.nodes, 5).tolist(),
        *np.flatnonzero(network.node_kind)[::2].tolist(),
    ]
    times, found = ours(network, sources, 86_400)
    expected = [consumed_in_epanet(network, source, times) for source in sources]
    assert found.whole[:, MEASURES.index("mass")] == pytest.approx(expected, rel=1e-3, abs=0.01)
    assert sum(mass > 1000 for mass in expected) >= 4


@pytest.mark.parametrize("mixing", MODELS)
def test_each_mixing_model_equals_epanets(tmp_path, mixing):
    network = read(tmp_path, WORKS.replace("P6 K A 4 ", "P6 K A 400 ") + mixing)
    for until in (4 * 3600, 5 * 3600, 12 * 3600):
        times, found = ours(network, range(network.nodes), until)
        expected = [consumed_in_epanet(network, source, times) for source in range(network.nodes)]
        assert found.whole[:, MEASURES.index("mass")] == pytest.approx(expected, rel=1e-3, abs=0.01)


def test_the_mixing_models_differ(tmp_path):
    networks = [read(tmp_path, WORKS + mixing) for mixing in MODELS]
    masses = [ours(network, [network.node_index["A"]], 5 * 3600)[1].whole[0, 3] for network in networks]
    assert np.diff(sorted(masses)).min() > 0.01 * max(masses)


def test_a_reversal_across_a_still_step_equals_epanets():
    network = hc.read_network(DATA / "faults" / "reversal_across_still_step.inp")
    times, found = ours(network, range(network.nodes), 86_400)
    expected = [consumed_in_epanet(network, source, times) for source in range(network.nodes)]
    assert found.whole[:, 3] == pytest.approx(expected, rel=1e-3, abs=0.01) and max(expected) > 100


@pytest.mark.parametrize("name", ["Net3", "BWSN_Network_1", "ky4", *MODELS])
def test_mass_is_conserved(tmp_path, name):
    """What every node injects in the first hours has left, or is still in a pipe or tank. SciPy solves the terms."""
    network, until = read(tmp_path, WORKS + name) if name in MODELS else public(name), 14_400
    routed = route_water(network, simulate(network, until), until, 300)
    times, hydraulic, layout = routed.times, routed.hydraulic, routed.layout
    terms, parcels, stores = routed.terms, routed.parcels, routed.stores
    cells = np.arange(len(hydraulic))[:, None] * layout.node.shape[1] + layout.place[hydraulic]
    inflow, outflow = (rates[hydraulic] * np.diff(times)[:, None] for rates in (layout.inflow, layout.outflow))
    junction, reservoir, size = network.node_kind == 0, network.node_kind == RESERVOIR, cells.max() + 1
    dosed, used = np.zeros(size), slice(terms.size[0])
    dosed[cells[:24]] = 1
    links = sparse.csr_array((terms.weight[used], (terms.target[used], terms.origin[used])), (size, size), float)
    strength = spsolve_triangular(sparse.eye_array(size, format="csr") - links, dosed)
    injected = np.where(junction, np.maximum(inflow, outflow), outflow)[:24].sum()
    gone = (strength[cells] * (inflow - outflow).clip(0) * junction).sum()
    gone += (strength[cells[:, reservoir] - 3] * inflow[:, reservoir]).sum()
    held = (stores.volume * strength[stores.last] * (stores.last >= 0)).sum()
    for parcel in parcels.ends[:, 0]:
        while parcel >= 0:
            held += parcels.volume[parcel] * strength[int(parcels.label[parcel])] * (parcels.label[parcel] >= 0)
            parcel = parcels.beside[parcel, 1]
    assert gone + held == pytest.approx(injected, rel=1e-5) and min(gone, held) > 0.01 * injected


def test_an_event_does_not_depend_on_those_beside_it():
    network, rng = public("Net3"), np.random.default_rng(0)
    sources, starts = rng.choice(network.nodes, 150), rng.integers(0, 86_400, 150)
    _, together = ours(network, sources, 172_800, contaminant=BWSN, start=starts)
    _, reverse = ours(network, sources[::-1], 172_800, contaminant=BWSN, start=starts[::-1])
    assert np.array_equal(together.whole, reverse.whole[::-1]) and np.array_equal(together.counts, reverse.counts[::-1])


@pytest.mark.parametrize("name", ["Net3", "smeared_edge", *MODELS])
def test_alarms_are_never_early_and_seldom_late(tmp_path, name):
    """Against the routing at a step of 2 s, whose smear is some seconds."""
    network = read(tmp_path, WORKS + name) if name in MODELS else public("Net3")
    network = hc.read_network(DATA / "faults" / f"{name}.inp") if name == "smeared_edge" else network
    strength = 6e7 / 60_000 / network.demand.clip(0).sum()
    contaminant = hc.Contaminant(mass_rate_mg_min=6e7, injection=3600, sensor_limit_mg_l=0.3 * strength)
    problem = hc.Problem(vulnerable="all", contaminant=contaminant, horizon=28_800, start_window=3600, start_step=1800)
    events, lateness = solver_for(study_of(network, problem)).events, []
    _, fine = ours(network, range(network.nodes), 30_600, 2, contaminant, start=1800)
    for source in np.flatnonzero(fine.counts):
        true = np.full(network.nodes, np.inf)
        true[fine.nodes[fine.event == source]] = fine.harm[fine.event == source, 0]
        nodes, _, seen = events.one(int(source), 1800, 1.0, 0)
        assert (seen >= true[nodes] - 30).all(), network.node_ids[source]
        lateness += (seen[np.isfinite(true[nodes])] - true[nodes][np.isfinite(true[nodes])]).tolist()
    assert np.mean(np.array(lateness) < 60) > 0.6
