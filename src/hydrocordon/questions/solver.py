"""What every question's solver offers, and how it puts a Design together. Only the bound comes from an optimiser."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hydrocordon.basics.arrays import Floats, Ints, mask_of
from hydrocordon.basics.money import SAME_COST
from hydrocordon.checks.checkup import check_up
from hydrocordon.checks.together import RowsTogether
from hydrocordon.model.design import RULES, Design, known
from hydrocordon.model.loading import describe_loading
from hydrocordon.model.network import Flows
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import Disagreement, Outcome

_REASONS_QUOTED = 3  # in the error for a design that fails its check


class Solver(ABC):
    """Answers one study's question, by finding the best design or by judging given devices."""

    study: Study  # with its default window written out
    learns = True  # whether events as EPANET carried them can change its design

    @abstractmethod
    def design(self, before: Design | None = None) -> Design:
        """The best design. `before` is an earlier answer to the same problem, from which a search may start."""

    @abstractmethod
    def evaluate(self, devices: Devices) -> Design:
        """What these devices achieve, by the independent assessment."""

    @abstractmethod
    def trace(self, source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        """One event with nothing shut: its nodes, when each is reached, and when a sensor there would alarm."""

    def with_warnings(self, design: Design) -> Design:
        """The design with whom to warn on each alarm, where the question has a notice not to drink."""
        return design

    def with_purchases(self, design: Design) -> Design:
        """The design with what each new device adds and where else it could go, where the question has a budget."""
        return design

    def worst_together(self, design: Design) -> RowsTogether:
        """What the rows that one event can set off together lose in supply, where the question has several rows."""
        return RowsTogether()

    def breaches(self, design: Design) -> tuple[str, ...]:
        """How a design with simulated rows breaks --max-unserved or --critical."""
        return ()

    def floors_of(self, sources: Sequence[str]) -> dict[str, float]:
        """What each source's tightest cordon loses in supply, where the question knows such a thing."""
        return {}


def blank_design(study: Study, loadings: Sequence[Flows], notices: Iterable[str] = ()) -> Design:
    """What every outcome says: the question, and what was assumed. It is infeasible until shown otherwise."""
    network = study.network
    all_notices = [*network.notices, *study.notices, *doubts_about_model(study, loadings), *notices]
    return Design(
        status="infeasible",
        network_name=network.name,
        network_hash=network.digest,
        consumers=int(study.consumers.sum()),
        window_cut_short=study.window_cut_short,
        rules=RULES,
        settings=study.settings,
        notices=tuple(dict.fromkeys(all_notices)),
    )


def doubts_about_model(study: Study, loadings: Sequence[Flows]) -> Iterator[str]:
    """The doubts about the model that bear on this study, each under the first loading that raises it."""
    irrelevant = {"reversing"}
    if study.question.measure:
        irrelevant.add("idle_sources")  # that one is about cordons
    sources = mask_of(study.sources, study.network.nodes)
    said: set[str] = set()
    for loading, flows in zip(study.timing.loadings, loadings, strict=True):
        demands = describe_loading(loading.scale, loading.draw)
        for finding in check_up(study.network, flows, sources, study.consumers):
            if finding.kind not in irrelevant and finding.message not in said:
                yield f"With {demands}: {finding.message}" if demands else finding.message
            said.add(finding.message)


def with_devices(blank: Design, study: Study, devices: Devices, faults: tuple[str, ...]) -> Design:
    """A blank design with its devices and their cost. It is feasible if the assessment found no faults."""
    design = replace(
        blank,
        cost=study.cost(devices),
        sensors=study.network.node_names(devices.sensors),
        valves=study.network.link_names(devices.valves),
        reasons=faults,
    )
    return design if faults else replace(design, status="feasible")


def with_cost_proof(design: Design, outcome: Outcome) -> Design:
    """As `with_proof`, for a question whose aim is the least cost."""
    cost = known(design.cost)
    return with_proof(design, outcome, cost, slack=SAME_COST * cost)


def with_proof(design: Design, outcome: Outcome, value: float, slack: float) -> Design:
    """The design with its bound and gap. It is optimal only if its assessed `value` is within `slack` of the bound."""
    if design.reasons:
        reasons = " ".join(design.reasons[:_REASONS_QUOTED])
        raise Disagreement(f"The optimiser's design failed the independent check: {reasons}")
    if outcome.bound > value + slack:
        raise RuntimeError(f"The optimiser's bound {outcome.bound} is above its own design's value {value}.")
    meets_bound = value <= outcome.bound + slack
    bound = value if meets_bound else max(outcome.bound, 0.0)
    return replace(
        design,
        status="optimal" if outcome.proved and meets_bound else "feasible",
        bound=bound,
        gap=(value - bound) / value if value else 0.0,
        notices=(*design.notices, *outcome.notices),
    )
