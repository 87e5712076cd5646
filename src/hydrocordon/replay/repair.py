"""Design, replay, learn from what EPANET saw, and design again."""

import functools
from collections import defaultdict
from dataclasses import replace

from hydrocordon.basics.phrases import count, listing
from hydrocordon.basics.progress import tell
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.model.design import Design, Observation, with_replay
from hydrocordon.model.loading import Loading
from hydrocordon.model.replay import EventResult, Replay, ReplayOptions
from hydrocordon.model.study import Study
from hydrocordon.optimize.formulation import INTERRUPTED
from hydrocordon.questions.route import solver_for
from hydrocordon.questions.solver import Solver
from hydrocordon.questions.stopping import STOPPED_BY_USER, stopped
from hydrocordon.replay.judging import Trial, observe
from hydrocordon.replay.order import with_order
from hydrocordon.replay.plan import make_scene, make_trials, plan_trials
from hydrocordon.replay.rows import with_rows
from hydrocordon.replay.run import run_trials
from hydrocordon.replay.stress import stress_test
from hydrocordon.workers.ensemble import Ensemble

Key = tuple[str, float, float, int]  # source, start, demand scale, draw
_ROUNDS = 8
_NEIGHBOURS = 6  # further starts of a failing source to watch: what fails at one hour often fails at others


def design_until_it_holds(study: Study, options: ReplayOptions, ensemble: Ensemble) -> Design:
    """After Ctrl-C, the latest design is returned without a replay, and says so."""
    repair = _Repair(study, options, ensemble)
    try:
        return repair.run()
    except KeyboardInterrupt as stop:
        return repair.without_replay(stopped(repair.design, stop))


class _Repair:
    def __init__(self, study: Study, options: ReplayOptions, ensemble: Ensemble) -> None:
        self._options, self._ensemble = options, ensemble
        self._supply = SupplyCheck(study, ensemble)
        self._solver = solver_for(study, supply=self._supply)
        self._study = self._solver.study
        self._first = self.design = self._solver.design()
        self._failed: set[str] = set()  # the sources of events that the present design did not hold for

    def without_replay(self, design: Design) -> Design:
        design = replace(design, notices=(*design.notices, "It was not replayed in full. Check it with verify."))
        if not self._failed:
            return design
        reason = f"In EPANET, events from {listing(sorted(self._failed))} did not hold, and that was not yet mended."
        return replace(design, status="infeasible", reasons=(reason, *design.reasons))

    def run(self) -> Design:
        study, options, ensemble = self._study, self._options, self._ensemble
        seen: dict[Key, Observation] = {}
        watched: set[Key] = set()
        draw = 0
        for turn in range(_ROUNDS):
            design = self.design
            if design.cost is None or design.status == "infeasible":
                return design
            if {INTERRUPTED, STOPPED_BY_USER}.intersection(design.notices):
                return self.without_replay(design)
            notices: list[str] = []
            # New devices meet new starts, so that they never pass only on the events that they were fitted to.
            trials = {trial.key: trial for trial in plan_trials(study, design, options, notices, draw)}
            trials |= {trial.key: trial for trial in _trials(study, design, watched)}
            replay = run_trials(study, design, options, [trials[key] for key in sorted(trials)], ensemble, notices)
            self._failed = {result.source for result in replay.results if _has_failed(result)}
            lessons = {_key(result) for result in replay.results if _surprises(study, design, result)} - watched
            if not lessons or not self._solver.learns or turn == _ROUNDS - 1:
                break
            watched |= lessons
            fresh = _watch(study, design, options, ensemble, lessons, turn)
            if not fresh:
                break
            seen |= {_key(event): event for event in fresh}
            self._solver = solver_for(study, [seen[key] for key in sorted(seen)], supply=self._supply)
            self.design = self._solver.design(design)
            self._failed = set()
            draw += (self.design.sensors, self.design.valves) != (design.sensors, design.valves)
        return self._with_replay(replay, turn + 1)

    def _with_replay(self, replay: Replay, rounds: int) -> Design:
        design, solver = self.design, self._solver
        replay = with_rows(
            _with_given_up(replay, self._first, design), design, self._supply, lambda: solver, every=True
        )
        replay = with_order(replay, self._study, design, self._options, self._ensemble)
        return replace(
            with_replay(design, replace(replay, stress=stress_test(self._study, design))),
            reasons=() if replay.holds else (_why_not(solver, replay, rounds),),
            notices=(*design.notices, *replay.notices, *_what_changed(self._first, design)),
        )


