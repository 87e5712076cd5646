"""What every question's solver offers, and how it puts a Design together. Only the bound comes from an optimiser."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hydrocordon.basics.arrays import Floats, Ints, mask_of
from hydrocordon.basics.money import SAME_COST
from hydrocordon.checks.checkup import check_up
from hydrocordon.checks.together import Together
from hydrocordon.model.design import RULES, Design, known
from hydrocordon.model.loading import describe
from hydrocordon.model.network import Flows
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import Disagreement, Outcome


class Solver(ABC):
    study: Study  # with its default window written out
    learns = True  # whether events as EPANET carried them can change its design

    @abstractmethod
    def design(self, before: Design | None = None) -> Design:
        """The best design. `before` is an earlier answer to the same problem, from which a search may start."""

    @abstractmethod
    def evaluate(self, devices: Devices) -> Design:
        """What these devices achieve, by the independent assessment."""

    def with_warnings(self, design: Design) -> Design:
        """The design with whom to warn on each alarm, where the question has a notice."""
        return design

    def worst_together(self, design: Design) -> Together:
        """What the rows that one event can set off together lose in supply, where the question has several rows."""
        return Together()

    def breaches(self, design: Design) -> tuple[str, ...]:
        """How a design with simulated rows breaks --max-unserved or --critical."""
        return ()

    def floors_of(self, sources: Sequence[str]) -> dict[str, float]:
        """What each source's tightest cordon loses in supply, where the question knows such a thing."""
        return {}

    @abstractmethod
    def trace(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        """One event with nothing shut: its nodes, when each is reached, and when a sensor there would alarm."""


def blank_design(study: Study, loadings: Sequence[Flows], notices: Iterable[str] = ()) -> Design:
    """What every outcome says: the question, and what was assumed. It is infeasible until shown otherwise."""
    network = study.network
    return Design(
        status="infeasible",
        network_name=network.name,
        network_hash=network.digest,
        consumers=int(study.consumers.sum()),
        window_cut_short=study.window_cut_short,
        rules=RULES,
        settings=study.settings,
        notices=tuple(dict.fromkeys([*network.notices, *study.notices, *warnings_of(study, loadings), *notices])),
    )


def warnings_of(study: Study, loadings: Sequence[Flows]) -> Iterator[str]:
    said = set[str]()
    idle = "reversing", *["idle_sources"] * bool(study.question.measure)  # the second is about cordons
    for loading, flows in zip(study.timing.loadings, loadings, strict=True):
        under = describe(loading.scale, loading.draw)
        for finding in check_up(study.network, flows, mask_of(study.sources, study.network.nodes), study.consumers):
            if finding.kind not in idle and finding.message not in said:
                yield f"With {under}: {finding.message}" if under else finding.message
            said.add(finding.message)


def with_devices(blank: Design, study: Study, devices: Devices, faults: tuple[str, ...]) -> Design:
    sensors, valves = study.network.node_names(devices.sensors), study.network.link_names(devices.valves)
    design = replace(blank, cost=study.cost(devices), sensors=sensors, valves=valves, reasons=faults)
    return design if faults else replace(design, status="feasible")


def with_together(solver: Solver, design: Design) -> Design:
    together = solver.worst_together(design)
    return replace(design, rows_together=together.rows, unserved_together=together.unserved)


def with_cost_proof(design: Design, outcome: Outcome) -> Design:
    return with_proof(design, outcome, known(design.cost), SAME_COST * known(design.cost))


def with_proof(design: Design, outcome: Outcome, value: float, slack: float) -> Design:
    """A design is optimal only if its assessed `value` meets the optimiser's bound."""
    if design.reasons:
        raise Disagreement(f"The optimiser's design failed the independent check: {' '.join(design.reasons[:3])}")
    if outcome.bound > value + slack:
        raise RuntimeError(f"The optimiser's bound {outcome.bound} is above its own design's value {value}.")
    met = value <= outcome.bound + slack
    bound = value if met else max(outcome.bound, 0.0)
    return replace(
        design,
        status="optimal" if outcome.proved and met else "feasible",
        bound=bound,
        gap=(value - bound) / value if value else 0.0,
        notices=(*design.notices, *outcome.notices),
    )
