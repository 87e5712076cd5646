"""The flows of a study's window: by default the model's own span, and a week if it can be run on that long."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from hydrocordon.basics.limits import DAY, MAX_DURATION, MAX_EVENTS, MAX_STARTS, WEEK
from hydrocordon.basics.phrases import clock, listing
from hydrocordon.epanet.hydraulics import HydraulicsError, Run, simulate
from hydrocordon.epanet.project import UNBALANCED
from hydrocordon.model.loading import Loading, describe
from hydrocordon.model.network import Flows, Network
from hydrocordon.model.study import Study

# A model whose flows reach to the end of an event that starts at 23:55 is never refused.
_LEAST = DAY - 300 + 1

_latest: WeakKeyDictionary[Network, tuple[object, list[Flows]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Window:
    length: float
    cut_short: str = ""  # why, as a clause

    def until(self, end: float, why: str) -> "Window":
        """Whole minutes, so that it reads well and can be given as --start-window."""
        end = max(end // 60 * 60, DAY)
        return Window(end, why) if end < self.length else self


def run_window(study: Study) -> tuple[Study, list[Flows]]:
    """The flows of each loading, and the study with the window that all of them can bear.

    A network's latest flows are kept while it lives, since a report or a repair follows its design.
    """
    network = study.network
    if study.settings.start_window is None and network.model is not None:
        window, flows = _wanted(study), []
        for loading in study.timing.loadings:
            window, loaded = _run_on(study, loading, window)
            flows.append(loaded)
        study = replace(study.changed(start_window=float(window.length)), window_cut_short=window.cut_short)
        _latest[network] = _needs(study), flows
    until, loadings, draws = needs = _needs(study)
    if _latest.get(network, [None])[0] != needs:
        _latest[network] = needs, [simulate(network, until, loading, draws) for loading in loadings]
    return study, _latest[network][1]


def _needs(study: Study) -> tuple[float, tuple[Loading, ...], bool]:
    timing = study.timing
    last = (timing.starts - 1) * timing.start_step + timing.followed
    last, draws = timing.until if timing.until < np.inf else last, bool(study.question.measure)
    return max(last, DAY * draws), timing.loadings, draws  # populations come from a whole day's demand


def _wanted(study: Study) -> Window:
    network = study.network
    window = Window(max(network.duration, network.longest_pattern, WEEK))
    window = window.until(MAX_DURATION, "a window has 366 days at most")
    if network.schedule_end:
        # A schedule is taken to hold for the rest of its last day.
        end = max(network.duration, float(np.ceil(network.schedule_end / DAY)) * DAY)
        window = window.until(end, "the model's controls or rules at fixed times do not repeat after that")
    if not study.timing.every_second:
        starts = min(MAX_STARTS, MAX_EVENTS // (len(study.sources) * len(study.timing.loadings)))
        window = window.until(
            starts * study.timing.start_step, f"--start-step would give more than {starts:,} start times"
        )
    return window


def _run_on(study: Study, loading: Loading, window: Window) -> tuple[Window, Flows]:
    network, run = study.network, Run(study.network, loading, bool(study.question.measure))
    meant = max(network.duration, DAY)  # what happens until then is the author's, and ends no window
    dry, balanced = run.dry.copy(), True
    under = f" with {words}" if (words := describe(loading.scale, loading.draw)) else ""
    try:
        for time in run.steps(window.length + study.timing.followed):
            if time >= window.length + study.timing.followed:
                break
            if time < meant:
                dry, balanced = run.dry.copy(), not run.warned[UNBALANCED]
            elif lost := network.node_names(run.dry & ~dry):
                why = f"at {clock(time)}{under}, past the model's own duration, pressure is lost at {listing(lost, 3)}"
                window = window.until(time - study.timing.response, why)
            elif balanced and run.warned[UNBALANCED]:
                why = f"at {clock(time)}{under}, past the model's own duration, the hydraulics do not balance"
                window = window.until(time - study.timing.response, why)
    except HydraulicsError as error:
        known = run.reached - study.timing.followed
        if known < _LEAST - 1:
            raise
        why = f"{error.brief}, and each event is followed for the horizon"
        window = window.until(known, why) if known >= DAY else Window(float(int(known) + 1), why)
    return window, run.flows()
