"""Flows at every hydraulic step."""

from collections.abc import Iterator

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import DAY, MAX_FLOW_VALUES, MAX_STEPS, WEEK
from hydrocordon.basics.phrases import clock, duration, listing
from hydrocordon.basics.progress import tell
from hydrocordon.engine.project import (
    STAGNANT,
    UNBALANCED,
    UNSTABLE,
    Count,
    EpanetError,
    Link,
    Node,
    Project,
    Time,
    open_project,
)
from hydrocordon.model.loading import AS_MODELLED, Loading, describe
from hydrocordon.model.network import JUNCTION, Flows, Network

DEFAULT_RUN = 2 * DAY  # what the shortest default window needs: a day of starts, and a day of horizon
_PACE_STEPS = 1_000  # steps over which the pace of a run is judged


class HydraulicsError(InputError):
    """The run cannot go on. `brief` says why in a clause."""

    def __init__(self, message: str, brief: str) -> None:
        super().__init__(message)
        self.brief = brief


def simulate(network: Network, until: float, loading: Loading = AS_MODELLED) -> Flows:
    """Run the model to `until` seconds, whatever its own duration."""
    if network.model is None:
        return Flows.steady(np.ones(network.links))
    run = Run(network, loading)
    for _ in run.steps(until):
        pass
    return run.flows()


class Run:
    """Hydraulics under way. The flows so far stay good if a later step fails."""

    def __init__(self, network: Network, loading: Loading) -> None:
        self.network, self.loading = network, loading
        self.warned: dict[int, list[float]] = {UNBALANCED: [], UNSTABLE: []}
        self.low = np.zeros(network.nodes, bool)  # has drawn water at negative pressure
        self._inflow = np.zeros(network.nodes, bool)
        self._times: list[float] = []
        self._steps: list[Floats] = []
        self._outflow: list[float] = []

    @property
    def reached(self) -> float:
        """The time up to which flows are known."""
        return self._times[-1] if self._times else 0.0

    def steps(self, until: float) -> Iterator[int]:
        """Solve and record each step, and give the time at which it begins."""
        network = self.network
        assert network.model is not None
        with open_project(network.model) as project:
            apply_loading(project, self.loading)
            try:
                for time, warning in hydraulic_steps(project, until):
                    tell("Running hydraulics", time, until)
                    self._times.append(time)
                    if time >= until:
                        break
                    self._record(project, time, warning)
                    _check_pace(network, self._times, self._steps, until)
                    yield time
            except EpanetError as error:
                loading = describe(self.loading.scale, self.loading.draw)
                when = f"at {clock(project('gettimeparam', Time.HTIME))}" + f" with {loading}" * bool(loading)
                raise HydraulicsError(
                    f"{network.name}: the hydraulics fail {when} ({error}). Look for a zone that closed links or "
                    "empty tanks cut off at that time.",
                    f"the hydraulics fail {when}",
                ) from None

    def _record(self, project: Project, time: int, warning: int) -> None:
        network = self.network
        self._steps.append(_flows(project, network, time))
        self.warned.get(warning, []).append(time)
        if time < DAY or warning:
            demand = np.where(network.node_kind == JUNCTION, project.nodes(Node.DEMAND) * network.flow_unit, 0.0)
            self._inflow |= demand < -STAGNANT
            if time < DAY:
                self._outflow.append(np.maximum(demand, 0).sum())
            if warning:  # any other warning hides the one for negative pressure
                self.low |= (project.nodes(Node.PRESSURE) < 0) & (demand > 0)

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
            consumed=float(np.dot(self._outflow, lasted[: len(self._outflow)])),
            unbalanced=tuple(self.warned[UNBALANCED]),
            unstable=tuple(self.warned[UNSTABLE]),
            low_pressure=tuple(np.flatnonzero(self.low).tolist()),
            inflows=tuple(np.flatnonzero(self._inflow).tolist()),
        )


def apply_loading(project: Project, loading: Loading) -> None:
    project.scale_demand(loading.scale)
    if loading.noise:
        junctions = project("getcount", Count.NODES) - project("getcount", Count.STORES)
        for node, factor in enumerate(loading.errors(junctions).tolist(), 1):
            for category in range(1, project("getnumdemands", node) + 1):
                if (base := project("getbasedemand", node, category)) > 0:  # an inflow is no consumer
                    project("setbasedemand", node, category, base * factor)


def start_hydraulics(project: Project, until: float) -> None:
    # The run is ended by the caller. A duration beyond it keeps EPANET from treating any step as the last.
    project("settimeparam", Time.DURATION, int(until) + project("gettimeparam", Time.HYDSTEP) + 2)
    project.open_solver("H")
    project("initH", 0)


def hydraulic_steps(project: Project, until: float) -> Iterator[tuple[int, int]]:
    """Each step's time and warning, while its flows can be read; then the time at which the last ends."""
    start_hydraulics(project, until)
    time = 0
    while time < until:
        project("runH")
        yield time, project.warning  # before nextH, in which rules change link statuses
        step = project("nextH")
        if step <= 0:
            raise EpanetError(110)
        time += step
    yield time, 0


def _flows(project: Project, network: Network, time: float) -> Floats:
    flow = project.links(Link.FLOW) * network.flow_unit
    if not (sound := np.abs(flow) < 1e12).all():
        brief = f"the hydraulics fail at {clock(time)}"
        raise HydraulicsError(
            f"{network.name}: {brief}: EPANET gives no usable flow in {listing(network.link_names(~sound))}. "
            "Check their sizes and the demands around them.",
            brief,
        )
    flow[np.abs(flow) <= STAGNANT] = 0.0
    return flow.astype(np.float32)


def _check_pace(network: Network, times: list[float], steps: list[Floats], until: float) -> None:
    """Refuse a run as soon as it is plain that it would pass the limit on steps within the next week."""
    most = min(MAX_STEPS, MAX_FLOW_VALUES // network.links)
    window = min(len(steps) - 1, _PACE_STEPS)
    pace = (times[-1] - times[-1 - window]) / max(window, 1)
    # Up to the shortest run that any design needs, nothing beyond that counts against a model.
    ahead = min(until, DEFAULT_RUN + 3600 if times[-1] < DEFAULT_RUN else times[-1] + WEEK) - times[-1]
    # A burst of short steps often passes, so one may use a tenth of the allowance before it is judged.
    hopeless = len(steps) > max(_PACE_STEPS, most // 10) and len(steps) + ahead / pace > most
    if len(steps) < most and not hopeless:
        return
    recent = steps[-1 - min(window, 200) :]
    switches = np.count_nonzero(np.diff(np.stack(recent) == 0, axis=0), axis=0)
    busiest = np.argsort(-switches, kind="stable")
    switching = network.link_names(busiest[switches[busiest] > max(2, switches.max() / 2)])
    cause = (
        f"These links keep switching: {listing(switching)}. Widen the dead band of their controls, or check "
        "the tanks that they join."
        if switching
        else "Lengthen the time steps in [TIMES], or shorten --horizon."
    )
    raise HydraulicsError(
        f"{network.name}: by {clock(times[-1])} the hydraulic steps last {duration(pace)} on average, so "
        f"{duration(until)} would pass the limit of {most:,} steps. {cause}",
        f"after {clock(times[-1])} the hydraulics would pass the limit of {most:,} steps",
    )
