"""What the user asks for, in ids and seconds, before it meets a network."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from hydrocordon.basics.errors import raise_faults
from hydrocordon.basics.limits import DAY
from hydrocordon.model.contaminant import BWSN, as_contaminant, with_injection
from hydrocordon.model.option import Kind, Needs, flag_of, is_given, options_of, value_faults
from hydrocordon.model.option_groups import (
    BudgetOptions,
    ContaminantOptions,
    PaperOptions,
    RequirementOptions,
    ResponseOptions,
    SearchOptions,
    SiteOptions,
    ThreatOptions,
)
from hydrocordon.model.option_groups import Ids as Ids
from hydrocordon.model.option_groups import Site as Site

BOTH_VALVE_PRICES = "--valve-cost-by-diameter prices every valve, so drop --valve-cost."
LIMIT_AND_CONTAMINANT = "--detection-limit does not apply to a --contaminant. Set sensor_limit_mg_l in its file."
DOSE = ("injection", "detection_limit", "contaminant")
SUPPLY_OPTIONS = ("max_unserved", "critical")
_SEARCH_SECONDS = 60.0
_MEASURE_START_STEP = 300.0  # as in the Battle of the Water Sensor Networks
_ZERO_IN_THE_PAPER = ("delay", "margin")


class Populations(dict[str, float]):
    """Weights that were read from a column of people."""


# A dataclass takes its bases' fields from the last base to the first.
@dataclass(frozen=True, kw_only=True)
class Problem(
    PaperOptions,
    SearchOptions,
    SiteOptions,
    BudgetOptions,
    RequirementOptions,
    ResponseOptions,
    ContaminantOptions,
    ThreatOptions,
):
    """A design question. Each keyword is the command's option of the same name; durations are seconds.

    None means the default of the chosen mode, so that an option which does not apply can be refused.
    """

    def __post_init__(self) -> None:
        for name, option in PROBLEM_OPTIONS.items():
            value = getattr(self, name)
            if name == "weights" and isinstance(value, Populations):
                object.__setattr__(self, "weights_are_people", True)
            if is_given(value):
                object.__setattr__(self, name, _own_copy(option.kind, value))
        raise_faults([*value_faults(vars(self), PROBLEM_OPTIONS), *_misplaced(self), *_contradictions(self)])


PROBLEM_OPTIONS = options_of(Problem)


def _own_copy(kind: Kind, value: Any) -> Any:
    """The value in the one form that the rest of the code expects, and that its giver cannot change."""
    if kind in (Kind.NODES, Kind.LINKS):
        return split_ids(value)
    if kind in (Kind.WEIGHTS_FILE, Kind.LIKELIHOODS_FILE):
        return {str(node): float(number) for node, number in value.items()}
    if kind is Kind.NAMES_FILE and isinstance(value, Mapping):
        return {str(place): name for place, name in value.items()}
    if kind is Kind.FACTORS:
        return tuple(dict.fromkeys(map(float, value)))
    if kind is Kind.PRICE_BANDS:
        return tuple(sorted(map(tuple, value)))
    if kind is Kind.SITES_FILE:
        return tuple(value)
    if kind is Kind.CONTAMINANT:
        return as_contaminant(value)
    return value


def _given(problem: Problem) -> list[str]:
    """The options that say anything other than they do when they are left out."""
    values = {name: getattr(problem, name) for name in PROBLEM_OPTIONS}
    return [name for name, value in values.items() if is_given(value) and value != getattr(Problem, name)]


def _misplaced(problem: Problem) -> Iterator[str]:
    """The options that have no meaning beside the others, by their declarations."""
    given = _given(problem)
    for name in given:
        option = PROBLEM_OPTIONS[name]
        flag = flag_of(name)
        is_timed = option.needs in (Needs.TRAVEL_TIMES, Needs.HYDRAULICS)
        is_papers_own = name in _ZERO_IN_THE_PAPER and getattr(problem, name) == 0
        if problem.paper_case and is_timed and not is_papers_own:
            yield f"{flag} does not apply to --paper-case, which counts hops and contains everything. Drop one."
        if option.needs is Needs.PAPER_CASE and not problem.paper_case:
            yield f"{flag} applies only to the paper's cases. Add --paper-case or drop it."
        if option.needs is Needs.MEASURE and not problem.measure:
            yield f"{flag} applies only to a --measure. Add one, or drop it."
        for other in option.not_with:
            if other in given:
                yield f"{flag} does not apply with {flag_of(other)}. Drop one."


def _contradictions(problem: Problem) -> Iterator[str]:
    """The rules that depend on an option's value, and not only on its being given."""
    if problem.strict and has_budget(problem):
        yield "--strict does not apply under a budget, which protects what it can."
    if problem.valve_redundancy != 1 and has_budget(problem):
        yield (
            "--valve-redundancy does not apply under a budget, whose risk counts on every valve. Drop one: a design "
            "for a budget still says what each stuck valve would expose."
        )
    if problem.valve_cost_by_diameter and problem.valve_cost != 1:
        yield BOTH_VALVE_PRICES
    if problem.detection_limit is not None and problem.contaminant is not None:
        yield LIMIT_AND_CONTAMINANT
    if problem.objective == "worst" and problem.likelihoods is not None:
        yield "--likelihoods does not apply to --objective worst. Drop one."
    if problem.formulation == "big-m" and problem.sequential:
        yield "--sequential does not apply to --formulation big-m. Drop one."
    if problem.objective == "cvar" and not problem.measure:
        yield "--objective cvar needs a --measure, and --max-valves 0."
    if problem.measure and problem.max_valves != 0:
        yield "--measure is for sensors alone, since shut valves change the flows. Add --max-valves 0."
    if problem.measure == "people" and "people" not in (as_contaminant(problem.contaminant) or BWSN).measures:
        yield "--measure people needs ld50_mg_kg and probit_slope in the contaminant's file."
    window, until = problem.start_window, problem.until
    if isinstance(window, Real) and isinstance(until, Real) and window > until:
        yield "--start-window goes past --until, so some events would end before they start. Shorten it."


