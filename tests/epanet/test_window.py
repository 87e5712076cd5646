"""The default window, and why it is cut short."""

import pytest
from support import CHAIN, DATA, default_design, public, read, run, run_json, said_of

import hydrocordon as hc

pytestmark = pytest.mark.usefixtures("without_supply")

HOUR, DAY = 3600, 86_400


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
    assert bool(design.window_cut_short) == bool(why) and why in said_of(design)["Events"]


@pytest.mark.parametrize(("steps", "hours"), [(100, 74.8), (50, 24.8), (40, None)])
def test_the_window_ends_where_the_hydraulics_do(tmp_path, monkeypatch, steps, hours):
    monkeypatch.setattr("hydrocordon.epanet.hydraulics.MAX_STEPS", steps)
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
