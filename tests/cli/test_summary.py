"""What a summary says, in which order, and how long it is."""

import re
import textwrap
from dataclasses import replace

import pytest
from support import BASE, CHAIN, TOWN, public_path, read, run, run_json, said_of, write

import hydrocordon as hc
from hydrocordon.basics.repeats import said_once
from hydrocordon.cli import summary
from hydrocordon.cli.screen import Screen
from hydrocordon.model.design import CriticalConsumer
from hydrocordon.wording import verdict_of

pytestmark = pytest.mark.usefixtures("without_supply")

# B, C and D draw water. With the default delay, an event at R reaches A, and only A, before a valve can shut.
DRINKING = CHAIN.replace("A 0 0", "A 0 0.001").replace("B 0 0", "B 0 0.001").replace("C 0 0", "C 0 0.001")
PEOPLE = "node,population\nA,100\nB,200\nC,300\nD,400\n"


def height(text):
    return sum(len(textwrap.wrap(line, 100)) or 1 for line in text.splitlines())


def summary_of(network, design, capsys, verbose=False):
    screen = Screen(verbose)
    summary.of_design(screen, network, design)
    screen.show()
    return capsys.readouterr().out


def test_the_answer_comes_first_in_people_and_money(tmp_path):
    words = ["--weights", write(tmp_path, PEOPLE, "people.csv"), "--sensor-cost", "$12k", "--valve-cost", "4000.50"]
    text = run("design", write(tmp_path, DRINKING), *words, "-o", tmp_path / "out").stdout
    assert text.startswith("Install 1 sensor and 1 valve, at a cost of $16,000.50.\n")
    parts = ["900 of 1,000 people", "The worst that", "1 consumer (100 people)", "What was assumed", "report.html"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    run("report", tmp_path / "net.inp", tmp_path / "out" / "design.json", "-o", tmp_path / "again")
    assert "$16,000.50" in (tmp_path / "again" / "report.html").read_text("utf-8")


def test_a_budget_counts_people_and_names_its_blind_spots(tmp_path):
    words = ["--weights", write(tmp_path, PEOPLE, "people.csv"), "--vulnerable", "R,D", "--budget", 2]
    text = run("design", write(tmp_path, DRINKING), *words, "--sensor-sites", "R").stdout
    # R reaches 1,000 people and is cut to 100. D reaches its own 400 either way.
    assert "450 people, in an event at an average entry point: it can reach 250, against 700 with no devices" in text
    assert "One at D can reach 400 people" in text
    assert "Events raise no alarm at 1 entry point: D" in text


@pytest.mark.parametrize(
    ("header", "price", "shown"),
    [("cost", "£900", "£901"), ("cost (EUR)", "900", "€901"), ("cost", "900 CHF", "CHF 901"), ("cost", "900", "901")],
)
def test_the_currency_of_a_table_is_kept(tmp_path, header, price, shown):
    sites = write(tmp_path, f"type,id,{header},status\nsensor,R,{price},required\n", "sites.csv")
    assert f"at a cost of {shown}." in run("design", write(tmp_path, CHAIN), "--sites", sites).stdout


def test_json_has_no_currency_unless_one_is_given():
    assert "currency" not in run_json("design", BASE)["settings"]


def test_a_summary_can_be_acted_on():
    result, design = run("design", public_path("ky4")), run_json("design", public_path("ky4"))
    assert height(result.stdout) + len(result.stderr.splitlines()) <= 45
    for part in ("Install 5 sensors and 19 valves", "921 of 934", "Proved optimal", "None was run", "10 min"):
        assert part in result.stdout
    assert all(name in result.stdout for name in design["sensors"] + design["valves"] + design["unavoidable"])
    assert not re.search(r"(?i)\b(cordon|floor|knee|front|segment|source)", result.stdout)


def test_no_design_is_too_large_for_the_screen_and_verbose_prints_it_all(capsys):
    town = hc.read_network(TOWN)
    problem = hc.Problem(vulnerable=town.node_ids, budget=999, delay=0, start_window=3600)
    design = hc.evaluate(town, problem, sensors=town.node_ids, valves=town.link_ids[::3])
    assert height(summary_of(town, design, capsys)) <= 45

    wordy = replace(design, reasons=tuple(f"Reason {number}: " + "very " * 300 for number in range(50)))
    text = summary_of(town, wordy, capsys)
    assert height(text) <= 45 and "shortened to fit" in text

    table = summary_of(town, design, capsys, verbose=True).split("the riskiest first")[1].split("\n\n")[0]
    risks = [float(risk) for risk in re.findall(r"sealed in +[\d.]+ +([\d.]+)", table)]
    assert risks == pytest.approx(sorted((100 * source.risk for source in design.sources), reverse=True), abs=0.006)


def test_a_small_gap_is_no_warning_and_its_bound_is_rounded_down(tmp_path):
    design = hc.design(read(tmp_path, DRINKING), hc.Problem(budget=2))
    verdict = verdict_of(replace(design, status="feasible", risk=0.087, bound=0.08099, gap=0.069))
    assert verdict.optimality() == "No plan for this money can do better than 8.09%; this one gives 8.7%."
    assert ("Within 7%", "of the best possible plan", False) in verdict.tiles()


def test_a_fault_of_fifty_rows_is_said_once(tmp_path):
    rows = "".join(f"sensor,nowhere{number},5\n" for number in range(50))
    words = ["design", BASE, "--sites", write(tmp_path, f"type,id,cost\n{rows}", "sites.csv")]
    (said,) = run(*words, status=2).stderr.splitlines()
    assert "sites.csv, line 2" in said and said.endswith("The same goes for lines 3 to 51.")
    assert len(run(*words, "--verbose", status=2).stderr.splitlines()) == 50


def test_faults_that_differ_are_each_said():
    faults = [
        "a.csv, line 2: 'x' is no price.",
        "a.csv, line 3: there is no node 'y'.",
        "b.csv, line 2: 'x' is no price.",
    ]
    assert said_once(faults) == faults
    unknown = [f"--protect: no node '{name}'." for name in "abcd"]
    assert said_once(unknown) == ["--protect: no node 'a'. The same goes for 'b', 'c', 'd'."]


def test_a_proof_names_its_restriction(tmp_path):
    text = run("design", write(tmp_path, DRINKING), "--sensors", "C", "--budget", 2).stdout
    assert "no plan for this money with the given sensors does better" in text


def test_a_replay_that_reaches_a_critical_consumer_says_so(tmp_path):
    network = read(tmp_path, CHAIN)
    design = hc.design(network)
    design = replace(design, critical=(CriticalConsumer(id="D"),))
    replay = hc.verify(network, design, hc.ReplayOptions(at=[0], delay=3600), workers=1)
    assert said_of(design)["Critical"].startswith("D: No event reaches it.")
    assert said_of(replace(design, replay=replay))["Critical"].startswith("D: In the replay, contaminant reached it")
