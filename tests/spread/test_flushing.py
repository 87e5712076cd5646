"""Alarms that rest on a flushed junction or an unmixed store, by hand and in EPANET."""

import pytest
from support import CHAIN, read

import hydrocordon as hc
from hydrocordon.verdict import verdict_of

pytestmark = pytest.mark.usefixtures("without_supply")

# Wells feed J until 2:00, and Works from then on. The way to X opens later, and C is 3.5 h from J.
FLUSHED = """\
[JUNCTIONS]
J 0 0
X 0 0
C 0 5
[RESERVOIRS]
Wells 62
Works 60
[TANKS]
T 50 2 0 8 40 0
[PIPES]
w Wells J 50 200 120 0 Open
k Works J 50 200 120 0 CV
fill J X 50 150 120 0 Closed
t X T 2000 100 120 0 CV
c J C 2000 200 120 0 Open
[CONTROLS]
LINK w CLOSED AT TIME 2
LINK fill OPEN AT TIME {opens}
[OPTIONS]
Units LPS
"""
# A tank that drains into the chain, with S upstream of it.
THROUGH_A_TANK = (
    CHAIN.replace("R 50", "U 70\n[TANKS]\nR 50 3 0 6 20").replace("A 0 0", "S 0 0\nA 0 0")
    + "[PIPES]\nQ1 U S 100 60 120\nQ2 S R 100 60 120\n[MIXING]\nR {mixing}\n"
)


def doubt_and_replay(network, **terms):
    design = hc.design(network, hc.Problem(start_window=1800, horizon=6 * 3600, **terms))
    replay = hc.verify(network, design, hc.ReplayOptions(starts=0, detection_limit=1e-6), workers=1)
    (source,) = design.sources
    assert source.cordoned and source.alarm_in_doubt == ("In doubt" in dict(verdict_of(design).lines()))
    return source.alarm_in_doubt, replay.holds


@pytest.mark.parametrize("budget", [None, 2])
@pytest.mark.parametrize(("opens", "flushed"), [(1.5, False), (2.5, True)])
def test_a_junction_may_be_flushed_before_the_way_to_its_sensor_opens(tmp_path, opens, flushed, budget):
    network = read(tmp_path, FLUSHED.format(opens=opens))
    assert doubt_and_replay(network, vulnerable="Wells", sensor_sites="X", budget=budget) == (flushed, not flushed)


def test_no_doubt_where_the_way_to_the_consumer_opens_after_the_flush_too(tmp_path):
    model = FLUSHED.format(opens=2.5).replace("C 0 5", "C 0 5 Late") + "[PATTERNS]\nLate 0 0 0 1 1 1 1 1 1 1\n"
    network = read(tmp_path, model.replace("J C 2000", "J C 500").replace("J 0 0", "J 0 5"))
    assert doubt_and_replay(network, vulnerable="Wells", sensor_sites="X", protect="C") == (False, True)


def test_a_design_for_a_detection_limit_does_not_count_on_that_sensor(tmp_path):
    problem = hc.Problem(vulnerable="Wells", sensor_sites="X", start_window=1800, detection_limit=1e-4)
    assert hc.design(read(tmp_path, FLUSHED.format(opens=2.5)), problem).unavoidable == ("C",)


@pytest.mark.parametrize("mixing", ["MIXED", "2COMP 0.5", "FIFO", "LIFO"])
def test_an_unmixed_tank_may_hold_the_alarm_back(tmp_path, mixing):
    network = read(tmp_path, THROUGH_A_TANK.format(mixing=mixing))
    assert doubt_and_replay(network, vulnerable="S", sensor_sites="A")[0] == mixing.endswith("FO")


@pytest.mark.parametrize(("sensor", "doubt"), [("Low", False), ("X", True)])
def test_a_reservoir_passes_nothing_on(tmp_path, sensor, doubt):
    more = "[JUNCTIONS]\nX 0 5\n[RESERVOIRS]\nLow 42\n[PIPES]\nQ1 A Low 100 100 120\nQ2 Low X 10 100 120\n"
    network = read(tmp_path, CHAIN + more)
    assert doubt_and_replay(network, vulnerable="R", sensor_sites=sensor, protect="D") == (doubt, not doubt)