def _has_failed(result: EventResult) -> bool:
    return result.outcome in ("leaked", "inconclusive") or result.late


def _key(result: EventResult | Observation) -> Key:
    return result.source, result.start, result.demand_scale, result.demand_draw


def _surprises(study: Study, design: Design, result: EventResult) -> bool:
    """A failure, or an event that the model detects and EPANET's plume, being diluted, does not."""
    if _has_failed(result):
        return True
    if result.alarm is not None:
        return False
    return study.must_detect and not any(unseen.source == result.source for unseen in design.undetectable)


def _trials(study: Study, design: Design, keys: set[Key]) -> list[Trial]:
    events = defaultdict(list)
    for source, start, scale, draw in sorted(keys):
        events[source].append((start, Loading(scale, study.timing.demand_noise * bool(draw), draw)))
    return [
        trial
        for source in design.sources  # also those that are now open: an event that failed is never left out
        if source.id in events
        for trial in make_trials(study, design, source, events[source.id])
    ]


def _watch(
    study: Study, design: Design, options: ReplayOptions, ensemble: Ensemble, keys: set[Key], draw: int
) -> list[Observation]:
    sources = sorted({key[0] for key in keys})
    starts = min(_NEIGHBOURS, 100 // len(sources))
    around = replace(options, sources=[f"id:{source}" for source in sources], starts=starts, at=None)
    trials = {trial.key: trial for trial in plan_trials(study, design, around, [], _ROUNDS + draw)}
    trials |= {trial.key: trial for trial in _trials(study, design, keys)}
    tasks = list(trials.values())
    found = []
    for done, (_, result) in enumerate(
        ensemble.run(functools.partial(observe, make_scene(study, design, options), study.timing.response), tasks)
    ):
        tell("Watching the failed events with nothing shut", done, len(tasks))
        if isinstance(result, Observation):  # one that cannot be watched stays a failure of the replay
            found.append(result)
    return found


def _with_given_up(replay: Replay, first: Design, last: Design) -> Replay:
    """An event is not contained just because the consumers whom it reaches were given up along the way."""
    given_up = set(last.unavoidable) - set(first.unavoidable) if last.baseline_risk is None else set()
    results = []
    for result in replay.results:
        if result.outcome == "contained" and (lost := sorted(given_up.intersection(result.exposed))):
            note = f"It reaches {listing(lost)}, whom the first design called protected, and no design can protect."
            result = replace(result, outcome="open", note=note)
        results.append(result)
    contained = sum(result.outcome == "contained" for result in results)
    return replace(replay, results=tuple(results), contained=contained, open=replay.open + replay.contained - contained)


def _why_not(solver: Solver, replay: Replay, rounds: int) -> str:
    failures = [result for result in replay.results if result.outcome in ("leaked", "inconclusive")]
    if not failures:
        late = listing(dict.fromkeys(result.source for result in replay.results if result.late))
        return f"In EPANET, events from {late} miss --max-detection-time. Raise it, or give a --detection-limit."
    sources = listing(dict.fromkeys(result.source for result in failures))
    if not solver.learns:
        return (
            f"Events from {sources} do not hold, because the paper's cases know neither travel times nor reversing "
            "flows. Drop --paper-case to design for the real flows."
        )
    if not replay.leaked:
        return f"Events from {sources} are inconclusive: {failures[0].note}. Check the model at that time and place."
    return (
        f"Events from {sources} still leak after {count(rounds, 'round')} of learning from EPANET. "
        "Try a larger --margin, or sensor sites nearer those sources."
    )


def _what_changed(first: Design, last: Design) -> list[str]:
    if not last.observations:
        return []
    sources = listing(dict.fromkeys(seen.source for seen in last.observations))
    changes = [f"EPANET disagreed with the model on events from {sources}, so the design was solved again with them."]
    if lost := sorted(set(last.unavoidable) - set(first.unavoidable)):
        changes.append(f"In EPANET these consumers are reached too soon for any design as well: {listing(lost)}.")
    return changes
