"""The options of a design, grouped by what they are about. `Problem` holds them all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from hydrocordon.basics.limits import DAY, MAX_DEMAND_SCALE, MAX_PRICE
from hydrocordon.model.contaminant import MEASURES, Contaminant, Measure
from hydrocordon.model.option import Kind, Needs, declare

Ids = str | Sequence[str]

_MOST_SCALES = 20
_LONGEST_CURRENCY = 8


@dataclass(frozen=True)
class Site:
    """The price or status of one sensor site (a node) or valve site (a link).

    An `existing` device is in every design, for free. A `required` one is in every design, at its price.
    A `manual` valve is shut by hand, and its price is that of fitting an actuator.
    """

    kind: Literal["sensor", "valve"]
    id: str
    cost: float | None = None
    status: Literal["existing", "required", "forbidden", "manual"] | None = None
    origin: str = field(default="", compare=False)  # file and line, for messages


def _check_scales(scales: Sequence[float]) -> str:
    if 0 < len(scales) <= _MOST_SCALES and all(0 < scale <= MAX_DEMAND_SCALE for scale in scales):
        return ""
    return f"needs 1 to {_MOST_SCALES} factors above 0 and up to {MAX_DEMAND_SCALE}, such as 0.7,1,1.3."


def _check_detection_limit(limit: float) -> str:
    return "must be under 100% of the injected strength, such as 0.001." if limit == 1 else ""


def _check_bands(bands: Sequence[tuple[float, float]]) -> str:
    if not all(diameter > 0 and 0 <= price <= MAX_PRICE for diameter, price in bands):
        return "needs diameters above 0 and prices of 0 or more."
    if len(dict(bands)) < len(bands):
        return "gives a diameter twice. Keep one price for each."
    return ""


def _check_node_values(values: Mapping[str, float]) -> str:
    wrong = [f"{node!r} has {value}" for node, value in values.items() if not 0 <= value < math.inf]
    return f"needs a number of 0 or more for each node, but {', '.join(wrong)}." if wrong else ""


def _check_names(names: object) -> str:
    if isinstance(names, Mapping) and all(isinstance(name, str) for name in names.values()):
        return ""
    return 'needs a text for each id, such as {"J1": "Mill Lane"}. read_names reads them from a file.'


def _check_currency(sign: object) -> str:
    if isinstance(sign, str) and len(sign) <= _LONGEST_CURRENCY and sign.isprintable():
        return ""
    return f"must be a sign or a code, such as $ or EUR, not {sign!r}."


@dataclass(frozen=True, kw_only=True)
class ThreatOptions:
    """The threat: where and when contaminant may enter, and who drinks it."""

    vulnerable: Ids | None = declare(
        Kind.NODES, "The entry points: where contaminant may get in.", default_text="reservoirs,tanks", common=True
    )
    protect: Ids | None = declare(Kind.NODES, "The consumers.", default_text="junctions with a base demand")
    horizon: float | None = declare(
        Kind.TIME, "How long an event is followed.", default=float(DAY), least=1, needs=Needs.TRAVEL_TIMES
    )
    start_step: float | None = declare(
        Kind.TIME,
        "Count only starts this far apart, with no promise for those between.",
        default_text="every second; 5min for a measure of harm",
        least=1,
        needs=Needs.HYDRAULICS,
    )
    start_window: float | None = declare(
        Kind.TIME,
        "Events start within this time.",
        default_text="the model's span, and a week if it can be run",
        least=1,
        needs=Needs.HYDRAULICS,
    )
    demand_scale: Sequence[float] | None = declare(
        Kind.FACTORS,
        "Hold at each of these multiples of the demand, such as 0.7,1,1.3.",
        default=(1.0,),
        check=_check_scales,
        needs=Needs.HYDRAULICS,
    )
    demand_noise: float | None = declare(
        Kind.SHARE, "Also hold in random draws with each demand off by up to this, such as 20%.", needs=Needs.HYDRAULICS
    )


@dataclass(frozen=True, kw_only=True)
class ContaminantOptions:
    """The contaminant: what is injected, and what a sensor can see of it."""

    injection: float | None = declare(
        Kind.TIME, "How long the injection lasts.", default_text="it never stops", least=1, needs=Needs.HYDRAULICS
    )
    detection_limit: float | None = declare(
        Kind.SHARE,
        "A sensor alarms above this share of the injected strength.",
        default_text="the first trace",
        least=1e-8,
        check=_check_detection_limit,
        needs=Needs.HYDRAULICS,
        not_with=("measure",),
    )
    contaminant: Contaminant | Literal["bwsn"] | None = declare(
        Kind.CONTAMINANT,
        "A TOML file of mass rate, limits and toxicity, or the field's usual test contaminant.",
        default_text="none; bwsn for a measure of harm",
        needs=Needs.HYDRAULICS,
    )


@dataclass(frozen=True, kw_only=True)
class ResponseOptions:
    """The response: how soon the utility acts on an alarm."""

    delay: float | None = declare(
        Kind.TIME, "From an alarm until the valves are shut.", default=600.0, needs=Needs.TRAVEL_TIMES, common=True
    )
    margin: float | None = declare(
        Kind.TIME, "An allowance on top of the delay, when designing.", default=60.0, needs=Needs.TRAVEL_TIMES
    )
    confirm: int = declare(
        Kind.COUNT,
        "Nothing is shut, and no notice goes out, until K different sensors have alarmed.",
        unset=1,
        default=1,
        least=1,
        most=100,
        needs=Needs.TRAVEL_TIMES,
        placeholder="K",
    )
    notice: float | None = declare(
        Kind.TIME,
        "From an alarm until nobody drinks. It gives sensors a worth without valves.",
        default_text="none; the delay if there may be no valve",
        needs=Needs.BUDGET,
        not_with=("paper_case",),
    )


@dataclass(frozen=True, kw_only=True)
class RequirementOptions:
    """Requirements: what every design must do."""

    strict: bool = declare(Kind.FLAG, "Give no design if any consumer cannot be protected.")
    redundancy: int = declare(
        Kind.COUNT, "Hold when any K-1 sensors fail.", unset=1, default=1, least=1, most=100, placeholder="K"
    )
    valve_redundancy: int = declare(
        Kind.COUNT,
        "With 2, hold when any one valve sticks open. Not under a budget.",
        unset=1,
        default=1,
        least=1,
        most=2,
        needs=Needs.TRAVEL_TIMES,
        placeholder="1|2",
    )
    max_detection_time: float | None = declare(
        Kind.TIME,
        "Every event that can be detected alarms within this time.",
        needs=Needs.TRAVEL_TIMES,
        not_with=("measure",),
    )
    max_unserved: float | None = declare(
        Kind.SHARE,
        "No alarm may lose more of a day's water, such as 10%.",
        needs=Needs.HYDRAULICS,
        not_with=("measure",),
        common=True,
    )
    critical: Ids | None = declare(
        Kind.NODES,
        "Consumers that must keep their water on every alarm, such as a hospital.",
        repeatable=True,
        needs=Needs.HYDRAULICS,
        not_with=("measure",),
        common=True,
    )


@dataclass(frozen=True, kw_only=True)
class BudgetOptions:
    """The budget: its limits, and the risk that is made least within them."""

    budget: float | None = declare(
        Kind.COST, "Protect as many as this much money can.", needs=Needs.TRAVEL_TIMES, common=True
    )
    max_sensors: int | None = declare(Kind.COUNT, "Buy at most N sensors.", needs=Needs.TRAVEL_TIMES, common=True)
    max_valves: int | None = declare(Kind.COUNT, "Buy at most N valves.", needs=Needs.TRAVEL_TIMES, common=True)
    weights: Mapping[str, float] | None = declare(
        Kind.WEIGHTS_FILE,
        "A table of node and population, or of node and weight.",
        default_text="each consumer's demand",
        check=_check_node_values,
        common=True,
    )
    weights_are_people: bool = False  # then the consumers that they leave out get their people from their demand
    likelihoods: Mapping[str, float] | None = declare(
        Kind.LIKELIHOODS_FILE,
        "A table of node and likelihood, for the entry points.",
        default_text="all alike",
        check=_check_node_values,
    )
    objective: Literal["mean", "worst", "cvar"] | None = declare(
        Kind.CHOICE,
        "Over the entry points, or over the events for a --measure. Only that takes cvar.",
        default="mean",
        choices=("mean", "worst", "cvar"),
        needs=Needs.BUDGET,
    )
    measure: Measure | None = declare(
        Kind.CHOICE,
        "With --max-valves 0, make least the time, missed, length, mass, volume or people.",
        choices=MEASURES,
        needs=Needs.HYDRAULICS,
        placeholder="NAME",
    )
    until: float | None = declare(
        Kind.TIME,
        "For a measure of harm, every event ends at this model time, in place of the horizon.",
        least=1,
        needs=Needs.MEASURE,
        not_with=("horizon",),
    )


@dataclass(frozen=True, kw_only=True)
class SiteOptions:
    """Sites and prices: where devices may go, and what they cost."""

    sites: Sequence[Site] = declare(
        Kind.SITES_FILE,
        "A table of type, id, cost and status: existing, required, forbidden or manual.",
        unset=(),
        common=True,
    )
    sensors: Ids | None = declare(Kind.NODES, "Take these sensors as given, at their price, and place only valves.")
    sensor_sites: Ids | None = declare(
        Kind.NODES, "The nodes where a new sensor may go.", default_text="all", not_with=("sensors",)
    )
    valve_sites: Ids | None = declare(Kind.LINKS, "The links where a new valve may go.", default_text="all")
    manual_valves: Ids | None = declare(
        Kind.LINKS,
        "The links with a hand valve, which a crew can shut if a remote valve sticks.",
        needs=Needs.TRAVEL_TIMES,
        not_with=("measure",),
    )
    sensor_cost: float = declare(Kind.COST, "The price of a sensor.", unset=1.0, default=1.0, common=True)
    valve_cost: float = declare(Kind.COST, "The price of a valve.", unset=1.0, default=1.0, common=True)
    valve_cost_by_diameter: Sequence[tuple[float, float]] = declare(  # (largest diameter in metres, price)
        Kind.PRICE_BANDS,
        "The price of a valve up to each diameter: 150mm=4000,300mm=9000 or 6in=4000.",
        unset=(),
        check=_check_bands,
    )
    currency: str | None = declare(
        Kind.TEXT,
        "The sign with which sums of money are shown.",
        default_text="that of the budget and the prices",
        check=_check_currency,
        placeholder="SIGN",
        compare=False,
    )
    names: Mapping[str, str] | None = declare(  # by id, or by node:ID or link:ID where an id is both
        Kind.NAMES_FILE,
        "A table of id and name, such as a street, to show beside each id.",
        default_text="the column name of --sites and --weights",
        check=_check_names,
        compare=False,
    )


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The search: how a design is looked for, and for how long."""

    sequential: bool = declare(
        Kind.FLAG,
        "For comparison: choose the sensors first, then the valves.",
        not_with=("sensors", "max_unserved", "critical", "measure"),
    )
    time_limit: float | None = declare(
        Kind.TIME,
        "For the search alone. The hydraulics and the checks come on top.",
        default_text="60s under a budget, otherwise none",
        least=0.001,
    )
    gap: float | None = declare(
        Kind.SHARE, "Stop once no design can be better by more than this, such as 5%.", needs=Needs.BUDGET
    )
    seed: int | None = declare(
        Kind.COUNT, "For the search under a budget, and for --demand-noise.", default=0, needs=Needs.BUDGET
    )


