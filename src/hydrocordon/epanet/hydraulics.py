"""Running a model with nothing shut, for its flows at every hydraulic step."""

import re
from collections.abc import Iterator

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.limits import DAY, HOUR, MAX_FLOW_VALUES, MAX_STEPS, WEEK
from hydrocordon.basics.phrases import clock, duration, listing
from hydrocordon.basics.progress import tell
from hydrocordon.epanet.chatter import Burst
from hydrocordon.epanet.codes import UNBALANCED, UNSTABLE, AnalysisOption, Count, Link, Node, Time
from hydrocordon.epanet.project import ABSURD_FLOW, STAGNANT, EpanetError, Project, open_project
from hydrocordon.model.loading import AS_MODELLED, Loading, describe_loading
from hydrocordon.model.network import JUNCTION, Flows, Network

DEFAULT_RUN = 2 * DAY  # what the shortest default window needs: a day of starts, and a day of horizon
_PACE_STEPS = 1_000  # steps over which the pace of a run is judged
_SWITCHING_STEPS = 200  # the latest steps, in which to look for links that keep switching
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
    run = HydraulicRun(network, loading, draws)
    for _ in run.steps(until):
        pass
    return run.flows()


class HydraulicRun:
    """Hydraulics under way. The flows so far stay good if a later step fails."""

    def __init__(self, network: Network, loading: Loading, draws: bool = False) -> None:
        self.network = network
        self.loading = loading
        self.unbalanced: list[float] = []  # the times of such steps
        self.dry = np.zeros(network.nodes, bool)  # has had low pressure, or next to nothing in a pressure-driven model
        self._unstable: list[float] = []
        self._low_pressure = np.zeros(network.nodes, bool)  # has drawn water at negative pressure
        self._inflow = np.zeros(network.nodes, bool)
        self._keeps_draws = draws
        self._loses_water = bool(re.search(r"\[(EMITTERS|LEAKAGE)\]\s*[^\s\[]", network.model or ""))
        # By step:
        self._times: list[float] = []
        self._flows: list[Floats] = []
        self._first_day_outflow: list[float] = []
        self._drawn: list[Floats] = []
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
                time = 0
                self._times.append(time)
                while time < until:
                    tell("Running hydraulics", time, until)
                    project("runH")
                    warning = project.warning
                    self._record(project, time, warning)  # before nextH, in which rules act
                    burst.add(project, time, warning)
                    self._check_pace(project, burst, until)
                    yield time
                    time += project.advance()
                    self._times.append(time)
            except EpanetError as error:
                raise self._failure(error, project.time(Time.HTIME)) from None

    def flows(self) -> Flows:
        """The result of the steps so far."""
        if len(self.unbalanced) == len(self._flows):
            raise InputError(
                f"{self.network.name}: EPANET cannot solve the hydraulics: every step is unbalanced. "
                "Raise Trials in [OPTIONS], and check pumps, valves and units."
            )
        finished = self._flows[: len(self._times) - 1]  # the end of the last step may not be known
        first_day_lengths = np.diff(np.minimum(self._times, DAY))[: len(self._first_day_outflow)]
        return Flows(
            times=np.array(self._times, float),
            flow=np.stack(finished, axis=1),
            drawn=np.stack(self._drawn) if self._keeps_draws else None,
            lost=np.stack(self._lost) if self._lost else None,
            heading=np.stack(self._heading) if self._keeps_draws else None,
            consumed=float(np.dot(self._first_day_outflow, first_day_lengths)),
            unbalanced=tuple(self.unbalanced),
            unstable=tuple(self._unstable),
            low_pressure=tuple(np.flatnonzero(self._low_pressure).tolist()),
            inflows=tuple(np.flatnonzero(self._inflow).tolist()),
        )

    def _record(self, project: Project, time: int, warning: int) -> None:
        network = self.network
        self._flows.append(_usable_flows(project, network, time))
        if warning == UNBALANCED:
            self.unbalanced.append(time)
        elif warning == UNSTABLE:
            self._unstable.append(time)
        if self._keeps_draws:
            self._record_draws(project)
        if time < DAY or warning:
            demand = np.where(network.node_kind == JUNCTION, project.nodes(Node.DEMAND) * network.flow_unit, 0.0)
            self._inflow |= demand < -STAGNANT
            if time < DAY:
                self._first_day_outflow.append(np.maximum(demand, 0).sum())
            if warning:  # any other warning hides the one for negative pressure
                self._low_pressure |= (project.nodes(Node.PRESSURE) < 0) & (demand > 0)
        self.dry |= self._low_pressure
        if project.pressure_driven():
            self.dry |= project.nodes(Node.DEFICIT) > _DRY * project.nodes(Node.DELIVERED).clip(0)

    def _record_draws(self, project: Project) -> None:
        unit = np.where(self.network.node_kind == JUNCTION, self.network.flow_unit, 0.0)  # only junctions draw
        drawn = project.nodes(Node.DELIVERED).clip(0) * unit
        self._drawn.append(drawn.astype(np.float32))
        if self._loses_water:
            lost = project.nodes(Node.DEMAND) * unit - drawn
            self._lost.append(lost.clip(0).astype(np.float32))
        self._heading.append(np.sign(project.links(Link.FLOW)).astype(np.int8))

    @property
    def _most_steps(self) -> int:
        return min(MAX_STEPS, MAX_FLOW_VALUES // self.network.links)

    def _check_pace(self, project: Project, burst: Burst, until: float) -> None:
        """Refuse a run as soon as it is plain that it would pass the limit on steps within the next week."""
        now = self.reached
        steps = len(self._flows)
        most = self._most_steps
        recent = min(steps - 1, _PACE_STEPS)
        pace = (now - self._times[-1 - recent]) / max(recent, 1)
        # Up to the shortest run that any design needs, nothing beyond that counts against a model.
        judged_until = DEFAULT_RUN + HOUR if now < DEFAULT_RUN else now + WEEK
        ahead = min(until, judged_until) - now
        # A burst of short steps often passes, so one may use a tenth of the allowance before it is judged.
        grace = max(_PACE_STEPS, most // 10)
        if steps >= most or (steps > grace and steps + ahead / pace > most):
            raise self._too_many_steps(recent, pace, until)

        bearable = ahead / (most - steps)  # the shortest pace that would stay within the limit
        if burst.costly and burst.pace < bearable:
            steps_to_judgement = max(grace - steps, _PACE_STEPS - burst.steps, 1)
            assert self.network.model is not None
            with open_project(self.network.model) as spare:
                apply_loading(spare, self.loading)
                start_hydraulics(spare, until)
                if burst.lasts(project, spare, steps_to_judgement, bearable):
                    raise self._too_many_steps(burst.steps, burst.pace, until)

    def _too_many_steps(self, recent: int, pace: float, until: float) -> HydraulicsError:
        """The refusal of a run whose `recent` latest steps lasted `pace` on average."""
        network = self.network
        now = self.reached
        most = self._most_steps
        switching = network.link_names(_switching_links(self._flows[-1 - min(recent, _SWITCHING_STEPS) :]))
        if switching:
            advice = (
                f"These links keep switching: {listing(switching)}. Widen the dead band of their controls, or check "
                "the tanks that they join."
            )
        else:
            advice = "Lengthen the time steps in [TIMES], or shorten --horizon."
        steps_in_own_duration = len(self._flows) + (network.duration - now) / max(pace, 1)
        if now > network.duration or steps_in_own_duration < most:
            advice += _overrun_advice(network)
        return HydraulicsError(
            f"{network.name}: by {clock(now)} the hydraulic steps last {duration(pace)} on average, so "
            f"{duration(until)} would pass the limit of {most:,} steps. {advice}",
            f"after {clock(now)} the hydraulics would pass the limit of {most:,} steps",
        )

    def _failure(self, error: EpanetError, time: int) -> HydraulicsError:
        brief = f"the hydraulics fail {at_time(time, self.loading)}"
        message = (
            f"{self.network.name}: {brief} ({error}). Look for a zone that closed links or "
            "empty tanks cut off at that time."
        )
        if time > self.network.duration:
            message += _overrun_advice(self.network)
        return HydraulicsError(message, brief)


def at_time(time: float, loading: Loading) -> str:
    """Words for when something happened in a run, with the loading unless that is the model's own."""
    demands = describe_loading(loading.scale, loading.draw)
    return f"at {clock(time)} with {demands}" if demands else f"at {clock(time)}"


def apply_loading(project: Project, loading: Loading) -> None:
    """Scale a project's demands, and give each junction its share of the loading's noise."""
    project("setoption", AnalysisOption.DEMANDMULT, project.option(AnalysisOption.DEMANDMULT) * loading.scale)
    if not loading.noise:
        return
    for node, factor in enumerate(loading.errors(project.junctions).tolist(), 1):
        for category in project.demand_categories(node):
            base = project("getbasedemand", node, category)
            if base > 0:  # an inflow is no consumer
                project("setbasedemand", node, category, base * factor)


def start_hydraulics(project: Project, until: float) -> None:
    """Open the solver at time 0, ready to be run to `until` whatever the model's own duration."""
    if project.count(Count.RULES):
        # The default is a tenth of the hydraulic step, rounded down, and EPANET divides by it.
        if not project.time(Time.RULESTEP):
            project("settimeparam", Time.RULESTEP, 1)
        longest = project.time(Time.RULESTEP) * _MOST_RULE_STEPS
        if project.time(Time.HYDSTEP) > longest:
            project("settimeparam", Time.HYDSTEP, longest)
    # The run is ended by the caller. A duration beyond it keeps EPANET from treating any step as the last.
    project("settimeparam", Time.DURATION, int(until) + project.time(Time.HYDSTEP) + 2)
    project.open_solver("H")
    project("initH", 0)


def without_stagnant(flow: Floats) -> Floats:
    """Flows in m3/s as they are kept: in single precision, and 0 where EPANET gives them no direction."""
    return np.where(np.abs(flow) <= STAGNANT, 0.0, flow).astype(np.float32)


def _usable_flows(project: Project, network: Network, time: float) -> Floats:
    flow = project.links(Link.FLOW) * network.flow_unit
    usable = np.abs(flow) < ABSURD_FLOW
    if usable.all():
        return without_stagnant(flow)
    brief = f"the hydraulics fail at {clock(time)}"
    message = (
        f"{network.name}: {brief}: EPANET gives no usable flow in {listing(network.link_names(~usable))}. "
        "Check their sizes and the demands around them."
    )
    if time > network.duration:
        message += _overrun_advice(network)
    raise HydraulicsError(message, brief)


def _switching_links(flows: list[Floats]) -> Ints:
    """The links that start or stop more than twice in these steps, and over half as often as any. Busiest first."""
    still = np.stack(flows) == 0
    switches = np.count_nonzero(np.diff(still, axis=0), axis=0)
    busiest = np.argsort(-switches, kind="stable")
    return busiest[switches[busiest] > max(2, switches.max() / 2)]


def _overrun_advice(network: Network) -> str:
    own = f"own duration of {duration(network.duration)}" if network.duration else "own duration, a single instant"
    return (
        f" This comes only of running the model past its {own}, to follow events to their end. Make it fit to run "
        "on, or keep --start-window and --horizon together within the time that it can run."
    )
