"""Every second of the window: against a grid of all seconds, against the playbook's oracle, and in EPANET."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from oracle import Case, Timed
from playbook_oracle import Town
from support import CHAIN, DATA, default_design, public, read, run, run_json

import hydrocordon as hc
from hydrocordon.formats.links import read_links
from hydrocordon.formats.text import Text
from hydrocordon.model.network import Flows
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import make_study
from hydrocordon.solve.route import solver_for
from hydrocordon.spread.starts import make_focus
from hydrocordon.verdict import verdict_of

HOUR, DAY = 3600, 86_400
WINDOW = 6000


def town_case(seed):
    horizon = [900, 4000, 4000][seed % 3]
    town, rng = Town.random(seed, WINDOW, horizon)
    options = {"horizon": horizon, "delay": rng.choice([0, 30, 200]), "margin": rng.choice([0, 0, 20])}
    if rng.random() < 0.6:
        options["sensor_sites"] = [f"n{node}" for node in range(1, town.nodes) if rng.random() < 0.7]
    if rng.random() < 0.3:
        options["valve_sites"] = [f"l{link}" for link in range(len(town.links)) if rng.random() < 0.8]
    extras = {"redundancy": 2, "max_detection_time": rng.choice([300, 1500]), "budget": rng.randint(2, 5)}
    return town, rng, options | {name: value for name, value in extras.items() if rng.random() < 0.25}


def solver_of(town, **options):
    rows = [f"l{at},n{start},n{end},{volume}" for at, (start, end, volume, _) in enumerate(town.links)]
    network = replace(read_links(Text("town.csv", "\n".join(["link,from,to,travel_time", *rows]))), model="")
    flows = Flows(times=np.array(town.times, float), flow=np.array([link[3] for link in town.links], np.float32))
    names = {"vulnerable": [f"n{node}" for node in town.sources], "protect": [f"n{node}" for node in town.consumers]}
    return solver_for(make_study(network, hc.Problem(start_window=WINDOW, **names, **options)), flows=[flows])


@pytest.mark.parametrize("batch", range(4))
def test_no_second_escapes_the_row_of_the_sensor_that_alarms(batch):
    alarms = shared_rows = 0
    for seed in range(30 * batch, 30 * batch + 30):
        town, rng, options = town_case(seed)
        design = solver_of(town, **options).design()
        shared_rows += any(len(row.sources) > 1 for row in design.playbook)
        for result in design.sources:
            if "budget" in options and not result.cordoned:
                continue
            excused = set(design.cordon(result.id) if "budget" in options else design.unavoidable)
            unseen = [span for its in design.undetectable if its.source == result.id for span in its.spans]
            for start in [round(result.tightest_start), *rng.sample(range(WINDOW), 60)]:
                exposed, alarm = town.exposed(design, int(result.id[1:]), start, rng)
                assert exposed <= excused, (seed, result.id, start)
                alarms += alarm < inf
                if "budget" not in options:
                    assert (alarm == inf) == any(first <= start <= last for first, last in unseen), (seed, start)
                assert alarm == inf or alarm <= options.get("max_detection_time", inf) + 1e-6, (seed, start)
    assert alarms > 1000 and shared_rows > 3


def test_whatever_the_devices_no_second_escapes_its_cordon():
    """Spare valves give the sources of one sensor different cordons, which the cheapest designs seldom do."""
    differing = 0
    for seed in range(60):
        town, rng, options = town_case(seed)
        town.sources = list(range(town.nodes - 2))
        chosen = [np.array([rng.random() < 0.5 for _ in range(size)]) for size in (town.nodes, len(town.links))]
        design = solver_of(town, **options | {"budget": 99}).evaluate(Devices(*chosen))
        differing += any(len(set(map(design.cordon, row.sources)) - {()}) > 1 for row in design.playbook)
        for result in design.sources:
            for start in rng.sample(range(WINDOW), 20 * result.cordoned):
                exposed, _ = town.exposed(design, int(result.id[1:]), start, rng)
                assert exposed <= set(design.cordon(result.id)), (seed, result.id, start)
    assert differing > 10


def test_the_oracle_sees_the_leaks_of_a_grid():
    leaks = 0
    for seed in range(40):
        town, rng, options = town_case(seed)
        design = solver_of(town, start_step=1500, **options | {"budget": None}).design()
        starts = [(int(result.id[1:]), start) for result in design.sources for start in range(0, WINDOW, 100)]
        leaks += any(town.exposed(design, *event, rng)[0] - set(design.unavoidable) for event in starts)
    assert leaks > 3


@pytest.mark.parametrize("batch", range(4))
def test_halving_shows_all_that_tracing_each_second_shows(batch):
    for seed in range(25 * batch, 25 * batch + 25):
        town, rng, options = town_case(seed)
        halved, each = (solver_of(town, **options, start_step=step) for step in (None, 1))
        assert halved.blank.unavoidable == each.blank.unavoidable, seed
        assert bool(halved.limits.too_late) == bool(each.limits.too_late), seed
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
        deciding, shown = events.deciding(0, make_focus(sensors, every, every.copy())), []
        for which in (deciding, np.arange(WINDOW)):
            traces = events.trace(0, which, events.stop(sensors))
            alarm = traces.alarm(sensors, options.get("redundancy", 1))
            touched = events.touched(traces, alarm)
            nodes = [set(traces.nodes[touched & traces.each(kind)]) for kind in (alarm < inf, alarm == inf)]
            late = (alarm[alarm < inf] > events.study.timing.deadline).any()
            shown.append((nodes, events.runs(which, alarm == inf), late))
        assert shown[0] == shown[1] and len(deciding) < WINDOW / 10, seed


@pytest.mark.parametrize("batch", range(2))
def test_designs_for_every_second_equal_enumeration(batch):
    for seed in range(30 * batch, 30 * batch + 30):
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
    assert "Protected consumers: 2 of 2" in gridded and "no promise for starts in between" in gridded


def test_a_peak_on_the_fourth_day_counts(tmp_path):
    path = DATA / "faults" / "weekly_peak_on_day_4.inp"
    words = ["verify", path, tmp_path / "design.json", "--at", "81:00", "--workers", 1]
    assert "Events start at any second of the first 168 h;" in run("design", path, "-o", tmp_path).stdout
    assert run_json(*words)["contained"] == 2
    run("design", path, "--start-window", "24h", "-o", tmp_path)
    assert run_json(*words, status=1)["leaked"]


def test_ky3_holds_on_its_second_day():
    options = hc.ReplayOptions(sources="R-1", at=[38.25 * HOUR])
    first_day = hc.design(public("ky3"), hc.Problem(start_window=DAY, start_step=300))
    assert (first_day.cost, default_design("ky3").cost) == (25, 26)
    assert hc.verify(public("ky3"), first_day, options, workers=1).leaked == 1
    assert hc.verify(public("ky3"), default_design("ky3"), options, workers=1).contained == 1


TANK = CHAIN.replace("[RESERVOIRS]\nR 50", "[TANKS]\nR 40 10 0 20 20")  # 3,142 m3, which last 87.3 h at 10 L/s
SPARE = CHAIN + "[PIPES]\nP5 R A 900 100 120\n"
NIGHT_RULE = "[RULES]\nRULE 1\nIF SYSTEM TIME > 2\nAND SYSTEM TIME < 5\nTHEN PIPE P5 STATUS IS CLOSED"
LONG = "[PATTERNS]\nP " + "1 " * 200


@pytest.mark.parametrize(
    ("text", "hours", "why"),
    [
        (CHAIN, 168, ""),
        (CHAIN.replace("Duration 24", "Duration 10 DAYS"), 240, ""),
        (CHAIN + LONG, 168, ""),  # nothing uses the pattern
        (CHAIN.replace("D 0 10", "D 0 10 P") + LONG, 200, ""),
        (SPARE + "[CONTROLS]\nLINK P5 OPEN AT CLOCKTIME 2 AM\nLINK P5 CLOSED AT CLOCKTIME 6 AM", 168, ""),
        (SPARE + "[CONTROLS]\nLINK P5 OPEN AT TIME 0\nLINK P5 CLOSED AT TIME 5 DISABLED", 168, ""),
        (SPARE + "[CONTROLS]\nLINK P5 CLOSED AT TIME 5", 168, ""),  # once and for all
        (SPARE + "[CONTROLS]\nLINK P5 OPEN AT TIME 0\nLINK P5 CLOSED AT TIME 5", 24, "do not repeat"),
        (SPARE + "[CONTROLS]\nLINK P5 CLOSED AT TIME 5\nLINK P5 OPEN AT TIME 53\nLINK P2 OPEN AT TIME 1", 72, "repeat"),
        (SPARE + "[RULES]\nRULE 1\nIF SYSTEM TIME > 5\nTHEN PIPE P5 STATUS IS CLOSED", 168, ""),
        (SPARE.replace("n 24", "n 60") + NIGHT_RULE, 60, "rules"),
        (TANK + "[OPTIONS]\nDemand Model PDA", pytest.approx(87.27 - 11 / 60, abs=0.02), "pressure is lost at D"),
        (TANK, pytest.approx(87.27 - 11 / 60, abs=0.02), "pressure is lost at D"),
        (TANK.replace("Duration 24", "Duration 168"), 168, ""),
        (TANK.replace("0 20 20", "0 20 10"), 168, ""),  # the first day loses it too
    ],
)
def test_the_default_window(tmp_path, text, hours, why):
    design = hc.design(read(tmp_path, text))
    assert design.settings.start_window / HOUR == hours and design.settings.start_step is None
    assert bool(design.window_cut_short) == bool(why) and why in dict(verdict_of(design).lines())["Assumed"]


@pytest.mark.parametrize(("steps", "hours"), [(100, 74.8), (50, 24.8), (40, None)])
def test_the_window_ends_where_the_hydraulics_do(tmp_path, monkeypatch, steps, hours):
    monkeypatch.setattr("hydrocordon.engine.hydraulics.MAX_STEPS", steps)
    network = read(tmp_path, CHAIN)
    if hours is None:
        with pytest.raises(hc.InputError, match="limit of 40 steps"):
            hc.design(network)
    else:
        design = hc.design(network)
        assert design.settings.start_window / HOUR == pytest.approx(hours, abs=0.05)
        assert f"limit of {steps} steps" in design.window_cut_short


def test_a_fine_grid_shortens_the_window_and_is_not_refused(tmp_path):
    design = hc.design(read(tmp_path, CHAIN), hc.Problem(start_step=10))
    assert design.settings.start_window == 199_980 and "--start-step" in design.window_cut_short
