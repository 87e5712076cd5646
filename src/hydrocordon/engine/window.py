"""The default window: the model's own span, and a week if the model can be run on that long."""

from dataclasses import dataclass

import numpy as np

from hydrocordon.engine.hydraulics import HydraulicsError, Run
from hydrocordon.engine.project import UNBALANCED
from hydrocordon.model.limits import DAY, MAX_DURATION, MAX_EVENTS, MAX_STARTS, WEEK
from hydrocordon.model.loading import Loading, describe
from hydrocordon.model.network import Flows
from hydrocordon.model.study import Study
from hydrocordon.model.words import clock, listing

# A model whose flows reach to the end of an event that starts at 23:55 is never refused.
_LEAST = DAY - 300 + 1


@dataclass(frozen=True)
class Window:
    length: float
    cut_short: str = ""  # why, as a clause

    def until(self, end: float, why: str) -> "Window":
        """Whole minutes, so that it reads well and can be given as --start-window."""
        end = max(end // 60 * 60, DAY)
        return Window(end, why) if end < self.length else self


def find_window(study: Study) -> tuple[Window, list[Flows]]:
    """The window that every loading can bear, and their flows."""
    window, flows = _wanted(study), []
    for loading in study.loadings:
        window, its = _run_on(study, loading, window)
        flows.append(its)
    return window, flows


def _wanted(study: Study) -> Window:
    network = study.network
    window = Window(max(network.duration, network.longest_pattern, WEEK))
    window = window.until(MAX_DURATION, "a window has 366 days at most")
    if network.schedule_end:
        # A schedule is taken to hold for the rest of its last day.
        end = max(network.duration, float(np.ceil(network.schedule_end / DAY)) * DAY)
        window = window.until(end, "the model's controls or rules at fixed times do not repeat after that")
    if step := study.problem.start_step:
        starts = min(MAX_STARTS, MAX_EVENTS // (len(study.sources) * len(study.loadings)))
        window = window.until(starts * step, f"--start-step would give more than {starts:,} start times")
    return window


def _run_on(study: Study, loading: Loading, window: Window) -> tuple[Window, Flows]:
    network, run = study.network, Run(study.network, loading)
    meant = max(network.duration, DAY)  # what happens until then is the author's, and ends no window
    low, balanced = run.low.copy(), True
    under = f" with {words}" if (words := describe(loading.scale, loading.draw)) else ""
    try:
        for time in run.steps(window.length + study.followed):
            if time >= window.length + study.followed:
                break
            if time < meant:
                low, balanced = run.low.copy(), not run.warned[UNBALANCED]
            elif lost := network.node_names(run.low & ~low):
                why = f"at {clock(time)}{under}, past the model's own duration, pressure is lost at {listing(lost, 3)}"
                window = window.until(time - study.response, why)
            elif balanced and run.warned[UNBALANCED]:
                why = f"at {clock(time)}{under}, past the model's own duration, the hydraulics do not balance"
                window = window.until(time - study.response, why)
    except HydraulicsError as error:
        known = run.reached - study.followed
        if known < _LEAST - 1:
            raise
        why = f"{error.brief}, and each event is followed for the horizon"
        window = window.until(known, why) if known >= DAY else Window(float(int(known) + 1), why)
    return window, run.flows()
