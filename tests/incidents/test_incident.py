"""Incidents, against arithmetic on a small network, the toolkit's example and events that are staged in EPANET."""

from dataclasses import replace

import numpy as np
import pytest
import staged
from random_models import model_with_stores
from support import public, read

import hydrocordon as hc
from hydrocordon.epanet.hydraulics import HydraulicsError, simulate
from hydrocordon.incidents import advice
from hydrocordon.incidents.arrivals import UpstreamTable
from hydrocordon.spread.timeline import Timeline

HOUR = 3600
NET3_SENSORS = ("149", "117", "167", "213", "253")

# R - A - B - C - D - E, and a branch A - X - Y. Each pipe takes an hour: it holds 3,600 s of the flow in it.
BRANCHES = """\
[JUNCTIONS]
A 0 0
B 0 0
C 0 0
D 0 0
E 0 10
X 0 0
Y 0 10
[RESERVOIRS]
R 80
[PIPES]
RA R A 2291.8 200 120
AB A B 1145.9 200 120
BC B C 1145.9 200 120
CD C D 1145.9 200 120
DE D E 1145.9 200 120
AX A X 1145.9 200 120
XY X Y 1145.9 200 120
[TIMES]
Duration 48
[OPTIONS]
Units LPS
"""
EVERYONE = "A,B,C,D,E,X,Y"


@pytest.fixture
def branches(tmp_path):
    return read(tmp_path, BRANCHES)


def series(node, onset=np.inf, until=12 * HOUR, ends=np.inf):
    return [(time, node, onset <= time < ends) for time in range(0, until + 1, 900)]


def test_a_clean_branch_clears_the_main_that_feeds_it(branches):
    alone = hc.incident(branches, series("C", 10 * HOUR))
    assert set(alone.suspects) == {"R", "A", "B", "C"}
    starts = dict(zip(alone.suspects, alone.starts, strict=True))
    assert [starts[node] for node in "RABC"] == pytest.approx([7 * HOUR, 8 * HOUR, 9 * HOUR, 10 * HOUR], abs=900)
    assert alone.samples and alone.explained

    both = hc.incident(branches, series("C", 10 * HOUR) + series("X"))
    chances = dict(zip(both.suspects, both.probabilities, strict=True))
    assert both.suspects[:2] in (("B", "C"), ("C", "B")) and chances["B"] + chances["C"] > 0.9
    assert both.probabilities == tuple(sorted(both.probabilities, reverse=True))
    assert sum(both.probabilities[:-1]) < 0.95 <= sum(both.probabilities)


def test_two_alarms_point_to_what_feeds_both(branches):
    found = hc.incident(branches, series("C", 10 * HOUR) + series("X", 9 * HOUR))
    assert set(found.suspects) == {"R", "A"} and not found.disagree
    assert found.samples == ("R",)
    assert hc.incident(branches, [*series("C", 10 * HOUR), (12 * HOUR, "R", True)]).suspects == ("R",)


def test_an_injection_that_has_stopped_is_found_and_still_followed(branches):
    log = series("B", 5 * HOUR, 7 * HOUR, ends=5.6 * HOUR) + series("X", until=7 * HOUR)
    found = hc.incident(branches, log, notice=HOUR)
    assert found.suspects[0] == "B" and found.explained and "E" in found.warn


def test_the_warning_grows_with_the_notice(branches):
    log = series("B", 10 * HOUR, 10 * HOUR + 900) + series("X", until=10 * HOUR + 900)

    def warned(notice):
        return [node for node in hc.incident(branches, log, notice=notice, protect=EVERYONE).warn if node in "BCDE"]

    assert warned(0)[0] == "B" and "D" not in warned(0)
    assert warned(HOUR)[:2] == ["B", "C"] and "E" not in warned(HOUR)
    assert warned(3 * HOUR) == ["B", "C", "D", "E"]


