"""The replay's stress line: the model at a higher demand."""

import math
from dataclasses import replace

from hydrocordon.basics.errors import InputError
from hydrocordon.checks.escapes import count_escapes
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.model.design import Design
from hydrocordon.model.replay import Stress
from hydrocordon.model.study import Study
from hydrocordon.replay.plan import excused_consumers
from hydrocordon.spread.events import Events

_STRESS = 1.3  # times the modelled demand: a warm day


def stress_test(study: Study, design: Design) -> Stress | None:
    """Count the events that escape at a higher demand and with no margin. None if no containment is promised."""
    network = study.network
    promised = {}  # by source: its excused consumers
    for source in design.sources:
        excused = excused_consumers(study, design, source)
        if excused is not None:
            promised[network.node_index[source.id]] = excused
    if not promised:
        return None
    timing = replace(study.timing, margin=0.0, max_detection_time=math.inf, demand_scale=(_STRESS,), demand_noise=0.0)
    stressed = replace(study, timing=timing)
    try:
        flows = simulate(network, timing.start_window + timing.followed, timing.loadings[0])
    except InputError as error:
        return Stress(demand_scale=_STRESS, failure=str(error))
    events, escaped, exposed = count_escapes(Events(stressed, [flows]), design, promised)
    return Stress(demand_scale=_STRESS, events=events, escaped=escaped, consumers=network.node_names(exposed))
