"""The harm that events do, with a design's devices and without."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hydrocordon.api.designing import ensemble_for
from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.phrases import count, duration
from hydrocordon.epanet.window import run_window
from hydrocordon.model.contaminant import BWSN, Contaminant, as_contaminant
from hydrocordon.model.design import Design
from hydrocordon.model.impact import Impact, SourceImpact, Statistics, ValveSample
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Ids, Problem
from hydrocordon.model.saved import devices_of, find_devices, is_unedited, study_for
from hydrocordon.model.select import literal_ids
from hydrocordon.model.study import Study, make_study
from hydrocordon.questions.route import solver_for
from hydrocordon.questions.solver import doubts_about_model
from hydrocordon.workers.ensemble import Ensemble

if TYPE_CHECKING:
    from hydrocordon.harm.scoring import Scores
    from hydrocordon.harm.survey import Survey

# What a design says of its events. Its sites and its budget no longer matter.
_EVENT_SETTINGS = (
    "vulnerable",
    "protect",
    "delay",
    "horizon",
    "until",
    "start_step",
    "start_window",
    "demand_scale",
    "seed",
    "demand_noise",
    "weights",
    "likelihoods",
    "redundancy",
    "confirm",
    "contaminant",
    "injection",
)
# An option that is given also does away with the design's setting that would contradict it.
_DISPLACES = {"horizon": "until", "until": "horizon", "contaminant": "injection", "vulnerable": "likelihoods"}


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
    confirm: int | None = None,
) -> Impact:
    """Work out the harm that events do with a design or with any sensors, beside the same with no devices.

    A design with valves also gets a sample of its events replayed in EPANET, to show what the valves save.
    The arguments from `vulnerable` to `seed` are as in `Problem`. They default to the design's, but for `notice`.

    Args:
        network: An EPANET model, from `read_network`.
        design: The design to measure. Give this or `sensors`, or neither for no devices.
        sensors: The nodes with a sensor: a list of ids, or one string with commas.
        vulnerable: The nodes where contaminant may enter.
        protect: The consumers whose harm is counted.
        contaminant: A `Contaminant`, or "bwsn" for that of the Battle of the Water Sensor Networks, which is used
            if the design has none either.
        injection: How long the injection lasts, in seconds, in place of the contaminant's own.
        start_step: Seconds between the starts of events.
        start_window: Events start throughout this many seconds.
        horizon: How long each event is followed, in seconds.
        until: The model time in seconds at which every event ends, in place of `horizon`.
        notice: Seconds from an alarm until nobody drinks. The default is 0, whatever the design assumed.
        demand_scale: Factors on all demands. Events are followed under each.
        weights: Populations by node id, for the measure `people`.
        likelihoods: How likely each source is, by node id.
        seed: The seed of whatever is sampled.
        workers, executor: Where events run, as in `verify`.
        confirm: How many sensors must alarm before anything is done. The default is the design's, or 1.

    Returns:
        An `Impact`, with the statistics of every measure.

    Raises:
        InputError: If an argument is wrong, or the design has no devices or was made for another network.
    """
    from hydrocordon.harm.scoring import score
    from hydrocordon.harm.survey import Survey

    if design is not None and sensors is not None:
        raise InputError("Give either a design or --sensors, not both.")
    ensemble = ensemble_for(network, workers, executor)
    if design is None:
        devices = find_devices(network, sensors or (), ())
    else:
        design = _with_current_playbook(network, design)
        devices = devices_of(network, design)
    options = {
        "vulnerable": vulnerable,
        "protect": protect,
        "contaminant": contaminant,
        "injection": injection,
        "start_step": start_step,
        "start_window": start_window,
        "horizon": horizon,
        "until": until,
        "notice": notice,
        "demand_scale": demand_scale,
        "weights": weights,
        "likelihoods": likelihoods,
        "seed": seed,
        "confirm": confirm,
    }
    given = {name: value for name, value in options.items() if value is not None}
    notices: list[str] = []
    problem = _impact_problem(network, design, given, notices)
    study, flows = run_window(make_study(network, problem))

    substance = as_contaminant(study.settings.contaminant) or BWSN
    with ensemble:
        survey = Survey(study, flows, ensemble)
        scores = score(survey, devices.sensors, substance.measures)
        valves = _valve_sample(survey, scores, design, substance, ensemble)
    if valves:
        notices += _valve_notices(study, valves.failed)
    notices += [*network.notices, *study.notices, *doubts_about_model(study, flows), *survey.notices]

    likelihood = survey.likelihood()
    statistics, distribution = _summarise(scores.harm, likelihood, scores.detected)
    bare_statistics, bare_distribution = _summarise(scores.without, likelihood, np.zeros_like(scores.detected))
    return Impact(
        events=survey.count,
        detected=min(float(likelihood @ scores.detected), 1.0),
        measures=statistics,
        without_devices=bare_statistics,
        valves=valves,
        sensors=network.node_names(devices.sensors),
        quality_step=float(survey.step),
        notices=tuple(dict.fromkeys(notices)),
        network_name=network.name,
        network_hash=network.digest,
        settings=study.settings,
        distribution=distribution,
        distribution_without_devices=bare_distribution,
        sources=_source_impacts(survey, scores),
    )


def _with_current_playbook(network: Network, design: Design) -> Design:
    """The design, assessed again if its devices were edited."""
    if design.cost is None:
        raise InputError("The design is infeasible and has no devices, so it has no impact to give.")
    study = study_for(network, design)
    if is_unedited(study, design):
        return design
    return solver_for(study).evaluate(devices_of(network, design))


def _impact_problem(network: Network, design: Design | None, given: dict[str, Any], notices: list[str]) -> Problem:
    """The design's events, with the `given` options in place of its own, as a problem of sensors alone."""
    designed = design.settings if design else Problem()
    settings = {name: getattr(designed, name) for name in _EVENT_SETTINGS}
    for name, displaced in _DISPLACES.items():
        if name in given:
            settings[displaced] = None
    if "until" in given and settings["start_window"] and settings["start_window"] > given["until"]:
        settings["start_window"] = None
    # Here weights are populations, so priorities are dropped. The consumers that they made remain.
    weights_are_priorities = designed.weights and not (designed.measure or designed.weights_are_people)
    if design and weights_are_priorities and "weights" not in given:
        consumers = network.node_names(study_for(network, design).consumers)
        settings["weights"] = None
        settings["protect"] = designed.protect or literal_ids(consumers)
    settings["notice"] = 0.0
    settings.update(given)

    if settings["contaminant"] is None:
        message = "No --contaminant was given, so it is that of the Battle of the Water Sensor Networks."
        if designed.detection_limit is not None:
            message += " The design's --detection-limit does not apply to it."
        notices.append(message)
    if designed.notice and "notice" not in given:
        notices.append(
            f"The design assumed a notice of {duration(designed.notice)}, and this 0. Give --notice to match it."
        )
    return replace(Problem(max_valves=0, measure="time"), **settings)