def test_the_valves_that_isolate(branches):
    log = series("B", 10 * HOUR, 10 * HOUR + 900) + series("A", until=10 * HOUR + 900)

    def isolate(**options):
        return hc.incident(branches, log, protect=EVERYONE, crew_time=options.pop("crew", 0), **options).isolate

    unknown = isolate()
    assert (unknown.valves, unknown.pipes, unknown.valves_known) == (("AB", "BC"), ("AB", "BC"), False)
    assert (unknown.inside, unknown.cut_off) == (("B",), ("C", "D", "E"))
    assert isolate(crew=HOUR / 2).valves == ("AB", "CD")
    by_hand = isolate(manual_valves="RA,AB,CD,DE")
    assert (by_hand.valves, by_hand.inside, by_hand.valves_known) == (("AB", "CD"), ("B", "C"), True)
    stuck = isolate(manual_valves="RA,AB,CD,DE", stuck="AB,CD")
    assert (stuck.valves, stuck.inside, stuck.cut_off) == (("RA", "DE"), tuple("ABCDXY"), ("E",))
    mixed = isolate(sites=[hc.Site("valve", "AB", status="existing"), hc.Site("valve", "DE", status="manual")])
    assert (mixed.valves, mixed.remote) == (("AB", "DE"), ("AB",))
    none_works = isolate(manual_valves="AB", stuck="AB")
    assert (none_works.valves, len(none_works.inside), none_works.pipes) == ((), 7, ("RA", "BC", "AX"))


def test_a_wrong_reading_is_listed_and_two_sources_are_not_passed_off_as_one(branches):
    wrong = [(time, node, time == 2 * HOUR) for time, node, _ in series("X")]
    found = hc.incident(branches, series("C", 10 * HOUR) + wrong)
    assert found.explained and [(misfit.id, misfit.first) for misfit in found.disagree] == [("X", 2 * HOUR)]

    two = hc.incident(branches, series("D", 11 * HOUR) + series("X", 3 * HOUR) + series("A") + series("B"))
    assert not two.explained and two.disagree[0].positive and two.disagree[0].readings > 4
    assert set(two.warn) == {"E", "Y"} and {"E", "Y"} <= set(two.isolate.inside)


def test_an_old_incident_and_noise_in_a_long_log_do_not_hide_the_present_one(branches):
    until = 240 * HOUR
    random = np.random.default_rng(1)
    log = series("C", 238 * HOUR, until) + series("A", until=until) + series("X", 20 * HOUR, until, 23 * HOUR)
    found = hc.incident(branches, [(time, node, result != (random.random() < 0.01)) for time, node, result in log])
    assert set(found.suspects[:2]) == {"B", "C"} and found.starts[0] > 236 * HOUR


@pytest.mark.parametrize(
    ("began", "ends"), [(10, 10.5), (10, 11), (110, 111), (0, np.inf)], ids=["old", "old and sure", "recent", "stuck"]
)
@pytest.mark.parametrize("alarms", [1, 3])
def test_a_faulty_sensor_does_not_hide_todays_alarm(branches, began, ends, alarms):
    until = 120 * HOUR + 900 * (alarms - 1)
    log = series("D", 120 * HOUR, until) + series("A", until=until) + series("Y", began * HOUR, until, ends * HOUR)
    found = hc.incident(branches, log, protect=EVERYONE, notice=0, crew_time=0)
    assert set("BCD") <= set(found.warn) & set(found.isolate.inside)
    if alarms > 1 or ends < np.inf:
        assert set("BCD") <= set(found.suspects)


def test_a_later_sample_does_not_erase_an_earlier_one(branches):
    found = hc.incident(branches, [(10 * HOUR, "A", True), (30 * HOUR, "E", True)], horizon=3 * HOUR)
    assert set(found.suspects[:2]) == {"R", "A"} and set(found.warn) == {"E", "Y"}


def test_now_leaves_out_later_readings(branches):
    log = series("C", 10 * HOUR) + series("X", 11 * HOUR)
    early = hc.incident(branches, log, now=10.5 * HOUR)
    same = hc.incident(branches, [row for row in log if row[0] <= 10.5 * HOUR])
    assert (early.suspects, early.warn) == (same.suspects, same.warn) and "after --now" in " ".join(early.notices)


