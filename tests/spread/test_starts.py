"""Every second of the window: against a grid of all seconds, against the playbook's oracle, and in EPANET."""

from math import inf

import numpy as np
import pytest
from oracle import Case, Timed
from support import DATA, run, run_json
from towns import WINDOW, solver_of, town_case

from hydrocordon.model.prices import Devices
from hydrocordon.spread.starts import make_zone_query


@pytest.mark.parametrize("batch", range(2))
def test_halving_shows_all_that_tracing_each_second_shows(batch):
    for seed in range(25 * batch, 25 * batch + 25):
        town, rng, options = town_case(seed)
        halved, each = (solver_of(town, **options, start_step=step) for step in (None, 1))
        assert halved.blank.unavoidable == each.blank.unavoidable, seed
        assert bool(halved.unavoidable.too_late) == bool(each.unavoidable.too_late), seed
        spans = [
            [start for first, last in its.spans for start in range(int(first), int(last) + 1)]
            for its in halved.blank.undetectable
        ]
        assert spans == [list(its.starts) for its in each.blank.undetectable], seed
        for _ in range(3):
            chosen = [np.array([rng.random() < 0.4 for _ in range(size)]) for size in (town.nodes, len(town.links))]
            ours, theirs = (solver.evaluate(Devices(*chosen)) for solver in (halved, each))
            assert (ours.status, ours.risk, ours.exposed) == (theirs.status, theirs.risk, theirs.exposed), seed
            assert len(ours.reasons) == len(theirs.reasons), seed
            for one, other in zip(ours.sources, theirs.sources, strict=True):
                assert (ours.cordon(one.id), bool(one.undetected)) == (theirs.cordon(one.id), bool(other.undetected))
                assert set(one.sensors) >= set(other.sensors), seed
                assert options["margin"] or one.sensors == other.sensors, seed
                assert one.detection_time == pytest.approx(other.detection_time, abs=1.001), seed
                assert one.spare_time == pytest.approx(other.spare_time, abs=1.001), seed


def test_the_deciding_events_alone_show_each_node_each_silence_and_a_late_alarm():
    """The assessment also halves for its timings, which would hide a fault in the proof itself."""
    for seed in range(150):
        town, rng, options = town_case(seed)
        events = solver_of(town, **options).events
        sensors, every = np.array([rng.random() < 0.4 for _ in range(town.nodes)]), np.arange(town.nodes)
        deciding, shown = events.deciding(0, make_zone_query(sensors, every, every.copy())), []
        for which in (deciding, np.arange(WINDOW)):
            traces = events.trace(0, which, events.stop(sensors))
            alarm = traces.alarm(sensors, options.get("redundancy", 1))
            touched = events.touched(traces, alarm)
            nodes = [set(traces.nodes[touched & traces.each(kind)]) for kind in (alarm < inf, alarm == inf)]
            late = (alarm[alarm < inf] > events.study.timing.deadline).any()
            shown.append((nodes, events.runs(which, alarm == inf), late))
        assert shown[0] == shown[1] and len(deciding) < WINDOW / 10, seed


def test_designs_for_every_second_equal_enumeration():
    for seed in range(30):
        case, rng = Case.random(seed)
        if rng.random() < 0.5:
            case.add_sites(rng)
        case.options |= {"start_step": None, "redundancy": rng.choice([1, 1, 2])}
        oracle, design = Timed(case), case.solver().design()
        assert (design.status, design.cost) == ("optimal", oracle.cheapest()), seed
        case.options["budget"] = design.cost / 2 + next(case.choices("sensor"))[1] + next(case.choices("valve"))[1]
        least = min(risk for risk, _, _ in Timed(case).risks())
        assert case.solver().design().risk == pytest.approx(float(least), abs=1e-9), seed


def test_a_time_limit_still_covers_every_second():
    for seed in range(30):
        town, _, options = town_case(seed)
        options |= {"budget": None, "max_detection_time": None, "time_limit": 0.001}
        assert not solver_of(town, **options).design().reasons, seed


def test_a_start_between_grid_points_counts(tmp_path):
    path = DATA / "faults" / "start_between_grid_points.inp"
    assert run_json("design", path, "--sensor-sites", "X", "-o", tmp_path)["unavoidable"] == ["DY"]
    assert run_json("verify", path, tmp_path / "design.json", "--at", "0:53", "--workers", 1)["leaked"] == 0
    gridded = run("design", path, "--sensor-sites", "X", "--start-step", "5min").stdout
    assert "2 of 2 consumers" in gridded and "no promise for starts in between" in gridded
