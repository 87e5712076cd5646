"""Flows at every hydraulic step."""

import re
from collections.abc import Iterator

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import DAY, MAX_FLOW_VALUES, MAX_STEPS, WEEK
from hydrocordon.basics.phrases import clock, duration, listing
from hydrocordon.basics.progress import tell
from hydrocordon.epanet.chatter import Burst
from hydrocordon.epanet.project import (
    STAGNANT,
    UNBALANCED,
    UNSTABLE,
    Count,
    EpanetError,
    Link,
    Node,
    Option,
    Project,
    Time,
    open_project,
)
from hydrocordon.model.loading import AS_MODELLED, Loading, describe
from hydrocordon.model.network import JUNCTION, Flows, Network

DEFAULT_RUN = 2 * DAY  # what the shortest default window needs: a day of starts, and a day of horizon
_PACE_STEPS = 1_000  # steps over which the pace of a run is judged
_DRY = 9  # times as much demand unmet as met
_MOST_RULE_STEPS = 1_000_000  # in one hydraulic step, which nothing can interrupt


class HydraulicsError(InputError):
    """The run cannot go on. `brief` says why in a clause."""

    def __init__(self, message: str, brief: str) -> None:
        super().__init__(message)
        self.brief = brief


def simulate(network: Network, until: float, loading: Loading = AS_MODELLED, draws: bool = False) -> Flows:
    """Run the model to `until` seconds, whatever its own duration.

    With `draws`, the demands are kept too. The flows would not give them: beside a PRV they can be 2% out of balance.
    """
    if network.model is None:
        return Flows.steady(np.ones(network.links))
    run = Run(network, loading, draws)
    for _ in run.steps(until):
        pass
    return run.flows()