class TestWithADesign:
    @pytest.fixture
    def design(self, branches):
        problem = hc.Problem(vulnerable="B", start_window=HOUR)
        return hc.evaluate(branches, problem, sensors="B", valves="AB,CD")

    def cordon(self, branches, design, others, **options):
        return hc.incident(branches, series("B", 6 * HOUR) + others, design, **options).cordon

    def test_clean_water_beyond_the_valves_agrees_and_does_not_clear_the_source(self, branches, design):
        found = hc.incident(branches, series("B", 6 * HOUR) + series("D") + series("E") + series("X"), design)
        assert found.cordon.held is True and found.cordon.shut == 6 * HOUR + 600
        assert found.explained and found.suspects[0] == "B" and found.cordon.chance_in_time > 0.8

    def test_a_positive_outside_says_that_it_failed(self, branches, design):
        cordon = self.cordon(branches, design, [*series("X"), (11 * HOUR, "E", True)])
        assert (cordon.held, cordon.positive_outside) == (False, ("E",))

    def test_it_is_not_said_to_hold_without_evidence(self, branches, design):
        assert self.cordon(branches, design, series("C", 7 * HOUR)).held is None
        assert self.cordon(branches, design, series("D", until=5 * HOUR)).held is None
        assert self.cordon(branches, design, series("D", 9 * HOUR, ends=9 * HOUR + 1) + series("X")).held is None
        assert self.cordon(branches, design, series("X") + series("D")).held is True
        assert self.cordon(branches, design, series("X") + series("D"), stuck="CD").held is None
        assert self.cordon(branches, design, series("X")).held is None  # a leak would not show there
        assert self.cordon(branches, design, series("D")).held is None  # the source may be upstream
        assert hc.incident(branches, series("X", HOUR) + series("B"), design).cordon.alarms == ()
        waiting = replace(design, settings=replace(design.settings, confirm=2))
        assert self.cordon(branches, waiting, series("X")).held is None


def test_a_loading_that_fails_is_named(branches, monkeypatch):
    def failing(network, until, loading):
        if loading.scale > 1.1:
            raise HydraulicsError("failed", "the hydraulics fail at 3:00")
        return simulate(network, until, loading)

    monkeypatch.setattr(advice, "simulate", failing)
    assert any("1.15 times" in notice for notice in hc.incident(branches, series("C", HOUR)).notices)


@pytest.mark.parametrize("seed", range(4))
def test_traces_backwards_give_the_arrivals_of_traces_forwards(tmp_path, seed):
    network = read(tmp_path, model_with_stores(seed)) if seed else public("Net3")
    timeline = Timeline(network, simulate(network, 30 * HOUR), 2 * HOUR, 30 * HOUR)
    random = np.random.default_rng(seed)
    compared = 0
    for source in random.choice(np.flatnonzero(timeline.is_junction), 12):
        start = float(random.uniform(2, 20) * HOUR)
        reached, travel = timeline.downstream(source, start, 29 * HOUR)
        for node, took in list(zip(reached, travel, strict=True))[1::3]:
            if timeline.is_junction[node]:
                table = UpstreamTable(timeline, node, [start + took + 100])
                _, arrival = table.arrivals(np.array([source]), np.array([start]))
                assert arrival == pytest.approx([start + took], abs=300)
                compared += 1
    assert compared > 3


def test_the_toolkits_example():
    """EPA's Water Security Toolkit injects at 163 from 8:00. With these samples it lists 24, 7 and then 3 suspects."""
    network = public("Net3")
    log = [row for node in NET3_SENSORS for row in series(node, 8.25 * HOUR if node == "167" else np.inf)]
    log += [(9 * HOUR, node, False) for node in ("120", "161", "267")]
    log += [(9.5 * HOUR, node, node == "265") for node in ("157", "161", "265")]
    rounds = [hc.incident(network, log, now=hours * HOUR).suspects for hours in (8.25, 9, 9.5)]
    assert all("163" in suspects for suspects in rounds) and len(rounds[-1]) <= 5


def test_staged_incidents_with_wrong_demands_and_readings():
    network = public("Net3")
    random = np.random.default_rng(7)
    listed = sealed = reached = warned = 0
    for lasts in [np.inf, 2 * HOUR, 1800] * 4:
        truth, now = staged.random_incident(network, NET3_SENSORS, random, lasts, latest_alarm=24 * HOUR)
        found = hc.incident(network, truth.log(NET3_SENSORS, range(0, now + 1, 900), random), notice=0)
        listed += truth.source in found.suspects
        sealed += truth.is_sealed_in(found.isolate, now + HOUR)
        reached += len(truth.consumers_reached(now))
        warned += len(truth.consumers_reached(now) & set(found.warn))
    assert listed >= 11 and sealed >= 11 and warned >= 0.98 * reached > 0
