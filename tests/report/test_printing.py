"""The board's page, the cards, and what a plan in phases looks like."""

import csv
import json
import re
from dataclasses import replace

import pytest
from support import CHAIN, TOWN, read

import hydrocordon as hc
from hydrocordon.api.writing import report_files
from hydrocordon.cli import summary
from hydrocordon.cli.screen import Screen
from hydrocordon.model.design import CriticalConsumer, Frontier, OtherSite, Purchase
from hydrocordon.model.problem import Populations
from hydrocordon.wording import verdict_of
from hydrocordon.wording.frontier import nesting_cost

NASTY = "<img src=x onerror=alert(1)> {{7*7}}"
DRINKING = CHAIN.replace("A 0 0", "A 0 0.001").replace("B 0 0", "B 0 0.001").replace("C 0 0", "C 0 0.001")
PLACES = "[COORDINATES]\n" + "".join(f"{node} {100 * at} 0\n" for at, node in enumerate("RABCD"))


def text_of(page):
    without_code = re.sub(r"(?s)<(style|script|svg).*?</\1>", "", page)
    return " ".join(re.sub(r"<[^>]+>", " ", re.sub(r"</?span[^>]*>", "", without_code)).split())


def rows_of(table):
    return list(csv.DictReader(table.removeprefix("\ufeff").splitlines()))


def summary_of(network, frontier, capsys, tmp_path):
    screen = Screen(False, [tmp_path / "report.html"])
    summary.of_frontier(screen, network, frontier)
    screen.show()
    return capsys.readouterr().out


@pytest.fixture
def chain(tmp_path):
    return read(tmp_path, DRINKING + PLACES)


@pytest.fixture
def plan(chain):
    """R reaches all 1,000 people. The existing valve P4 saves D's 400, a new P3 C's 300 too, and P2 B's 200."""
    problem = hc.Problem(
        vulnerable="R",
        budget=20,
        valve_cost=10,
        currency="$",
        start_window=1,
        weights=Populations(A=100, B=200, C=300, D=400),
        sites=[hc.Site("sensor", "R", status="existing"), hc.Site("valve", "P4", status="existing")],
        names={"P2": "=Mill Lane", "P1": "Weir Road"},
    )
    first, second = (hc.evaluate(chain, problem, sensors="R", valves=valves) for valves in ("P3,P4", "P2,P3,P4"))
    bought = Purchase(kind="valve", id="P2", adds=0.2, other_sites=(OtherSite(id="P1", risk=0.15),), estimated=True)
    first = replace(first, risk_today=0.6, bound=0.25, gap=1 / 6)
    second = replace(second, risk_today=0.6, purchases=(bought,))
    return Frontier(points=(first, second), knee=1, answer=1, phases=(10, 20))


def test_phases_are_told_against_today(chain, plan, capsys, tmp_path):
    files = report_files(chain, plan, None)
    board = text_of(files["board.html"])
    assert "500 people more than today" in board and "against 600 today" in board
    assert "Today 2 devices in place 400 people 600 people" in board
    assert "Phase 1 1 valve $10 $10 700 people 300 people 300 people" in board
    assert "Phase 2 1 valve $10 $20 900 people 100 people 500 people" in board
    assert [(row["phase"], row["id"], row["name"]) for row in rows_of(files["phases.csv"])] == [
        ("1", "P3", ""),
        ("2", "P2", "'=Mill Lane"),
    ]
    assert "Mill Lane" in files["cards-2.html"] and "Mill Lane" not in files["cards-1.html"]
    assert files["cards.html"] == files["cards-2.html"] and 'href="cards-1.html"' in files["report.html"]
    said = summary_of(chain, plan, capsys, tmp_path)
    assert (
        re.search(r"Phase 1 +1 valve +\$10 +700 people +300 people +at most 50 people", said) and "oint 1" not in said
    )


def test_an_old_file_is_not_told_as_today(plan):
    said = verdict_of(replace(plan.points[1], risk_today=None))
    assert "against 100% with no devices" in said.protection() and said.standing_today().at_risk is None


def test_what_phasing_costs_is_rounded_up(plan):
    assert nesting_cost(verdict_of(replace(plan.points[0], risk=0.3, bound=0.28769))) == "at most 1.24%"