@dataclass(frozen=True, kw_only=True)
class PaperOptions:
    """The paper's cases: they count hops, and take no times, loadings or budget."""

    paper_case: Literal[1, 2, 3] | None = declare(
        Kind.CHOICE, "1 shutdown, 2 all entry points at once, 3 one at a time.", choices=(1, 2, 3)
    )
    cut: Literal["one-way", "both-ways"] | None = declare(
        Kind.CHOICE,
        "Which links between the dirty and the clean side get a valve.",
        default_text="both-ways in case 2, otherwise one-way",
        choices=("one-way", "both-ways"),
        needs=Needs.PAPER_CASE,
    )
    buffer: Ids | None = declare(Kind.NODES, "Further nodes on the dirty side.", needs=Needs.PAPER_CASE)
    buffer_hops: int | None = declare(
        Kind.COUNT, "Nodes within N hops of an entry point are dirty too, but for consumers.", needs=Needs.PAPER_CASE
    )
    identify: bool = declare(Kind.FLAG, "Each entry point must reach its own set of sensors.", needs=Needs.PAPER_CASE)
    formulation: Literal["compact", "big-m"] | None = declare(
        Kind.CHOICE,
        "big-m is the paper's own matrices.",
        default="compact",
        choices=("compact", "big-m"),
        needs=Needs.PAPER_CASE,
    )


GROUPS: dict[str, type] = {
    "Threat": ThreatOptions,
    "Contaminant": ContaminantOptions,
    "Response": ResponseOptions,
    "Requirements": RequirementOptions,
    "Budget": BudgetOptions,
    "Sites and prices": SiteOptions,
    "Search": SearchOptions,
    "The paper's cases": PaperOptions,
}
