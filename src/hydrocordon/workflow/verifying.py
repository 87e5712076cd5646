"""Replaying a design in EPANET."""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from hydrocordon.engine.hydraulics import simulate
from hydrocordon.formats.text import PathLike
from hydrocordon.model.design import Design
from hydrocordon.model.errors import InputError
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Problem
from hydrocordon.model.progress import tell
from hydrocordon.model.replay import EventResult, Replay, ReplayOptions, Stress, Underestimate
from hydrocordon.model.select import literal
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.model.words import count, listing
from hydrocordon.replay.ensemble import Crash, Ensemble
from hydrocordon.replay.journal import Journal
from hydrocordon.replay.judging import Trial, failed, judge
from hydrocordon.replay.plan import excused, make_scene, plan_trials
from hydrocordon.workflow.evaluating import evaluate
from hydrocordon.workflow.fitting import is_unedited, problem_hash, study_for

_STRESS = 1.3  # times the modelled demand: a warm day


def verify(
    network: Network,
    design: Design,
    options: ReplayOptions | None = None,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    resume_in: PathLike | None = None,
) -> Replay:
    """Carry a tracer through the design in EPANET, following its playbook.

    Events run on `executor`, or on `workers` processes (default: one for each core; 1 stays in this process).
    Finished events are kept in the folder `resume_in`, and a later call does not run them again.
    """
    options = options or ReplayOptions()
    check_replayable(network, workers, executor)
    if design.cost is None:
        raise InputError("The design is infeasible and has no devices, so there is nothing to replay.")
    study = study_for(network, design, options.allow_other_network)
    notices = [] if design.network_hash == network.digest else [f"The design was made for {design.network_name}."]
    if not is_unedited(study, design):
        fresh = evaluate(network, design.settings, sensors=literal(design.sensors), valves=literal(design.valves))
        notices += ["The devices were edited, so their playbook was worked out afresh.", *fresh.reasons[:10]]
        # It is still held to what it promised.
        promised = design if design.sources else replace(fresh, unavoidable=design.unavoidable)
        design = replace(promised, playbook=fresh.playbook)
    trials = plan_trials(study, design, options, notices)
    with Ensemble(executor, workers) as ensemble:
        replay = run_trials(study, design, options, trials, ensemble, notices, resume_in)
    return replace(replay, stress=stress_test(study, design, options))


def stress_test(study: Study, design: Design, options: ReplayOptions) -> Stress | None:
    """The front at a higher demand, under the replay's terms. None if the design promises no containment."""
    from hydrocordon.assess.escapes import count_escapes
    from hydrocordon.spread.events import Events

    network, rig = study.network, make_scene(study, design, options).rig
    spared = {network.node_index[source.id]: excused(study, design, source) for source in design.sources}
    if not (promised := {source: its for source, its in spared.items() if its is not None}):
        return None
    terms = Problem(
        delay=rig.delay,
        horizon=rig.horizon,
        start_window=study.window,
        demand_scale=(_STRESS,),
        redundancy=study.problem.redundancy,
    )
    stressed = replace(study, problem=terms)
    try:
        flows = simulate(network, stressed.window + stressed.followed, stressed.loadings[0])
    except InputError as error:
        return Stress(demand_scale=_STRESS, failure=str(error))
    events, escaped, exposed = count_escapes(Events(stressed, [flows]), design, promised)
    return Stress(demand_scale=_STRESS, events=events, escaped=escaped, consumers=network.node_names(exposed))


def _underestimates(study: Study, design: Design, results: Iterable[EventResult]) -> tuple[Underestimate, ...]:
    index, worst = study.network.node_index, dict[str, Underestimate]()
    estimates = {source.id: source.risk or 0.0 for source in design.sources}
    for result in results:
        measured = float(study.weight[[index[node] for node in result.exposed]].sum())
        most = worst[result.source].measured if result.source in worst else estimates[result.source]
        if result.outcome == "open" and measured > most + SAME_RISK:
            worst[result.source] = Underestimate(
                source=result.source, start=result.start, estimate=estimates[result.source], measured=measured
            )
    return tuple(sorted(worst.values(), key=lambda its: its.estimate - its.measured))


def check_replayable(network: Network, workers: int | None, executor: Executor | None) -> None:
    if network.model is None:
        raise InputError(f"{network.name} is a list of links, which EPANET cannot replay. Use an EPANET model.")
    if workers is not None and (executor is not None or workers < 1):
        raise InputError("--workers must be 1 or more, and does not apply to a cluster or executor of your own.")


def _alarm(result: EventResult) -> float:
    return math.inf if result.alarm is None else result.alarm


def run_trials(
    study: Study,
    design: Design,
    options: ReplayOptions,
    trials: Sequence[Trial],
    ensemble: Ensemble,
    notices: Sequence[str],
    resume_in: PathLike | None = None,
) -> Replay:
    scene = make_scene(study, design, options)
    results: dict[int, EventResult] = {}
    journal = None if resume_in is None else Journal(Path(resume_in), scene)
    if journal:
        wanted = {journal.key(trial): position for position, trial in enumerate(trials)}
        results = {wanted[key]: result for key, result in journal.read() if key in wanted}
    resumed = len(results)
    left = [position for position in range(len(trials)) if position not in results]
    tell("Replaying in EPANET", resumed, len(trials))
    for at, result in ensemble.run(functools.partial(judge, scene), [trials[position] for position in left]):
        trial = trials[left[at]]
        if isinstance(result, Crash):  # not kept, so that a resumed run tries it again
            result = failed(scene, trial, result.why)
        elif journal:
            journal.add(trial, result)
        results[left[at]] = result
        tell("Replaying in EPANET", len(results), len(trials))
    ordered = tuple(results[position] for position in range(len(trials)))
    outcomes = Counter(result.outcome for result in results.values())
    notes = [*notices, *ensemble.notices]
    if resumed:
        notes.append(f"Resumed: {count(resumed, 'event')} had been replayed already.")
    if scene.rig.failures:
        notes.append(f"In every event the first {count(scene.rig.failures, 'sensor')} to see the tracer stayed silent.")
    if silent := [result.source for result in results.values() if result.outcome == "contained" and not result.sensor]:
        notes.append(
            f"{count(len(silent), 'event')} raised no alarm but reached no protected consumer within the horizon, "
            f"from {listing(sorted(set(silent)))}."
        )
    deadline = study.deadline + options.quality_step
    if late := [result.source for result in results.values() if _alarm(result) > deadline]:
        notes.append(
            f"{count(len(late), 'event')} raised no alarm by --max-detection-time, from {listing(sorted(set(late)))}."
        )
    return Replay(
        events=len(results),
        contained=outcomes["contained"],
        leaked=outcomes["leaked"],
        inconclusive=outcomes["inconclusive"],
        open=outcomes["open"],
        network_hash=study.network.digest,
        problem_hash=problem_hash(design),
        sensors=design.sensors,
        valves=design.valves,
        delay=scene.rig.delay,
        detection_limit=scene.rig.detection_limit,
        quality_step=float(scene.rig.quality_step),
        notices=tuple(notes),
        results=ordered,
        underestimates=_underestimates(study, design, ordered),
    )
