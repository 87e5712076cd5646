"""Models that EPANET misreads, dies of or cannot run on: what is read from them, and what is said."""

import numpy as np
import pytest
from support import BASE, CHAIN, DATA, hydraulic_steps, read, run, run_json, write

import hydrocordon as hc
from hydrocordon.epanet import chatter, hydraulics
from hydrocordon.epanet.hydraulics import HydraulicRun, simulate
from hydrocordon.epanet.project import Link, _open
from hydrocordon.model.loading import AS_MODELLED

FAULTS = DATA / "faults"
TEXT = BASE.read_text().replace("[END]", "")
RULE = "[RULES]\nRULE a\nIF SYSTEM TIME > 1\n"


def fault(name):
    return hc.read_network(FAULTS / f"{name}.inp")


def refusal(path):
    with pytest.raises(hc.InputError) as caught:
        hc.inspect(hc.read_network(path))
    (message,) = caught.value.faults
    return message


@pytest.mark.parametrize(
    ("name", "notice"),
    [
        ("status_range", None),
        ("rule_empty_stub", "Line 45: the rule 'old' has no THEN"),
        ("pump_dangling_speed", "Line 26: 'SPEED' has no value"),
        ("valve_no_setting", "Line 44: valve 'V1' has no setting, so it is 0"),
        ("volcurve_zero_diameter", "Line 13: tank 'T1' has a diameter of 0, so it is a reservoir"),
    ],
)
def test_it_flows_as_the_original_does_in_epanet(name, notice):
    with _open((FAULTS / f"{name}.inp").read_text()) as original:
        expected = [original.links(Link.FLOW) / 1000 for _ in hydraulic_steps(original, 86_400)]
    network = fault(name)
    flows = simulate(network, 86_400)
    assert pytest.approx(np.array(expected[:-1]), abs=1e-6) == flows.flow.T
    assert [said[: len(notice)] for said in network.notices] == ([notice] if notice else [])
    assert flows.consumed == pytest.approx(1080 if notice else 12 * 86.4, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("volcurve_short", "line 13: the volume curve 'V' covers depths from 1 to 6, so it does not span the levels"),
        ("rule_one_line", "line 45: this line holds several clauses"),
        ("gpv_one_point", "line 44: the curve 'loss' has one point"),
    ],
)
def test_a_refusal_names_the_cause_and_the_line(name, cause):
    assert cause in refusal(FAULTS / f"{name}.inp")


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (RULE + "THEN PIPE P2 STATUS IS OPEN ELSE PIPE P2 STATUS IS CLOSED", "line 20: this line holds several"),
        ("[RULES]\nRULE a\nIF SYSTEM CLOCKTIME > 1 AM THEN PIPE P2 STATUS IS OPEN", "line 19: this line holds several"),
        (RULE + "THNE PIPE P2 STATUS IS OPEN\nELSE PIPE P2 STATUS IS CLOSED", "line 20: 'THNE' is not understood"),
        (
            RULE + "THEN VALVE V SETTING IS 3\n[VALVES]\nV A B 99 GPV G\n[CURVES]\nG 0 0\nG 1 1",
            "line 20: 'V' is a GPV",
        ),
        ("[VALVES]\nV A B 99 GPV", "line 18: the GPV 'V' names no head loss curve"),
        ("[RESERVOIRS]\nR2 9 0 0\n[PIPES]\nP5 R2 A 9 99 99", "line 18: this row of [RESERVOIRS] is too long"),
        ("[TIMES]\nPattern Start 1e28:-6e29", "line 18: '1e28:-6e29' is not a time"),
    ],
)
def test_other_refusals(tmp_path, more, cause):
    assert cause in refusal(write(tmp_path, CHAIN + more))


@pytest.mark.parametrize(
    ("more", "notice"),
    [
        ("[DEMANDS]\nR 5", "Line 18: 'R' is not a junction"),
        ("[DEMANDS]\nD 5", "Line 18: [DEMANDS] replaces the demand of 10"),
        ("[DEMANDS]\nD 4\nD 6", None),
        ("[EMITTERS]\nD 1\nD 2", "Line 19: this emitter replaces"),
        ("[MIXING]\nA FIFO", "Line 18: 'A' is not a tank"),
        ("[STATUS]\nP2 0", "Line 18: EPANET ignores a number"),
        ("[STATUS]\nP4 P2 CLOSED", "Line 18: this is a range"),
        ("[TANKS]\nT 40\n[PIPES]\nP5 T A 9 99 99", "Line 18: tank 'T' has no levels"),
        ("[PUMPS]\nU R A POWER 1 SPEED 2 PATTERN N\n[PATTERNS]\nN 1", "Line 18: the pattern of pump 'U'"),
        ("[CONTROLS]\nLINK P2 OPEN IF NODE R ABOVE 99", "Line 18: EPANET applies a control on reservoir"),
        ("[CONTROLS]\nLINK P2 OPEN IF NODE A ABOVE 9 DISABLED", "Line 18: EPANET applies a control on a junction"),
        ("[CONTROLS]\nLINK P2 OPEN IF NODE A ABOVE 9 AND NODE B ABOVE 9", "Line 18: 'AND NODE B ABOVE 9' comes after"),
        (RULE + "THEN PIPE P2 STATUS IS ACTIVE", "Line 20: in EPANET this action does nothing"),
        (RULE, "Line 18: the rule 'a' has no THEN"),
    ],
)
def test_rows_that_epanet_takes_for_something_else(tmp_path, more, notice):
    assert [said[: len(notice)] for said in read(tmp_path, CHAIN + more).notices] == ([notice] if notice else [])


