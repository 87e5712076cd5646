"""Proofs against enumeration in exact arithmetic, on prices, budgets and weights near a solver's tolerances."""

from dataclasses import replace
from fractions import Fraction as F
from math import inf

import numpy as np
import pytest
from oracle import Case, Timed, cheapest_paper
from support import TOWN

import hydrocordon as hc
from hydrocordon.optimize.budget import program
from hydrocordon.optimize.formulation import Outcome
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.frontier import trace_frontier
from hydrocordon.questions.solver import with_cost_proof

PRICES = {
    "tenths": lambda rng: F(rng.randint(1, 3), 10),
    "equal": lambda rng: F(25_000),
    "cents in millions": lambda rng: 3_000_000 + F(rng.randint(0, 4), 100),
    "sizes": lambda rng: rng.choice([F(1, 100), F(2, 100), F(1), F(101, 100), F(10**7)]),
    "one absurd": lambda rng: rng.choice([F(10**12), *(F(100 + cents, 10**5) for cents in range(6))]),
    "thirds": lambda rng: F(rng.randint(1, 7), rng.choice([3, 6, 7])),
    "floats": lambda rng: F(rng.uniform(0.5, 2)),
    "tiny": lambda rng: F(rng.randint(1, 4), 10**12),
}
COST, RISK = F(1, 10**11), F(1, 10**9)  # the resolutions that docs/methods.md promises
SEEDS = range(8)


def priced_case(kind, seed, steady=False):
    case, rng = Case.random(seed, steady)
    case.add_sites(rng)
    case.sites = {site: (PRICES[kind](rng), status) for site, (_, status) in case.sites.items()}
    return case, rng


def in_floats(case):
    """The case as a user would give it. The oracle keeps the fractions."""
    sites = {site: (float(cost), status) for site, (cost, status) in case.sites.items()}
    options = {name: float(value) if name == "budget" else value for name, value in case.options.items()}
    return replace(case, sites=sites, options=options)


def exact_cost(case, design):
    sites = [("sensor", int(name[1:])) for name in design.sensors] + [("valve", int(v[1:])) for v in design.valves]
    return sum(case.sites[site][0] for site in sites if case.sites[site][1] != "existing")


def assert_cheapest(case, design, least, seed):
    assert design.status == ("infeasible" if least == inf else "optimal"), seed
    assert least == inf or least <= exact_cost(case, design) <= least * (1 + COST), seed


def assert_safest(case, seed):
    # A budget is kept to 13 digits.
    lenient = replace(case, options=case.options | {"budget": case.options["budget"] * (1 + F(1, 10**13))})
    found, design = [its[:2] for its in Timed(lenient).risks()], in_floats(case).solver(time_limit=20).design()
    assert design.status == ("optimal" if found else "infeasible"), seed
    if found:
        cost = exact_cost(case, design)
        assert cost <= lenient.options["budget"] and abs(design.risk - min(found)[0]) <= RISK, seed
        assert cost <= min(price for risk, price in found if risk <= design.risk + 1e-14) * (1 + COST), seed
        assert not [notice for notice in design.notices if "ran out" in notice], seed


def set_budget(case, rng):
    """At the cost of a design that is the best for its money, or a hair below."""
    corners, least = [], inf
    for risk, cost in sorted((its[:2] for its in Timed(case).risks()), key=lambda its: its[::-1]):
        if risk < least:
            corners, least = [*corners, cost], risk
    fixed = sum(next(case.choices(kind))[1] for kind in ("sensor", "valve"))
    budget = rng.choice(corners[1:] or corners or [fixed]) * (1 - rng.choice([0, 0, F(1, 10**7), F(1, 10**10)]))
    case.options["budget"] = max(budget, fixed)
    return case.options["budget"] <= 10**12


@pytest.mark.parametrize("kind", PRICES)
def test_containment_is_cheapest_at_any_prices(kind):
    for seed in SEEDS[:3]:
        case, _ = priced_case(kind, seed)
        assert_cheapest(case, in_floats(case).solver().design(), Timed(case).cheapest(), seed)


