"""The flows of a study's window: by default the model's own span, and a week if it can be run on that long."""

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from hydrocordon.basics.limits import DAY, MAX_DURATION, MAX_EVENTS, MAX_STARTS, WEEK
from hydrocordon.basics.phrases import listing
from hydrocordon.epanet.hydraulics import HydraulicRun, HydraulicsError, at_time, simulate
from hydrocordon.model.loading import Loading
from hydrocordon.model.network import Flows, Network
from hydrocordon.model.study import Study

# A model whose flows reach to the end of an event that starts at 23:55 is never refused.
_LEAST_LAST_START = DAY - 300


class _Needs(NamedTuple):
    """All that decides which flows a study needs of its network."""

    until: float
    loadings: tuple[Loading, ...]
    draws: bool


_latest: WeakKeyDictionary[Network, tuple[_Needs, list[Flows]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Window:
    """The span in which events start, from the model's time 0."""

    length: float
    cut_short: str = ""  # why, as a clause

    def until(self, end: float, why: str) -> "Window":
        """This window cut short at `end`, but never under a day.

        It lasts whole minutes, so that it reads well and can be given as --start-window.
        """
        end = max(end // 60 * 60, DAY)
        return Window(end, why) if end < self.length else self


def run_window(study: Study) -> tuple[Study, list[Flows]]:
    """The flows of each loading, and the study with the window that all of them can bear.

    A network's latest flows are kept while it lives, since a report or a repair follows its design.
    """
    network = study.network
    if study.settings.start_window is None and network.model is not None:
        window = _wanted_window(study)
        flows = []
        for loading in study.timing.loadings:
            window, loaded = _run_as_far_as_possible(study, loading, window)
            flows.append(loaded)
        study = replace(study.changed(start_window=float(window.length)), window_cut_short=window.cut_short)
        _latest[network] = _needs(study), flows
    needs = _needs(study)
    if network not in _latest or _latest[network][0] != needs:
        _latest[network] = needs, [simulate(network, needs.until, loading, needs.draws) for loading in needs.loadings]
    return study, _latest[network][1]


def _needs(study: Study) -> _Needs:
    timing = study.timing
    until = timing.until
    if until == np.inf:
        until = (timing.starts - 1) * timing.start_step + timing.followed
    draws = bool(study.question.measure)
    if draws:  # populations come from a whole day's demand
        until = max(until, DAY)
    return _Needs(until, timing.loadings, draws)


def _wanted_window(study: Study) -> Window:
    """The window as far as it is known before the hydraulics have run."""
    network = study.network
    window = Window(max(network.duration, network.longest_pattern, WEEK))
    window = window.until(MAX_DURATION, "a window has 366 days at most")
    if network.schedule_end:
        # A schedule is taken to hold for the rest of its last day.
        end = max(network.duration, float(np.ceil(network.schedule_end / DAY)) * DAY)
        window = window.until(end, "the model's controls or rules at fixed times do not repeat after that")
    if not study.timing.every_second:
        starts = min(MAX_STARTS, MAX_EVENTS // (len(study.sources) * len(study.timing.loadings)))
        why = f"--start-step would give more than {starts:,} start times"
        window = window.until(starts * study.timing.start_step, why)
    return window


def _run_as_far_as_possible(study: Study, loading: Loading, window: Window) -> tuple[Window, Flows]:
    """Run one loading, and cut the window short where the model goes wrong past its own duration."""
    network = study.network
    timing = study.timing
    run = HydraulicRun(network, loading, draws=bool(study.question.measure))
    own_duration = max(network.duration, DAY)  # what happens until then is the author's, and ends no window
    dry_as_modelled = run.dry.copy()
    balanced_as_modelled = True
    try:
        for time in run.steps(window.length + timing.followed):
            if time >= window.length + timing.followed:
                break
            if time < own_duration:
                dry_as_modelled = run.dry.copy()
                balanced_as_modelled = not run.unbalanced
                continue
            newly_dry = network.node_names(run.dry & ~dry_as_modelled)
            if newly_dry:
                trouble = f"pressure is lost at {listing(newly_dry, 3)}"
            elif balanced_as_modelled and run.unbalanced:
                trouble = "the hydraulics do not balance"
            else:
                continue
            why = f"{at_time(time, loading)}, past the model's own duration, {trouble}"
            window = window.until(time - timing.response, why)
    except HydraulicsError as error:
        last_start = run.reached - timing.followed
        if last_start < _LEAST_LAST_START:
            raise
        why = f"{error.brief}, and each event is followed for the horizon"
        window = window.until(last_start, why) if last_start >= DAY else Window(float(int(last_start) + 1), why)
    return window, run.flows()