def test_a_repeated_slip_is_summed_up(tmp_path):
    notices = read(tmp_path, CHAIN + "[DEMANDS]\n" + "R 5\n" * 50).notices
    assert len(notices) == 3 and "47 more lines: 21, 22" in notices[-1]


def test_a_falling_volume_curve_is_a_finding():
    assert ("volume_curves", ("T1",)) in [(it.kind, it.ids) for it in hc.inspect(fault("volcurve_falling")).findings]


def test_a_valve_that_a_control_makes_regulate_cuts_off_those_before_it():
    design = run_json("design", FAULTS / "prv_starts_open.inp", "--vulnerable", "R", "--valve-sites", "P1")
    assert [row["cut_off"] for row in design["playbook"]] == [["U"]]


@pytest.mark.parametrize(
    ("instead", "one_way"),
    [
        ("LINK V OPEN AT TIME 1", False),
        ("LINK V 29 AT TIME 1 DISABLED", False),
        ("LINK V 29 IF NODE U ABOVE 1 DISABLED", True),
        (RULE + "THEN VALVE V STATUS IS OPEN", False),
        (RULE + "THEN VALVE V STATUS IS OPEN\nELSE VALVE V SETTING IS 29", True),
        (RULE + "THEN VALVE V SETTING IS 29\nDISABLED", False),
    ],
)
def test_what_makes_an_open_valve_one_way(tmp_path, instead, one_way):
    network = read(tmp_path, (FAULTS / "prv_starts_open.inp").read_text().replace("LINK V 29 AT TIME 0", instead))
    assert network.one_way[network.link_index["V"]] == one_way


def test_an_emitter_alone_is_named_until_it_is_protected():
    def said(**options):
        notices = hc.design(fault("emitter_only_consumer"), hc.Problem(start_step=6 * 3600, **options)).notices
        return [notice for notice in notices if "not protected" in notice]

    (notice,) = said()
    assert "(1): J1." in notice and "--protect" in notice
    assert not said(weights={"J1": 1}) and not said(protect="junctions")


@pytest.mark.parametrize(
    ("more", "ids"),
    [
        ("[LEAKAGE]\nP1 1 0\nP4 0 1", ("A", "C")),
        ("[DEMANDS]\nB 2 N\nB -2\n[PATTERNS]\nN 0 2", ("B",)),
        ("[DEMANDS]\nB -2 N\n[PATTERNS]\nN 0 -1", ("B",)),
        ("[DEMANDS]\nB -2\n[PATTERNS]\n1 1 -1", ("B",)),
        ("[DEMANDS]\nB -2\n[EMITTERS]\nD 1", None),
    ],
)
def test_other_junctions_that_draw_water(tmp_path, more, ids):
    findings = hc.inspect(read(tmp_path, CHAIN + more)).findings
    assert {finding.kind: finding.ids for finding in findings}.get("unprotected") == ids


def test_a_rule_acts_within_a_hydraulic_step_of_five_seconds():
    network = fault("short_step_with_rule")
    flows = simulate(network, 20)
    assert flows.times[:3].tolist() == [0, 1, 6]
    assert (flows.flow[network.link_index["PX"], :2] > 0).tolist() == [False, True]


def test_one_step_cannot_hold_a_billion_rule_steps(tmp_path):
    steps = "".join(f"{name} Timestep 270000\n" for name in ("Hydraulic", "Pattern", "Report"))
    network = read(tmp_path, f"{CHAIN}{RULE}THEN PIPE P2 STATUS IS OPEN\n[TIMES]\n{steps}Rule Timestep 1 SEC")
    assert simulate(network, 1).times.tolist() == [0, 1_000_000]


@pytest.mark.parametrize(("hours", "ours"), [(0, True), (2, True), (3, False), (24, False)])
def test_a_failure_past_the_models_duration_says_so(tmp_path, hours, ours):
    text = CHAIN.replace("D 0 10", "D 0 10 N").replace("Duration 24", f"Duration {hours}")
    message = run("design", write(tmp_path, text + "[PATTERNS]\nN 1 1 1 1e20"), status=2).stderr
    assert "fail at 3:00" in message and ("past its own duration" in message) == ours


def chattering(folder, until):
    """A pipe that switches every second until then."""
    rule = f"RULE a\nIF SYSTEM TIME < {until}\nAND PIPE P6 STATUS IS OPEN\nTHEN PIPE P6 STATUS IS CLOSED\n"
    return read(folder, f"{TEXT}[RULES]\n{rule}ELSE PIPE P6 STATUS IS OPEN\n[TIMES]\nRule Timestep 1 SEC")


def test_a_costly_burst_is_refused_early_if_it_lasts(tmp_path, monkeypatch):
    monkeypatch.setattr(chatter, "_WORK", 2_000)
    lasting = HydraulicRun(chattering(tmp_path, "99:00"), AS_MODELLED)
    with pytest.raises(hydraulics.HydraulicsError, match="keep switching: P6") as caught:
        list(lasting.steps(hydraulics.DEFAULT_RUN))
    assert lasting.reached < 30 and "own duration" not in str(caught.value)


def test_a_costly_burst_that_passes_is_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(chatter, "_WORK", 2_000)
    times = simulate(chattering(tmp_path, "0:10"), hydraulics.DEFAULT_RUN).times
    assert times[:600].tolist() == list(range(600)) and times[-1] == hydraulics.DEFAULT_RUN