def split_ids(ids: Ids) -> tuple[str, ...]:
    """The items of a list of ids, which may be one comma-separated text."""
    if isinstance(ids, str):
        return tuple(item.strip() for item in ids.split(",") if item.strip())
    return tuple(map(str, ids))


def has_budget(problem: Problem) -> bool:
    """Whether it asks for the least risk within limits, and not for the cheapest containment."""
    return any(limit is not None for limit in (problem.budget, problem.max_sensors, problem.max_valves))


def idle_options(problem: Problem) -> Iterator[str]:
    """Notes on options that are allowed, but do less than their user may think."""
    has_priorities = problem.weights and not problem.weights_are_people
    if (has_priorities or problem.likelihoods) and not has_budget(problem):
        yield (
            "Without a budget every consumer is protected from every entry point alike, so weights and likelihoods "
            "change only who is a consumer and the risk that is reported."
        )


def is_dosed(problem: Problem) -> bool:
    """Whether its alarms are timed by concentrations."""
    return any((problem.injection, problem.detection_limit, problem.contaminant))


def with_defaults(problem: Problem, steady: bool) -> Problem:
    """The same problem with its mode's defaults written out, so that a saved design keeps its meaning.

    The default window follows later, from the hydraulics. No `start_step` stands for every second.
    """
    raise_faults(_unmet_needs(problem, steady))
    met = {
        Needs.NOTHING: True,
        Needs.TRAVEL_TIMES: not problem.paper_case,
        Needs.HYDRAULICS: not problem.paper_case and not steady,
        Needs.BUDGET: has_budget(problem),
        Needs.MEASURE: bool(problem.measure),
        Needs.PAPER_CASE: bool(problem.paper_case),
    }
    defaults = {name: option.default for name, option in PROBLEM_OPTIONS.items() if met[option.needs]}
    defaults |= _defaults_of_the_mode(problem)
    problem = replace(problem, **{name: value for name, value in defaults.items() if getattr(problem, name) is None})
    contaminant = as_contaminant(problem.contaminant)
    if contaminant is None:
        return problem
    return replace(problem, contaminant=with_injection(contaminant, problem.injection))


def _unmet_needs(problem: Problem, steady: bool) -> Iterator[str]:
    """Not checked on construction: the network is not known then, and a frontier supplies the budgets itself."""
    for name in _given(problem):
        needs = PROBLEM_OPTIONS[name].needs
        seeds_the_noise = name == "seed" and problem.demand_noise
        if needs is Needs.BUDGET and not has_budget(problem) and not seeds_the_noise:
            yield f"{flag_of(name)} needs --budget, --max-sensors or --max-valves."
        if needs in (Needs.HYDRAULICS, Needs.MEASURE) and steady:
            yield f"{flag_of(name)} needs an EPANET model: a list of links has steady flow."


def _defaults_of_the_mode(problem: Problem) -> dict[str, Any]:
    """The defaults that depend on other options' values."""
    defaults: dict[str, Any] = {}
    if problem.paper_case:
        defaults |= dict.fromkeys(_ZERO_IN_THE_PAPER, 0.0)
        defaults["cut"] = "both-ways" if problem.paper_case == 2 else "one-way"
    if has_budget(problem):
        defaults["time_limit"] = _SEARCH_SECONDS
    if problem.measure:
        defaults["start_step"] = _MEASURE_START_STEP
        defaults["contaminant"] = BWSN
    if problem.until is not None:
        defaults["horizon"] = None
        defaults["start_window"] = float(min(problem.until, DAY))
    return defaults
