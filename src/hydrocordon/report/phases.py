"""A plan as what is bought in each phase. A single design is a plan of one phase."""

from collections.abc import Sequence
from typing import NamedTuple

from hydrocordon.basics.phrases import count
from hydrocordon.model.design import Design, Frontier, known
from hydrocordon.model.fitting import fitting_ends
from hydrocordon.model.study import Study
from hydrocordon.report import purchases
from hydrocordon.report.sheet import Cell, Sheet
from hydrocordon.wording import verdict_of
from hydrocordon.wording.frontier import nesting_cost
from hydrocordon.wording.points import Standing
from hydrocordon.wording.verdict import Verdict

_NOT_KNOWN = "not worked out"


class Phase(NamedTuple):
    """What one phase adds to those before it."""

    number: int
    verdict: Verdict  # of the whole design after it
    sensors: list[str]
    valves: list[str]
    cost: float

    @property
    def devices(self) -> str:
        """Such as `2 sensors, 5 valves`."""
        bought = [count(len(ids), kind) for kind, ids in (("sensor", self.sensors), ("valve", self.valves)) if ids]
        return ", ".join(bought) or "nothing"


def phases_of(study: Study, result: Design | Frontier) -> list[Phase]:
    """A result's phases. Of a frontier that has none, the point that is shown is the only one."""
    designs: Sequence[Design] = (result,) if isinstance(result, Design) else result.points
    if isinstance(result, Frontier) and not result.phases:
        designs = (result.points[result.shown],)
    phases = []
    before = None
    for number, design in enumerate(designs, 1):
        verdict = verdict_of(design, study)
        sensors = [sensor for sensor in verdict.new("sensor") if before is None or sensor not in before.sensors]
        valves = [valve for valve in verdict.new("valve") if before is None or valve not in before.valves]
        spent = 0.0 if before is None else known(before.cost)
        phases.append(Phase(number, verdict, sensors, valves, cost=(design.cost or 0.0) - spent))
        before = design
    return phases


def standing_sheet(phases: Sequence[Phase]) -> Sheet:
    """For a reader: today, and then each phase's devices and cost, and whom they protect."""
    first = phases[0].verdict
    today = count(first.existing, "device") + " in place" if first.existing else None
    rows: list[tuple[Cell, ...]] = [("Today", today, None, None, *_standing_cells(first.standing_today()))]
    for phase in phases:
        verdict = phase.verdict
        when = f"Phase {phase.number}" if len(phases) > 1 else "This plan"
        total = verdict.money(verdict.design.cost or 0) if len(phases) > 1 else None
        rows.append((when, phase.devices, verdict.money(phase.cost), total, *_standing_cells(verdict.standing())))
    return Sheet("Phases", ("when", "buy", "cost", "total", *first.standing_columns, "gain_on_today"), rows).without()


def _standing_cells(standing: Standing) -> tuple[Cell, ...]:
    return standing.protected or _NOT_KNOWN, standing.at_risk or _NOT_KNOWN, standing.gain


def shown_phases(phases: Sequence[Phase]) -> Sheet:
    """The same, with what nesting costs each phase at most."""
    costs = [nesting_cost(phase.verdict) or _NOT_KNOWN for phase in phases]
    return standing_sheet(phases).adding("risk_from_phasing", [None, *costs])


def phase_sheet(study: Study, phases: Sequence[Phase], verdict: Verdict) -> Sheet:
    """phases.csv: a row for each device to buy. What it adds is to the design of its own phase."""
    network = study.network
    names = verdict.names
    rows: list[tuple[Cell, ...]] = []
    bought = []
    place_names = []
    for phase in phases:
        design = phase.verdict.design
        fit_at = fitting_ends(network, design)
        for sensor in phase.sensors:
            cost = float(study.sensors.cost[network.node_index[sensor]])
            rows.append((phase.number, "sensor", sensor, cost, None))
            place_names.append(names.name("node", sensor))
        for valve in phase.valves:
            cost = float(study.valves.cost[network.link_index[valve]])
            rows.append((phase.number, "valve", valve, cost, fit_at[valve]))
            place_names.append(names.name("link", valve))
        bought += purchases.purchases_of(design, "sensor", phase.sensors)
        bought += purchases.purchases_of(design, "valve", phase.valves)
    sheet = purchases.with_worth(Sheet("", ("phase", "type", "id", "cost", "fit_at"), rows), bought, verdict)
    return sheet.adding("name", place_names) if names else sheet
