"""A day of pressure-driven hydraulics with some valves shut: what consumers get, and who runs short."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.limits import DAY, HOUR
from hydrocordon.basics.phrases import clock, duration
from hydrocordon.epanet.closure import Closure, open_closure
from hydrocordon.epanet.codes import Count, Node
from hydrocordon.epanet.history import History
from hydrocordon.epanet.pressure_driven import PressureDrivenSolver
from hydrocordon.epanet.project import EpanetError, Project
from hydrocordon.epanet.shutting import steady_pumps

SHORT_STEP = 300  # seconds
_RUNS_SHORT = 0.9  # a consumer runs short below this share of the least that it gets in that hour with nothing shut
_FULL = 0.999  # of its demand; a consumer who gets this much has no dip
_AT_REST = 1e-6  # m3/s in or out of a tank
_MOST_STEPS = 10_000  # beyond those of the model's own length
# Seconds of the day. Such steps were seen up to a quarter off, which moves the loss by 2 points.
_MOST_UNBALANCED = 7200
# EPANET tops up a tank that would be full in a second. Where two tanks slosh, that makes water at every step.
_MOST_INVENTED = 0.01  # of a day at the highest demand
_VOLUME_ROUNDING = 1e-3  # m3


class Dip(NamedTuple):
    """The consumers whose share of their demand fell, in one step, to its lowest so far in that hour."""

    time: int  # since the closure
    consumers: Ints
    shares: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Delivery:
    """What consumers got in the day after a closure."""

    hourly: Floats  # m3 to all of them
    dips: list[Dip]
    drawn_down: Floats  # by reservoir and tank: the m3 by which it was at most below its volume at the closure
    unbalanced: int  # seconds
    effort: int  # about how many trials EPANET took
    own_step: int  # the model's, in seconds

    def runs_short(self, usual: "Delivery", consumers: int) -> Floats:
        """By consumer: when it first got clearly less than with nothing shut, or infinity."""
        least = np.ones((len(self.hourly), consumers), np.float32)
        for dip in usual.dips:
            least[dip.time // HOUR, dip.consumers] = dip.shares
        soonest = np.full(consumers, np.inf)
        for dip in reversed(self.dips):
            is_short = dip.shares < _RUNS_SHORT * least[dip.time // HOUR, dip.consumers]
            soonest[dip.consumers[is_short]] = dip.time
        return soonest


class DayFailed(Exception):
    """EPANET gave no day that can be believed. The message says why, as a clause."""


def deliver(history: History, consumers: Ints, valves: Ints, start: int, step: int) -> Delivery:
    """Simulate the day after shutting the valves at the model time `start`.

    While tanks or controls can change the flows, steps last `step`. A step of an hour takes the place of a shorter
    one of the model's own.
    """
    time = start
    try:
        with open_closure(history, history.step_at(start)[0], start) as closure:
            with closure.reopened():
                steady_pumps(closure.project)
            closure.shut(valves)
            own_step = closure.usual_step
            if step == HOUR:
                closure.lengthen_steps(HOUR)
            solver = PressureDrivenSolver(closure.project, consumers, valves, inflows=" -" in history.model)
            day = _Day(closure, solver, step)
            for _ in range(_MOST_STEPS + DAY // min(closure.usual_step, step)):
                time = day.take_step()
                if time >= start + DAY:
                    return day.finished(own_step, any_shut=len(valves) > 0)
    except EpanetError as error:
        raise DayFailed(f"{error}, at {clock(time)}") from None
    raise DayFailed(f"the hydraulic steps became too short to go on at {clock(time)}")


class _Day:
    """A day under way."""

    def __init__(self, closure: Closure, solver: PressureDrivenSolver, step: int) -> None:
        project = closure.project
        self._closure = closure
        self._solver = solver
        self._step = step
        self._start = closure.time
        self._has_controls = project.count(Count.RULES) > 0 or project.count(Count.CONTROLS) > 0
        self._hourly = np.zeros(DAY // HOUR)
        self._dips: list[Dip] = []
        self._least_share = np.full(len(solver.consumers), _FULL)  # in this hour
        self._stored_at_closure = project.stored()
        self._least_stored = self._stored_at_closure
        self._given = 0.0  # m3 that the tanks gave
        self._unbalanced = 0  # seconds

    def take_step(self) -> int:
        """Solve the hydraulics, and go on to the next step. Returns the model time at which that begins."""
        begin = self._closure.time
        elapsed = begin - self._start
        met, shares, balanced = self._solver.solve()
        if elapsed % HOUR == 0:
            self._least_share[:] = _FULL
        if balanced:
            self._note_dip(elapsed, shares)

        outflow = _tank_outflow(self._closure.project)
        stored = self._closure.project.stored()
        self._least_stored = np.minimum(self._least_stored, stored)
        step = self._next_step(outflow, stored, balanced)
        end = self._closure.advance(begin + step - elapsed % step)

        lasted = end - begin
        self._hourly[elapsed // HOUR] += met * lasted
        self._given += outflow.sum() * lasted
        if not balanced:
            self._unbalanced += lasted
        if self._unbalanced > _MOST_UNBALANCED:
            raise DayFailed(f"the hydraulics did not balance for over {duration(_MOST_UNBALANCED)}, by {clock(end)}")
        return end

    def _note_dip(self, elapsed: int, shares: Floats) -> None:
        lower = np.flatnonzero(shares < self._least_share)
        if len(lower):
            self._least_share[lower] = shares[lower]
            self._dips.append(Dip(elapsed, lower.astype(np.int32), shares[lower].astype(np.float32)))

    def _next_step(self, outflow: Floats, stored: Floats, balanced: bool) -> int:
        # EPANET overlooks a tank that lasts under half a second, which would then give water for a whole step.
        if ((stored > 0) & (stored < outflow)).any():
            return 1
        flows_can_change = self._has_controls or (np.abs(outflow) > _AT_REST).any()
        step = self._step if flows_can_change else HOUR
        return step if balanced else min(step, SHORT_STEP)

    def finished(self, own_step: int, any_shut: bool) -> Delivery:
        """Sum up the day, unless it cannot be believed."""
        stored = self._closure.project.stored()
        demand = self._solver.highest_demand
        invented = self._given - (self._stored_at_closure - stored).sum()
        # In the usual day, invented water can only raise the loss.
        if any_shut and invented > _MOST_INVENTED * demand * DAY + _VOLUME_ROUNDING:
            raise DayFailed("tanks gave water that they did not hold. Look for two that a short, wide pipe joins")
        if not any_shut and demand and not self._hourly.any():
            raise DayFailed("no consumer gets any water")
        return Delivery(
            hourly=self._hourly,
            dips=self._dips,
            drawn_down=self._stored_at_closure - np.minimum(self._least_stored, stored),
            unbalanced=self._unbalanced,
            effort=self._solver.effort,
            own_step=own_step,
        )


def _tank_outflow(project: Project) -> Floats:
    """By reservoir and tank: the m3/s that leave a tank."""
    inflow = project.nodes(Node.DEMAND)[project.junctions :]
    outflow = np.zeros(len(inflow))
    outflow[project.tanks] = -inflow[project.tanks] * project.flow_unit()
    return outflow
