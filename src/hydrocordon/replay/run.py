"""Running a replay's events, and summing up what they showed."""

import functools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from hydrocordon.basics.phrases import count, listing
from hydrocordon.basics.progress import tell
from hydrocordon.formats.text import PathLike
from hydrocordon.model.design import Design
from hydrocordon.model.replay import EventResult, Replay, ReplayOptions, Underestimate
from hydrocordon.model.saved import problem_hash
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.replay.journal import Journal
from hydrocordon.replay.judging import inconclusive, judge
from hydrocordon.replay.plan import make_scene, replayed_dose, stuck_valves, with_single_barriers_named
from hydrocordon.replay.trial import ReplayTrial, Scene
from hydrocordon.workers.ensemble import Crash, Ensemble


def run_trials(
    study: Study,
    design: Design,
    options: ReplayOptions,
    trials: Sequence[ReplayTrial],
    ensemble: Ensemble,
    notices: Sequence[str],
    resume_in: PathLike | None = None,
    on_result: Callable[[EventResult], None] = lambda result: None,
) -> Replay:
    """Replay the trials and sum them up. Results are kept in the folder `resume_in`, and not worked out twice."""
    scene = make_scene(study, design, options)
    journal = None if resume_in is None else Journal(Path(resume_in), scene)
    results, resumed = _judge_all(scene, trials, ensemble, journal, on_result)
    results = tuple(with_single_barriers_named(design, result) for result in results)
    outcomes = Counter(result.outcome for result in results)
    setup = scene.setup
    _, contaminant = replayed_dose(study, options)
    return Replay(
        events=len(results),
        contained=outcomes["contained"],
        leaked=outcomes["leaked"],
        inconclusive=outcomes["inconclusive"],
        open=outcomes["open"],
        late=sum(result.late for result in results),
        network_hash=study.network.digest,
        problem_hash=problem_hash(design),
        sensors=design.sensors,
        valves=design.valves,
        delay=setup.delay,
        detection_limit=setup.detection_limit,
        quality_step=float(setup.quality_step),
        injection=setup.injection if setup.injection < math.inf else None,
        contaminant=contaminant,
        confirm=setup.confirm,
        stuck=stuck_valves(study, design, options),
        notices=(*notices, *ensemble.notices, *_notices(results, resumed, setup.failures)),
        results=results,
        underestimates=_underestimates(study, design, results),
    )


def _judge_all(
    scene: Scene,
    trials: Sequence[ReplayTrial],
    ensemble: Ensemble,
    journal: Journal | None,
    on_result: Callable[[EventResult], None],
) -> tuple[tuple[EventResult, ...], int]:
    """The result of each trial, and how many of them came from the journal."""
    results: dict[int, EventResult] = {}  # by position in `trials`
    if journal:
        wanted = {journal.key(trial): position for position, trial in enumerate(trials)}
        results = {wanted[key]: result for key, result in journal.read() if key in wanted}
    resumed = len(results)
    left = [position for position in range(len(trials)) if position not in results]
    tell("Replaying in EPANET", resumed, len(trials))
    for task, result in ensemble.run(functools.partial(judge, scene), [trials[position] for position in left]):
        position = left[task]
        if isinstance(result, Crash):  # not kept, so that a resumed run tries it again
            result = inconclusive(scene, trials[position], result.why)
        elif journal:
            journal.add(trials[position], result)
        results[position] = result
        on_result(result)
        tell("Replaying in EPANET", len(results), len(trials))
    return tuple(results[position] for position in range(len(trials))), resumed


def _notices(results: Iterable[EventResult], resumed: int, sensor_failures: int) -> Iterator[str]:
    if resumed:
        yield f"Resumed: {count(resumed, 'event')} had been replayed already."
    if sensor_failures:
        yield f"In every event the first {count(sensor_failures, 'sensor')} to see the tracer stayed silent."
    silent = [result.source for result in results if result.outcome == "contained" and not result.sensor]
    if silent:
        yield (
            f"{count(len(silent), 'event')} raised no alarm but reached no protected consumer within the horizon, "
            f"from {listing(sorted(set(silent)))}."
        )


def _underestimates(study: Study, design: Design, results: Iterable[EventResult]) -> tuple[Underestimate, ...]:
    """For each open source, the event that most exceeded the design's estimate of its risk. The largest come first."""
    if study.question.detects_all or study.question.measure:
        return ()
    estimates = {source.id: source.risk for source in design.sources if source.risk is not None}
    worst: dict[str, Underestimate] = {}
    for result in results:
        if result.outcome != "open":
            continue
        source = result.source
        measured = _measured_risk(study, result)
        most = worst[source].measured if source in worst else estimates[source]
        if measured > most + SAME_RISK:
            worst[source] = Underestimate(
                source=source, start=result.start, estimate=estimates[source], measured=measured
            )
    return tuple(sorted(worst.values(), key=lambda low: low.estimate - low.measured))


def _measured_risk(study: Study, result: EventResult) -> float:
    """The weight of the consumers whom an event reached before they were told not to drink."""
    drinking_stops = math.inf if result.alarm is None else result.alarm + study.question.notice
    drinkers = [study.network.node_index[node] for node, time in result.exposed.items() if time <= drinking_stops]
    return float(study.weight[drinkers].sum())
