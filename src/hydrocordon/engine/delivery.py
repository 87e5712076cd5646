"""A day of pressure-driven hydraulics with some valves shut: what consumers get, and who runs short."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints, Mask
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import clock, duration
from hydrocordon.engine.closure import open_closure
from hydrocordon.engine.history import history_of
from hydrocordon.engine.project import UNBALANCED, Count, EpanetError, Node, Option, Project
from hydrocordon.model.loading import AS_MODELLED
from hydrocordon.model.network import TANK

_STEP = 300  # seconds
_HOUR = 3600
_SHORT = 0.9  # a consumer runs short below this share of the least that it gets in that hour with nothing shut
_MOST_STEPS = 10_000  # beyond those of the model's own length
_MOST_UNBALANCED = (
    7200  # seconds of the day. Such steps were seen up to a quarter off, which moves the loss by 2 points
)
# Check valves beside a zone without pressure keep switching. Damped trials settle them, but are slower.
_DAMPING = {Option.TRIALS: 200, Option.CHECKFREQ: 5, Option.MAXCHECK: 200, Option.DAMPLIMIT: 100}
_DRY = 0.02  # of the demand; shut links leak a little in EPANET
_FORCED = 5_000.0  # metres or feet of head above a node, which only water that is forced through a shut link has


@dataclass(frozen=True, eq=False)
class Delivery:
    hourly: Floats  # m3 to all consumers
    least: Floats  # [hour, consumer]: the smallest share of its demand that it got. Kept only with nothing shut
    short: Floats  # by consumer: when it first ran short, or infinity
    unbalanced: int  # seconds


def deliver(model: str, consumers: Ints, task: tuple[Ints, int, Floats | None]) -> Delivery | str:
    """The task is the valves, when they shut, and `least` with nothing shut. A failure gives its reason."""
    valves, start, usual = task
    hourly, short = np.zeros(DAY // _HOUR), np.full(len(consumers), np.inf)
    least = np.ones((len(hourly) * (usual is None), len(consumers)), np.float32)
    history, time, unbalanced = history_of(model, AS_MODELLED), start, 0
    try:
        with open_closure(history, history.step_at(start)[0], start) as closure:
            closure.shut(valves)
            taps = Taps(closure.project, consumers, inflows=" -" in model)
            for _ in range(_MOST_STEPS + DAY // closure.usual_step):
                hour, (met, share, balanced) = (time - start) // _HOUR, taps.solve()
                if balanced and usual is None:
                    np.minimum(least[hour], share, out=least[hour])
                elif balanced and usual is not None:
                    short[(share < _SHORT * usual[hour]) & (short == np.inf)] = time - start
                begin, time = time, closure.advance(time + taps.step - (time - start) % taps.step)
                hourly[hour] += met * (time - begin)
                if (unbalanced := unbalanced + (time - begin) * (not balanced)) > _MOST_UNBALANCED:
                    return f"the hydraulics did not balance for over {duration(_MOST_UNBALANCED)}, by {clock(time)}"
                if time >= start + DAY:
                    return Delivery(hourly, least, short, unbalanced)
    except EpanetError as error:
        return f"{error}, at {clock(time)}"
    return f"the hydraulic steps became too short to go on at {clock(time)}"


class Taps:
    """What consumers get in each step, without the water that EPANET would invent."""

    def __init__(self, project: Project, consumers: Ints, inflows: bool) -> None:
        """`inflows` is false if the model has no negative number, and so no junction where water enters."""
        self._project, self._consumers, self._unit = project, consumers, project.flow_units()[1]
        nodes = project("getcount", Count.NODES)
        self._junctions = nodes - project("getcount", Count.STORES)
        self._elevation = project.nodes(Node.ELEVATION) if inflows else None
        tanks = any(project("getnodetype", node) == TANK for node in range(self._junctions + 1, nodes + 1))
        # Without tanks, controls and rules, flows change only with the patterns, however short the steps.
        self.step = _STEP if tanks or project("getcount", Count.CONTROLS) or project("getcount", Count.RULES) else _HOUR

    def solve(self) -> tuple[float, Floats, bool]:
        """The m3/s that consumers get, each one's share of its demand, and whether the step balanced."""
        met, unmet, balanced = self._solve()
        if self._elevation is not None:
            forced = self._project.nodes(Node.HEAD) - self._elevation > _FORCED
            if forced.any():
                met = np.minimum(met, self._project.nodes(Node.FULL_DEMAND)[self._consumers].clip(0))
                # A well that is sealed in serves those who are in there with it, and nobody else.
                with self._without_inflows(forced):
                    others, their_unmet, balanced = self._solve()
                inside = forced[self._consumers]
                met, unmet = np.where(inside, met, others), np.where(inside, unmet, their_unmet)
        if not np.isfinite(met + unmet).all():
            raise EpanetError(110)
        return (
            float(met.sum()) * self._unit,
            np.divide(met, met + unmet, out=np.ones(len(met)), where=unmet > 0),
            balanced,
        )

    def _solve(self) -> tuple[Floats, Floats, bool]:
        met, unmet, balanced = self._run_trials()
        if not balanced:  # the trials go on from where they stopped
            for option, value in _DAMPING.items():
                self._project("setoption", option, max(value, self._project("getoption", option)))
            return self._run_trials()
        return met, unmet, balanced

    def _run_trials(self) -> tuple[Floats, Floats, bool]:
        project = self._project
        project("runH")
        balanced = project.warning != UNBALANCED
        met, unmet = (project.nodes(what)[self._consumers].clip(0) for what in (Node.DELIVERED, Node.DEFICIT))
        if not balanced:  # a town that has run dry never balances, yet what it gets is in no doubt
            supplied = -project.nodes(Node.DEMAND)[self._junctions :].clip(max=0).sum()
            balanced = bool(max(met.sum(), supplied) < _DRY * (met + unmet).sum())
        return met, unmet, balanced

    @contextmanager
    def _without_inflows(self, among: Mask) -> Iterator[None]:
        project = self._project
        wells = (np.flatnonzero((among & (project.nodes(Node.DEMAND) < 0))[: self._junctions]) + 1).tolist()
        demands = [(node, at + 1) for node in wells for at in range(project("getnumdemands", node))]
        bases = [project("getbasedemand", *demand) for demand in demands]
        for demand in demands:
            project("setbasedemand", *demand, 0.0)
        yield
        for demand, base in zip(demands, bases, strict=True):
            project("setbasedemand", *demand, base)