def test_purchases_and_names_come_after_the_old_columns(chain, plan):
    files = report_files(chain, plan, None)
    valve = rows_of(files["valves.csv"])[0]
    assert list(valve)[11:16] == ["if_stuck", "adds_percent", "other_sites", "other_sites_risk_percent", "estimated"]
    assert (valve["valve"], valve["valve_name"], valve["other_sites"]) == ("P2", "'=Mill Lane", "P1")
    assert "200 people (estimated) Weir Road (P1): 150 people (estimated)" in text_of(files["report.html"])
    assert json.loads(files["valves.geojson"])["features"][0]["properties"]["valve_name"] == "=Mill Lane"


def test_a_frontier_opens_at_the_users_budget_and_keeps_the_knees_files(chain, plan, capsys, tmp_path):
    frontier = replace(plan, phases=(), knee=0, complete=False)
    files = report_files(chain, frontier, None)
    assert files["design.json"] == files["design-1.json"] and "cards-1.html" not in files
    assert "at a cost of $20" in files["board.html"] and '"shown":1' in files["report.html"]
    for said in (summary_of(chain, frontier, capsys, tmp_path), text_of(files["report.html"])):
        for words in ("For your budget, at point 2", "Not complete", "Point 2 is in design-2.json"):
            assert words in said


def test_a_card_says_what_to_do_and_what_is_not_known(chain):
    design = hc.evaluate(chain, hc.Problem(delay=0, start_window=1), sensors="R", valves="P2,P3")
    row = replace(
        design.playbook[0], valves=("P2", "P3"), together=True, not_first=("P2",), inside=("A",), cut_off=("B",)
    )
    design = replace(design, playbook=(row,), critical=(CriticalConsumer(id="D"),))
    card = text_of(report_files(chain, design, None)["cards.html"])
    assert card.index("P3") < card.index("P2 NOT FIRST")
    for words in ("not to drink 1 consumer: A", "cut off 1 consumer: B", "not simulated", "D: not known whether"):
        assert words in card

    row = replace(row, unserved=0.5, holds_out=60, runs_short={"C": 7200, "D": 60}, confirmed_by=("A",))
    design = replace(design, playbook=(row,), settings=replace(design.settings, confirm=2))
    files = report_files(chain, design, None)
    for words in ("D: after 60 s; C: after 2 h", "D: RUNS SHORT after 60 s", "Alarms to wait for: A"):
        assert words in text_of(files["cards.html"])
    features = json.loads(files["warnings.geojson"])["features"]
    areas = {each["properties"]["warning"]: each["geometry"]["coordinates"] for each in features}
    assert areas == {"do not drink": [[100, 0]], "cut off": [[200, 0]], "runs short": [[300, 0], [400, 0]]}


def test_a_map_shades_the_rows_own_area(chain):
    design = hc.evaluate(chain, hc.Problem(budget=9, start_window=1), sensors="R", valves="P1,P2")
    first, _ = design.sources[0].segments
    design = replace(design, playbook=(replace(design.playbook[0], touched={"R": (first,)}),))
    files = report_files(chain, design, None)
    assert re.findall(r'href="#s(\d+)"', files["cards.html"]) == [str(first)]
    assert f'"area":[{first}]' in files["report.html"]


def test_on_paper_each_sheet_is_one_page_and_no_list_is_cut_short(browser):
    town = hc.read_network(TOWN)
    names = {f"node:{node}": "Kingfisher Road" for node in town.node_ids} | {"node:Works": NASTY}
    problem = hc.Problem(names=names, vulnerable="Works", start_window=1, budget=99)
    design = hc.evaluate(town, problem, sensors="Works", valves=town.link_ids[::12])
    consumers = town.node_names(town.demand > 0)
    row = replace(design.playbook[0], valves=design.valves, inside=consumers)
    design = replace(design, playbook=(row,))
    files = report_files(town, Frontier(points=(design,) * 6, knee=5, phases=(1, 2, 3, 4, 5, 6)), None)
    page = browser.new_page()
    for name, hidden in (("board.html", "nav"), ("cards.html", ".attached")):
        page.set_content(files[name])
        assert page.locator("img, script").count() == 0 and not re.search(r"and [\d,]+ more", page.inner_text("main"))
        page.add_style_tag(content=f"@media print {{ {hidden} {{ display: none !important }} }}")
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1
    assert NASTY in page.inner_text("h1") and page.locator(".valves li").count() == len(design.valves)
    assert all(f"({consumer})" in page.text_content(".attached") for consumer in consumers[::40])
    assert set(consumers) <= {entry["id"] for entry in rows_of(files["cards.csv"])}
    page.close()