def _valve_sample(
    survey: "Survey", scores: "Scores", design: Design | None, contaminant: Contaminant, ensemble: Ensemble
) -> ValveSample | None:
    """What the design's valves save in sampled events. None if no alarm shuts a valve."""
    from hydrocordon.replay.valves import sample_valves

    if design is None or not any(row.valves for row in design.playbook):
        return None
    possible = survey.likelihood() > 0
    worst = {measure: float(harm[possible].max()) for measure, harm in scores.harm.items()}
    return sample_valves(survey, design, contaminant, worst, ensemble)


def _valve_notices(study: Study, failed: int) -> list[str]:
    notices = []
    if study.question.notice <= study.timing.delay:
        notices.append(
            f"Harm is counted only until the notice, {duration(study.question.notice)} after the alarm, and valves "
            f"take {duration(study.timing.delay)} to shut, so they save nothing. "
            "Give the --notice that a warning takes."
        )
    if failed:
        notices.append(f"EPANET could not finish {count(failed, 'sampled event')}. The valves' means leave those out.")
    return notices


def _summarise(
    harms: Mapping[str, Floats], likelihood: Floats, detected: Mask
) -> tuple[dict[str, Statistics], dict[str, tuple[float, ...]]]:
    """The statistics and the distribution of each measure, from its value in every event."""
    from hydrocordon.harm.scoring import describe

    statistics = {}
    distribution = {}
    for measure, harm in harms.items():
        statistics[measure], distribution[measure] = describe(harm, likelihood, detected)
    return statistics, distribution


def _source_impacts(survey: "Survey", scores: "Scores") -> tuple[SourceImpact, ...]:
    from hydrocordon.harm.scoring import by_source

    detected = by_source(survey, scores.detected).tolist()
    with_sensors = {measure: by_source(survey, harm).tolist() for measure, harm in scores.harm.items()}
    without = {measure: by_source(survey, harm).tolist() for measure, harm in scores.without.items()}
    names = survey.study.network.node_names(survey.study.sources)
    return tuple(
        SourceImpact(
            id=name,
            detected=detected[source],
            measures={measure: means[source] for measure, means in with_sensors.items()},
            without_devices={measure: means[source] for measure, means in without.items()},
        )
        for source, name in enumerate(names)
    )
