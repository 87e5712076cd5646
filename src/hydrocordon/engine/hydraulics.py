"""Flows at every hydraulic step."""

from collections.abc import Iterator

import numpy as np

from hydrocordon.engine.project import (
    STAGNANT,
    UNBALANCED,
    UNSTABLE,
    EpanetError,
    Link,
    Node,
    Project,
    Time,
    open_project,
)
from hydrocordon.model.errors import InputError
from hydrocordon.model.limits import MAX_FLOW_VALUES, MAX_STEPS
from hydrocordon.model.network import JUNCTION, Floats, Flows, Network
from hydrocordon.model.progress import tell
from hydrocordon.model.words import clock, duration, listing

_DAY = 86_400
DEFAULT_RUN = 2 * _DAY  # what the default events need: a day of starts, and a day of horizon
_WINDOW = 1_000  # steps over which the pace of a run is judged


def simulate(network: Network, until: float, scale: float = 1.0) -> Flows:
    """Run the model to `until` seconds, whatever its own duration, with its demands times `scale`."""
    if network.model is None:
        return Flows.steady(np.ones(network.links))
    junction = network.node_kind == JUNCTION
    times: list[float] = []
    steps: list[Floats] = []
    warned: dict[int, list[float]] = {UNBALANCED: [], UNSTABLE: []}
    low, inflow = np.zeros(network.nodes, bool), np.zeros(network.nodes, bool)
    outflow = []
    with open_project(network.model) as project:
        project.scale_demand(scale)
        try:
            for time, warning in hydraulic_steps(project, until):
                tell("Running hydraulics", time, until)
                times.append(time)
                if time >= until:
                    break
                warned.get(warning, []).append(time)
                steps.append(_flows(project, network, time))
                if time < _DAY or warning:
                    demand = np.where(junction, project.nodes(Node.DEMAND) * network.flow_unit, 0.0)
                    inflow |= demand < -STAGNANT
                    outflow.append(np.maximum(demand, 0).sum())
                    if warning:  # any other warning hides the one for negative pressure
                        low |= (project.nodes(Node.PRESSURE) < 0) & (demand > 0)
                _check_pace(network, times, steps, until)
        except EpanetError as error:
            loading = "" if scale == 1 else f" with demands times {scale:g}"
            raise InputError(
                f"{network.name}: the hydraulics fail at {clock(project('gettimeparam', Time.HTIME))}{loading} "
                f"({error}). Look for a zone that closed links or empty tanks cut off at that time."
            ) from None
    lasted = np.diff(np.minimum(times, _DAY))
    if len(warned[UNBALANCED]) == len(steps):
        raise InputError(
            f"{network.name}: EPANET cannot solve the hydraulics: every step is unbalanced. "
            "Raise Trials in [OPTIONS], and check pumps, valves and units."
        )
    return Flows(
        times=np.array(times, float),
        flow=np.stack(steps, axis=1),
        consumed=float(np.dot(outflow, lasted[: len(outflow)])),
        unbalanced=tuple(warned[UNBALANCED]),
        unstable=tuple(warned[UNSTABLE]),
        low_pressure=tuple(np.flatnonzero(low).tolist()),
        inflows=tuple(np.flatnonzero(inflow).tolist()),
    )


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
        raise InputError(
            f"{network.name}: the hydraulics fail at {clock(time)}: EPANET gives no usable flow in "
            f"{listing(network.link_names(~sound))}. Check their sizes and the demands around them."
        )
    flow[np.abs(flow) <= STAGNANT] = 0.0
    return flow.astype(np.float32)


def _check_pace(network: Network, times: list[float], steps: list[Floats], until: float) -> None:
    """Refuse a run as soon as it is plain that it would pass the limit on steps."""
    most = min(MAX_STEPS, MAX_FLOW_VALUES // network.links)
    window = min(len(steps) - 1, _WINDOW)
    pace = (times[-1] - times[-1 - window]) / max(window, 1)
    # A burst of short steps often passes, so one may use a tenth of the allowance before it is judged.
    hopeless = len(steps) > max(_WINDOW, most // 10) and len(steps) + (until - times[-1]) / pace > most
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
    raise InputError(
        f"{network.name}: by {clock(times[-1])} the hydraulic steps last {duration(pace)} on average, so "
        f"{duration(until)} would pass the limit of {most:,} steps. {cause}"
    )
