"""The replay's stress line: the model at a higher demand."""

import math
from dataclasses import replace

from hydrocordon.basics.errors import InputError
from hydrocordon.checks.escapes import count_escapes
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.design import Design
from hydrocordon.model.replay import Stress
from hydrocordon.model.study import Study
from hydrocordon.replay.plan import excused
from hydrocordon.spread.events import Events

_STRESS = 1.3  # times the modelled demand: a warm day


def stress_test(study: Study, design: Design) -> Stress | None:
    """On the design's own terms, but for the demand and the margin. None if it promises no containment."""
    network = study.network
    spared = {network.node_index[source.id]: excused(study, design, source) for source in design.sources}
    if not (promised := {source: nodes for source, nodes in spared.items() if nodes is not None}):
        return None
    terms = replace(study.timing, margin=0.0, max_detection_time=math.inf, demand_scale=(_STRESS,), demand_noise=0.0)
    stressed = replace(study, timing=terms)
    try:
        flows = simulate(network, terms.start_window + terms.followed, terms.loadings[0])
    except InputError as error:
        return Stress(demand_scale=_STRESS, failure=str(error))
    events, escaped, exposed = count_escapes(Events(stressed, [flows]), design, promised)
    return Stress(demand_scale=_STRESS, events=events, escaped=escaped, consumers=network.node_names(exposed))