class Run:
    """Hydraulics under way. The flows so far stay good if a later step fails."""

    def __init__(self, network: Network, loading: Loading, draws: bool = False) -> None:
        self.network, self.loading = network, loading
        self.warned: dict[int, list[float]] = {UNBALANCED: [], UNSTABLE: []}
        self.low = np.zeros(network.nodes, bool)  # has drawn water at negative pressure
        self.dry = np.zeros(network.nodes, bool)  # that, or has got next to nothing in a pressure-driven model
        self._inflow = np.zeros(network.nodes, bool)
        self._times: list[float] = []
        self._steps: list[Floats] = []
        self._outflow: list[float] = []
        self._drawn: list[Floats] | None = [] if draws else None
        self._loses_water = bool(re.search(r"\[(EMITTERS|LEAKAGE)\]\s*[^\s\[]", network.model or ""))
        self._lost: list[Floats] = []
        self._heading: list[Ints] = []

    @property
    def reached(self) -> float:
        """The time up to which flows are known."""
        return self._times[-1] if self._times else 0.0

    def steps(self, until: float) -> Iterator[int]:
        """Solve and record each step, and give the time at which it begins."""
        network = self.network
        assert network.model is not None
        burst = Burst(network.links)
        with open_project(network.model) as project:
            apply_loading(project, self.loading)
            try:
                start_hydraulics(project, until)
                self._times.append(time := 0)
                while time < until:
                    tell("Running hydraulics", time, until)
                    project("runH")
                    self._record(project, time, warning := project.warning)  # before nextH, in which rules act
                    burst.add(project, time, warning)
                    self._check_pace(project, burst, until)
                    yield time
                    self._times.append(time := time + project.advance())
            except EpanetError as error:
                loading = describe(self.loading.scale, self.loading.draw)
                time = project("gettimeparam", Time.HTIME)
                when = f"at {clock(time)}" + f" with {loading}" * bool(loading)
                raise HydraulicsError(
                    f"{network.name}: the hydraulics fail {when} ({error}). Look for a zone that closed links or "
                    f"empty tanks cut off at that time.{_overrun(network) * (time > network.duration)}",
                    f"the hydraulics fail {when}",
                ) from None

    def _record(self, project: Project, time: int, warning: int) -> None:
        network = self.network
        self._steps.append(_flows(project, network, time))
        self.warned.get(warning, []).append(time)
        if self._drawn is not None:
            unit = (network.node_kind == JUNCTION) * network.flow_unit
            drawn = project.nodes(Node.DELIVERED).clip(0) * unit
            self._drawn.append(drawn.astype(np.float32))
            if self._loses_water:
                self._lost.append((project.nodes(Node.DEMAND) * unit - drawn).clip(0).astype(np.float32))
            self._heading.append(np.sign(project.links(Link.FLOW)).astype(np.int8))
        if time < DAY or warning:
            demand = np.where(network.node_kind == JUNCTION, project.nodes(Node.DEMAND) * network.flow_unit, 0.0)
            self._inflow |= demand < -STAGNANT
            if time < DAY:
                self._outflow.append(np.maximum(demand, 0).sum())
            if warning:  # any other warning hides the one for negative pressure
                self.low |= (project.nodes(Node.PRESSURE) < 0) & (demand > 0)
        self.dry |= self.low
        if project.pressure_driven():
            self.dry |= project.nodes(Node.DEFICIT) > _DRY * project.nodes(Node.DELIVERED).clip(0)

    def _check_pace(self, project: Project, burst: Burst, until: float) -> None:
        """Refuse a run as soon as it is plain that it would pass the limit on steps within the next week."""
        network, times, steps = self.network, self._times, len(self._steps)
        most = min(MAX_STEPS, MAX_FLOW_VALUES // network.links)
        window = min(steps - 1, _PACE_STEPS)
        pace = (times[-1] - times[-1 - window]) / max(window, 1)
        # Up to the shortest run that any design needs, nothing beyond that counts against a model.
        ahead = min(until, DEFAULT_RUN + 3600 if times[-1] < DEFAULT_RUN else times[-1] + WEEK) - times[-1]
        # A burst of short steps often passes, so one may use a tenth of the allowance before it is judged.
        grace = max(_PACE_STEPS, most // 10)
        if steps >= most or (steps > grace and steps + ahead / pace > most):
            raise _too_many_steps(network, times[-1], self._steps[-1 - min(window, 200) :], steps, pace, until, most)
        bearable = ahead / (most - steps)  # the shortest pace that would stay within the limit
        if burst.costly and burst.pace < bearable:
            assert network.model is not None
            with open_project(network.model) as spare:
                apply_loading(spare, self.loading)
                start_hydraulics(spare, until)
                if burst.lasts(project, spare, max(grace - steps, _PACE_STEPS - burst.steps, 1), bearable):
                    recent = self._steps[-1 - min(burst.steps, 200) :]
                    raise _too_many_steps(network, times[-1], recent, steps, burst.pace, until, most)

    def flows(self) -> Flows:
        steps = self._steps[: len(self._times) - 1]  # the end of the last one may not be known
        if len(self.warned[UNBALANCED]) == len(self._steps):
            raise InputError(
                f"{self.network.name}: EPANET cannot solve the hydraulics: every step is unbalanced. "
                "Raise Trials in [OPTIONS], and check pumps, valves and units."
            )
        lasted = np.diff(np.minimum(self._times, DAY))
        return Flows(
            times=np.array(self._times, float),
            flow=np.stack(steps, axis=1),
            drawn=None if self._drawn is None else np.stack(self._drawn),
            lost=np.stack(self._lost) if self._lost else None,
            heading=None if self._drawn is None else np.stack(self._heading),
            consumed=float(np.dot(self._outflow, lasted[: len(self._outflow)])),
            unbalanced=tuple(self.warned[UNBALANCED]),
            unstable=tuple(self.warned[UNSTABLE]),
            low_pressure=tuple(np.flatnonzero(self.low).tolist()),
            inflows=tuple(np.flatnonzero(self._inflow).tolist()),
        )


def apply_loading(project: Project, loading: Loading) -> None:
    project("setoption", Option.DEMANDMULT, project("getoption", Option.DEMANDMULT) * loading.scale)
    if loading.noise:
        for node, factor in enumerate(loading.errors(project.junctions).tolist(), 1):
            for category in range(1, project("getnumdemands", node) + 1):
                if (base := project("getbasedemand", node, category)) > 0:  # an inflow is no consumer
                    project("setbasedemand", node, category, base * factor)


def start_hydraulics(project: Project, until: float) -> None:
    if project("getcount", Count.RULES):
        # The default is a tenth of the hydraulic step, rounded down, and EPANET divides by it.
        if not project("gettimeparam", Time.RULESTEP):
            project("settimeparam", Time.RULESTEP, 1)
        if project("gettimeparam", Time.HYDSTEP) > (
            longest := project("gettimeparam", Time.RULESTEP) * _MOST_RULE_STEPS
        ):
            project("settimeparam", Time.HYDSTEP, longest)
    # The run is ended by the caller. A duration beyond it keeps EPANET from treating any step as the last.
    project("settimeparam", Time.DURATION, int(until) + project("gettimeparam", Time.HYDSTEP) + 2)
    project.open_solver("H")
    project("initH", 0)


def _flows(project: Project, network: Network, time: float) -> Floats:
    flow = project.links(Link.FLOW) * network.flow_unit
    if not (sound := np.abs(flow) < 1e12).all():
        brief = f"the hydraulics fail at {clock(time)}"
        raise HydraulicsError(
            f"{network.name}: {brief}: EPANET gives no usable flow in {listing(network.link_names(~sound))}. "
            f"Check their sizes and the demands around them.{_overrun(network) * (time > network.duration)}",
            brief,
        )
    flow[np.abs(flow) <= STAGNANT] = 0.0
    return flow.astype(np.float32)


def _overrun(network: Network) -> str:
    own = f"own duration of {duration(network.duration)}" if network.duration else "own duration, a single instant"
    return (
        f" This comes only of running the model past its {own}, to follow events to their end. Make it fit to run "
        "on, or keep --start-window and --horizon together within the time that it can run."
    )


def _too_many_steps(
    network: Network, time: float, recent: list[Floats], steps: int, pace: float, until: float, most: int
) -> HydraulicsError:
    switches = np.count_nonzero(np.diff(np.stack(recent) == 0, axis=0), axis=0)
    busiest = np.argsort(-switches, kind="stable")
    switching = network.link_names(busiest[switches[busiest] > max(2, switches.max() / 2)])
    cause = (
        f"These links keep switching: {listing(switching)}. Widen the dead band of their controls, or check "
        "the tanks that they join."
        if switching
        else "Lengthen the time steps in [TIMES], or shorten --horizon."
    )
    if time > network.duration or steps + (network.duration - time) / max(pace, 1) < most:
        cause += _overrun(network)
    return HydraulicsError(
        f"{network.name}: by {clock(time)} the hydraulic steps last {duration(pace)} on average, so "
        f"{duration(until)} would pass the limit of {most:,} steps. {cause}",
        f"after {clock(time)} the hydraulics would pass the limit of {most:,} steps",
    )
