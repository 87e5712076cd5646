"""Putting a Design together from the assessment. No figure in it comes from the optimiser but the bound."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hydrocordon.assess.checkup import check_up
from hydrocordon.assess.cordons import Assessment
from hydrocordon.assess.playbook import make_playbook
from hydrocordon.assess.unavoidable import Unavoidable
from hydrocordon.model.design import Design
from hydrocordon.model.loading import describe
from hydrocordon.model.money import SAME_COST
from hydrocordon.model.network import Flows, mask_of
from hydrocordon.model.prices import Devices
from hydrocordon.model.problem import has_budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import RISK_PROVED, Outcome
from hydrocordon.spread.events import Events


def blank_design(study: Study, loadings: Sequence[Flows]) -> Design:
    """What every outcome says: the question, and what was assumed. It is infeasible until shown otherwise."""
    network = study.network
    return Design(
        status="infeasible",
        network_name=network.name,
        network_hash=network.digest,
        consumers=int(study.consumers.sum()),
        window_cut_short=study.window_cut_short,
        settings=study.problem,
        notices=tuple(dict.fromkeys([*network.notices, *study.notices, *_warnings(study, loadings)])),
    )


def _warnings(study: Study, loadings: Sequence[Flows]) -> Iterator[str]:
    network, paper = study.network, study.problem.paper_case
    said: set[str] = set()
    for loading, flows in zip(study.loadings, loadings, strict=True):
        under = describe(loading.scale, loading.draw)
        for finding in check_up(network, flows, mask_of(study.sources, network.nodes), study.consumers):
            if finding.kind == "reversing" and paper:
                yield (
                    f"Flow reverses in {len(finding.ids):,} links, and the paper's cases know only time 0, so "
                    "this design may leak. Check it with verify, or drop --paper-case."
                )
            elif finding.kind != "reversing" and finding.message not in said:
                yield f"With {under}: {finding.message}" if under else finding.message
            said.add(finding.message)
    if network.model is None and not paper and not network.volume.any():
        yield (
            f"{network.name} gives no travel times, so contaminant is taken to arrive everywhere at once. "
            "Add a travel_time to each link, or count hops with --paper-case."
        )


def with_limits(design: Design, events: Events, limits: Unavoidable) -> Design:
    return replace(
        design,
        unavoidable=events.study.network.node_names(limits.consumers),
        exposures=limits.exposures,
        undetectable=limits.undetectable,
        observations=events.observations,
    )


def with_devices(design: Design, study: Study, devices: Devices) -> Design:
    network = study.network
    sensors, valves = network.node_names(devices.sensors), network.link_names(devices.valves)
    return replace(design, cost=study.cost(devices), sensors=sensors, valves=valves)


def with_assessment(design: Design, events: Events, devices: Devices, assessment: Assessment) -> Design:
    study, network, segments = events.study, events.study.network, assessment.segments
    used = sorted({segment for source in assessment.sources for segment in source.segments})
    position = {segment: at for at, segment in enumerate(used)}
    order = np.argsort(segments.of, kind="stable")
    first = np.searchsorted(segments.of[order], np.arange(segments.count + 1))
    changes: dict[str, Any] = {}
    if has_budget(study.problem):
        changes["baseline_risk"] = study.risk(np.array([events.reach_weight(s) for s in study.sources.tolist()]))
    return replace(
        with_devices(design, study, devices),
        status="infeasible" if assessment.faults else "feasible",
        reasons=assessment.faults,
        risk=min(assessment.risk, 1.0),
        exposed=network.node_names(assessment.exposed),
        sources=tuple(
            replace(source, segments=tuple(position[segment] for segment in source.segments))
            for source in assessment.sources
        ),
        segments=tuple(network.node_names(order[first[segment] : first[segment + 1]]) for segment in used),
        playbook=make_playbook(study, devices, segments, assessment.sources),
        **changes,
    )


def with_proof(design: Design, outcome: Outcome) -> Design:
    """A design is optimal only if the assessed value meets the optimiser's bound."""
    if design.reasons:
        raise RuntimeError(f"The optimiser's design failed the independent check: {' '.join(design.reasons[:3])}")
    budgeted = has_budget(design.settings)
    value = (design.risk if budgeted else design.cost) or 0.0
    slack = RISK_PROVED if budgeted else SAME_COST * value
    if outcome.bound > value + slack:
        raise RuntimeError(f"The optimiser's bound {outcome.bound} is above its own design's value {value}.")
    met = value <= outcome.bound + slack
    bound = value if met else max(outcome.bound, 0.0)
    return replace(
        design,
        status="optimal" if outcome.proved and met else "feasible",
        bound=bound,
        gap=(value - bound) / value if value else 0.0,
        notices=(*design.notices, *outcome.notices),
    )