@pytest.mark.parametrize("kind", PRICES)
def test_the_papers_cases_are_cheapest_at_any_prices(kind):
    for seed in SEEDS[:3]:
        case, _ = priced_case(kind, seed, steady=True)
        case.options = {"paper_case": 1 + seed % 3}
        for formulation in ("compact", "big-m"):
            design = hc.design(case.network(), in_floats(case).problem(formulation=formulation))
            assert_cheapest(case, design, cheapest_paper(case), seed)


@pytest.mark.parametrize("kind", PRICES)
def test_a_budget_at_or_a_hair_below_a_sum_of_prices(kind):
    for seed in SEEDS:
        case, rng = priced_case(kind, seed)
        case.options |= rng.choice([{}, {}, {"objective": "worst"}, {"max_detection_time": 9}])
        if set_budget(case, rng):
            assert_safest(case, seed)


@pytest.mark.parametrize("objective", ["mean", "worst", "likelihoods"])
def test_tiny_weights_and_likelihoods(objective):
    for seed in SEEDS:
        case, rng = priced_case(list(PRICES)[seed % 4], seed)
        case.sources = sorted({*case.sources, 1})
        case.weights = {node: rng.randint(1, 3) * 10 ** rng.choice([0, 2, 4, 10, 10]) for node in range(1, case.nodes)}
        if objective == "likelihoods":
            case.options["likelihoods"] = {f"n{node}": 10 ** rng.choice([0, 3, 8]) for node in case.sources}
        if objective == "worst":
            case.options["objective"] = "worst"
        set_budget(case, rng)
        assert_safest(case, seed)


def test_a_budget_a_cent_short_of_fifteen_devices_buys_the_best_fourteen():
    town = hc.read_network(TOWN)
    problem = hc.Problem(
        vulnerable="reservoirs,tanks,tag:hydrant",
        sensor_cost=25_000,
        valve_cost=25_000,
        start_window=1,
        # The sites of the best fourteen and of the best fifteen. With every site, each proof takes ten seconds.
        sensor_sites="M3,M11,M12,M42,H1,H3,H4,H5",
        valve_sites="T283,T288,T296,T308,T316,T324,P327,P329,T339,T341,P342",
    )
    short, even = (hc.design(town, replace(problem, budget=budget)) for budget in (374_999.99, 350_000))
    assert (short.status, even.status, short.cost) == ("optimal", "optimal", even.cost)
    assert short.risk == pytest.approx(even.risk, abs=1e-9) and short.risk < 0.019


def test_a_frontier_stays_within_its_budget():
    for seed in SEEDS:
        case, _ = Case.random(seed)
        front = trace_frontier(case.solver(budget=2 - 1e-10), 3, to_containment=False, on_point=lambda _: None)
        assert front.points[-1].cost <= 1, seed


def test_a_solver_that_understates_risk_proves_nothing_false(monkeypatch):
    """The solver is told that risks are up to a half less than they are, as a gross tolerance would have it."""
    formulate = program.BudgetProgram._formulate

    def understated(self, *limit):
        formulated, price = formulate(self, *limit)
        return replace(formulated, cost=formulated.cost * np.linspace(0.5, 1, len(price))), price

    monkeypatch.setattr(program.BudgetProgram, "_formulate", understated)
    for seed in SEEDS[:4]:
        case, _ = Case.random(seed)
        case.options["budget"] = 2
        events, (risk, cost) = case.solver().events, min(its[:2] for its in Timed(case).risks())
        exact = program.BudgetProgram(events, events.study)
        exact.solve(Clock())
        assert exact.cheapest and exact.best.cost == cost, seed
        assert exact.bound <= risk + 1e-15 and exact.best.risk == pytest.approx(float(risk), abs=1e-12), seed


def test_a_bound_a_cent_short_in_millions_is_no_proof():
    design = replace(Case.random(0)[0].solver().design(), cost=5_000_000.01)
    proved = with_cost_proof(design, Outcome(None, 5_000_000.0, proved=True))
    assert (proved.status, proved.bound) == ("feasible", 5_000_000.0)
