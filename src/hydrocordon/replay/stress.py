"""The replay's stress line: the front at a higher demand."""

from dataclasses import replace

from hydrocordon.assess.escapes import count_escapes
from hydrocordon.basics.errors import InputError
from hydrocordon.engine.hydraulics import simulate
from hydrocordon.model.design import Design
from hydrocordon.model.question import Timing
from hydrocordon.model.replay import ReplayOptions, Stress
from hydrocordon.model.study import Study
from hydrocordon.replay.plan import excused, make_scene
from hydrocordon.spread.events import Events

_STRESS = 1.3  # times the modelled demand: a warm day


def stress_test(study: Study, design: Design, options: ReplayOptions) -> Stress | None:
    """The front at a higher demand, under the replay's terms. None if the design promises no containment."""
    network, rig = study.network, make_scene(study, design, options).rig
    spared = {network.node_index[source.id]: excused(study, design, source) for source in design.sources}
    if not (promised := {source: its for source, its in spared.items() if its is not None}):
        return None
    terms = Timing(
        delay=rig.delay, horizon=rig.horizon, start_window=study.timing.start_window, demand_scale=(_STRESS,)
    )
    stressed = replace(study, timing=terms)
    try:
        flows = simulate(network, terms.start_window + terms.followed, terms.loadings[0])
    except InputError as error:
        return Stress(demand_scale=_STRESS, failure=str(error))
    events, escaped, exposed = count_escapes(Events(stressed, [flows]), design, promised)
    return Stress(demand_scale=_STRESS, events=events, escaped=escaped, consumers=network.node_names(exposed))
