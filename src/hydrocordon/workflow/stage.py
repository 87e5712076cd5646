"""The timed model's groundwork: flows, events and what is unavoidable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from hydrocordon.assess.cordons import assess
from hydrocordon.assess.unavoidable import Unavoidable, find_unavoidable
from hydrocordon.engine.hydraulics import simulate
from hydrocordon.engine.window import find_window
from hydrocordon.model.design import Design, Observation
from hydrocordon.model.loading import Loading
from hydrocordon.model.network import Flows, Mask, Network
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import Outcome
from hydrocordon.spread.events import Events
from hydrocordon.workflow.results import blank_design, with_assessment, with_limits, with_proof

_latest: WeakKeyDictionary[Network, tuple[object, list[Flows]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Stage:
    """All that is known before any device is chosen."""

    events: Events
    limits: Unavoidable
    blank: Design

    @property
    def protected(self) -> Mask:
        return self.events.study.consumers & ~self.limits.consumers

    def assessed(self, devices: Devices) -> Design:
        return with_assessment(self.blank, self.events, devices, assess(self.events, devices, self.protected))

    def proved(self, outcome: Outcome) -> Design:
        if outcome.devices is None:
            raise RuntimeError("The optimiser found no design, although the independent check knows one.")
        return with_proof(self.assessed(outcome.devices), outcome)


def with_window(study: Study) -> Study:
    """The study with its default window written out. Only the hydraulics can tell how long that is."""
    if study.problem.start_window is not None or study.network.model is None:
        return study
    window, flows = find_window(study)
    problem = replace(study.problem, start_window=float(window.length))
    study = replace(study, problem=problem, window_cut_short=window.cut_short)
    _latest[study.network] = _needs(study), flows
    return study


def _needs(study: Study) -> tuple[float, tuple[Loading, ...]]:
    return (study.starts - 1) * study.start_step + study.followed, study.loadings


def run_loadings(study: Study) -> list[Flows]:
    """A network's latest flows are kept while it lives, since a report follows its design."""
    network, (until, loadings) = study.network, _needs(study)
    known, flows = _latest.get(network, (None, []))
    if known != (until, loadings):
        flows = [simulate(network, until, loading) for loading in loadings]
        _latest[network] = (until, loadings), flows
    return flows


def set_stage(study: Study, loadings: Sequence[Flows], observations: Sequence[Observation] = ()) -> Stage:
    events = Events(study, loadings, observations)
    limits = find_unavoidable(events)
    return Stage(events, limits, with_limits(blank_design(study, loadings), events, limits))
