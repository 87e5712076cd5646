"""Running a replay's events, and summing up what they showed."""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from hydrocordon.basics.phrases import count, listing
from hydrocordon.basics.progress import tell
from hydrocordon.formats.text import PathLike
from hydrocordon.model.design import Design
from hydrocordon.model.replay import EventResult, Replay, ReplayOptions, Underestimate
from hydrocordon.model.saved import problem_hash
from hydrocordon.model.study import SAME_RISK, Study
from hydrocordon.replay.journal import Journal
from hydrocordon.replay.judging import Trial, failed, judge
from hydrocordon.replay.plan import make_scene, replayed_dose
from hydrocordon.workers.ensemble import Crash, Ensemble


def _underestimates(study: Study, design: Design, results: Iterable[EventResult]) -> tuple[Underestimate, ...]:
    index, worst = study.network.node_index, dict[str, Underestimate]()
    estimates = {source.id: source.risk for source in design.sources if source.risk is not None}
    compared = not study.question.detects_all and not study.question.measure
    for result in (result for result in results if result.outcome == "open" and compared):
        drinking = _alarm(result) + study.question.notice
        measured = float(study.weight[[index[node] for node, time in result.exposed.items() if time <= drinking]].sum())
        most = worst[result.source].measured if result.source in worst else estimates[result.source]
        if measured > most + SAME_RISK:
            worst[result.source] = Underestimate(
                source=result.source, start=result.start, estimate=estimates[result.source], measured=measured
            )
    return tuple(sorted(worst.values(), key=lambda low: low.estimate - low.measured))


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
    return Replay(
        events=len(results),
        contained=outcomes["contained"],
        leaked=outcomes["leaked"],
        inconclusive=outcomes["inconclusive"],
        open=outcomes["open"],
        late=sum(result.late for result in ordered),
        network_hash=study.network.digest,
        problem_hash=problem_hash(design),
        sensors=design.sensors,
        valves=design.valves,
        delay=scene.rig.delay,
        detection_limit=scene.rig.detection_limit,
        quality_step=float(scene.rig.quality_step),
        injection=scene.rig.injection if scene.rig.injection < math.inf else None,
        contaminant=replayed_dose(study, options)[1],
        notices=tuple(notes),
        results=ordered,
        underestimates=_underestimates(study, design, ordered),
    )
