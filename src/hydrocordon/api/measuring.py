"""The harm that events do, with a design's devices and without."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from hydrocordon.api.designing import ensemble_for
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import count, duration
from hydrocordon.epanet.window import run_window
from hydrocordon.model.contaminant import BWSN, Contaminant, named
from hydrocordon.model.design import Design
from hydrocordon.model.impact import Impact, SourceImpact
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Ids, Problem
from hydrocordon.model.saved import devices_of, find_devices, is_unedited, study_for
from hydrocordon.model.select import literal
from hydrocordon.model.study import Study, make_study
from hydrocordon.questions.route import solver_for
from hydrocordon.questions.solver import warnings_of

# What a design says of its events. Its sites and its budget no longer matter.
_KEPT = ("vulnerable", "protect", "delay", "horizon", "until", "start_step", "start_window", "demand_scale", "seed")
_KEPT += ("demand_noise", "weights", "likelihoods", "redundancy", "contaminant", "injection")  # type: ignore[assignment]


def impact(
    network: Network,
    design: Design | None = None,
    *,
    sensors: Ids | None = None,
    vulnerable: Ids | None = None,
    protect: Ids | None = None,
    contaminant: Contaminant | Literal["bwsn"] | None = None,
    injection: float | None = None,
    start_step: float | None = None,
    start_window: float | None = None,
    horizon: float | None = None,
    until: float | None = None,
    notice: float | None = None,
    demand_scale: Sequence[float] | None = None,
    weights: Mapping[str, float] | None = None,
    likelihoods: Mapping[str, float] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Impact:
    """Every measure of harm, for a design or for any `sensors`, beside the same with no devices.

    The other arguments are as in `Problem`, and default to the design's, but for the notice, which defaults to 0.
    A design with valves also gets a sample of events replayed in EPANET. `workers` and `executor` are as in `verify`.
    """
    given = {name: value for name, value in locals().items() if name in (*_KEPT, "notice") and value is not None}
    from hydrocordon.harm.scoring import by_source, describe, score
    from hydrocordon.harm.survey import Survey
    from hydrocordon.replay.valves import sample_valves

    if design is not None and sensors is not None:
        raise InputError("Give either a design or --sensors, not both.")
    ensemble, notices = ensemble_for(network, workers, executor), list[str]()
    design = design and _usable(network, design)
    devices = find_devices(network, sensors or (), ()) if design is None else devices_of(network, design)
    study, flows = run_window(make_study(network, _problem(network, design, given, notices)))
    substance = named(study.settings.contaminant) or BWSN
    with ensemble:
        survey, shuts = Survey(study, flows, ensemble), design and any(row.valves for row in design.playbook)
        scores = score(survey, devices.sensors, substance.measures)
        worst = {name: float(harm[survey.likelihood() > 0].max()) for name, harm in scores.harm.items()}
        valves = sample_valves(survey, design, substance, worst, ensemble) if design and shuts else None
    if valves:
        notices += _valve_notices(study, valves.failed)
    likelihood, detected = survey.likelihood(), scores.detected
    described = {name: describe(harm, likelihood, detected) for name, harm in scores.harm.items()}
    bare = {name: describe(harm, likelihood, np.zeros_like(detected)) for name, harm in scores.without.items()}
    means = (
        [
            dict(zip(table, row, strict=True))
            for row in np.transpose([by_source(survey, harm) for harm in table.values()]).tolist()
        ]
        for table in (scores.harm, scores.without)
    )
    rows = zip(network.node_names(study.sources), by_source(survey, detected).tolist(), *means, strict=True)
    return Impact(
        events=survey.count,
        detected=min(float(likelihood @ detected), 1.0),
        measures={name: found[0] for name, found in described.items()},
        without_devices={name: found[0] for name, found in bare.items()},
        valves=valves,
        sensors=network.node_names(devices.sensors),
        quality_step=float(survey.step),
        notices=tuple(
            dict.fromkeys([*notices, *network.notices, *study.notices, *warnings_of(study, flows), *survey.notices])
        ),
        network_name=network.name,
        network_hash=network.digest,
        settings=study.settings,
        distribution={name: found[1] for name, found in described.items()},
        distribution_without_devices={name: found[1] for name, found in bare.items()},
        sources=tuple(
            SourceImpact(id=name, detected=seen, measures=own, without_devices=none) for name, seen, own, none in rows
        ),
    )


def _usable(network: Network, design: Design) -> Design:
    if design.cost is None:
        raise InputError("The design is infeasible and has no devices, so it has no impact to give.")
    study = study_for(network, design)
    return design if is_unedited(study, design) else solver_for(study).evaluate(devices_of(network, design))


def _problem(network: Network, design: Design | None, given: dict[str, Any], notices: list[str]) -> Problem:
    own = design.settings if design else Problem()
    terms = {name: getattr(own, name) for name in _KEPT}
    # An option that is given also does away with those of the design that would contradict it.
    for name, others in {"horizon": ["until"], "until": ["horizon"], "contaminant": ["injection"]}.items():
        terms |= dict.fromkeys(others * (name in given))
    are_priorities = own.weights and not (own.measure or own.weights_are_people)
    if design and are_priorities and "weights" not in given:
        consumers = network.node_names(study_for(network, design).consumers)
        terms |= {"weights": None, "protect": own.protect or literal(consumers)}
    if "vulnerable" in given:
        terms["likelihoods"] = None
    if "until" in given and terms["start_window"] and terms["start_window"] > given["until"]:
        terms["start_window"] = None
    terms |= {"notice": 0.0} | given
    if terms["contaminant"] is None:
        share = " The design's --detection-limit does not apply to it." * (own.detection_limit is not None)
        notices.append(f"No --contaminant was given, so it is that of the Battle of the Water Sensor Networks.{share}")
    if own.notice and "notice" not in given:
        notices.append(f"The design assumed a notice of {duration(own.notice)}, and this 0. Give --notice to match it.")
    return replace(Problem(max_valves=0, measure="time"), **terms)


def _valve_notices(study: Study, failed: int) -> list[str]:
    too_soon = (
        f"Harm is counted only until the notice, {duration(study.question.notice)} after the alarm, and valves take "
        f"{duration(study.timing.delay)} to shut, so they save nothing. Give the --notice that a warning takes."
    )
    lost = f"EPANET could not finish {count(failed, 'sampled event')}. The valves' means leave those out."
    return [too_soon] * (study.question.notice <= study.timing.delay) + [lost] * bool(failed)
