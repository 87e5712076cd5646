"""Design, replay, learn from what EPANET saw, and design again."""

import functools
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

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
from hydrocordon.replay.judging import FAILING_OUTCOMES, observe
from hydrocordon.replay.order import with_order
from hydrocordon.replay.plan import in_order, make_scene, make_trials, plan_trials, without_repeats
from hydrocordon.replay.rows import with_rows
from hydrocordon.replay.run import run_trials
from hydrocordon.replay.stress import stress_test
from hydrocordon.replay.stuck import with_each_valve_stuck
from hydrocordon.replay.trial import ReplayTrial
from hydrocordon.workers.ensemble import Ensemble

_ROUNDS = 8  # replays, after which a design that still fails is returned as such
_NEIGHBOURS = 6  # further starts of a failing source to observe: what fails at one hour often fails at others
_MOST_NEIGHBOURS = 100  # of all failing sources together


class _EventKey(NamedTuple):
    """An event as results and observations name it."""

    source: str
    start: float
    demand_scale: float
    demand_draw: int


def design_until_it_holds(study: Study, options: ReplayOptions, ensemble: Ensemble) -> Design:
    """Design and replay in turn, until the replay holds or has nothing more to teach.

    After Ctrl-C, the latest design is returned without a replay, and says so.
    """
    repair = _Repair(study, options, ensemble)
    try:
        return repair.run()
    except KeyboardInterrupt as stop:
        return repair.without_replay(stopped(repair.design, stop))


class _Repair:
    """The rounds of designing and replaying. `design` is always the latest."""

    def __init__(self, study: Study, options: ReplayOptions, ensemble: Ensemble) -> None:
        self._options = options
        self._ensemble = ensemble
        self._supply = SupplyCheck(study, ensemble)
        self._solver = solver_for(study, supply=self._supply)
        self._study = self._solver.study
        self.design = self._solver.design()
        self._first = self.design
        self._failed: set[str] = set()  # the sources of events that the present design did not hold for

    def without_replay(self, design: Design) -> Design:
        """The design, saying that its replay was cut short. It is infeasible if events have already failed."""
        design = replace(design, notices=(*design.notices, "It was not replayed in full. Check it with verify."))
        if not self._failed:
            return design
        reason = f"In EPANET, events from {listing(sorted(self._failed))} did not hold, and that was not yet mended."
        return replace(design, status="infeasible", reasons=(reason, *design.reasons))

    def run(self) -> Design:
        """Go through the rounds, and return the last design with its replay."""
        observations: dict[_EventKey, Observation] = {}
        surprises: set[_EventKey] = set()  # of all rounds so far
        # New devices meet new starts, so that they never pass only on the events that they were fitted to.
        device_changes = 0
        for turn in range(_ROUNDS):
            design = self.design
            if design.cost is None or design.status == "infeasible":
                return design
            if INTERRUPTED in design.notices or STOPPED_BY_USER in design.notices:
                return self.without_replay(design)
            replay = self._replay(surprises, device_changes)

            new = {_key(result) for result in replay.results if _is_surprise(self._study, design, result)} - surprises
            if not new or not self._solver.learns or turn == _ROUNDS - 1:
                break
            surprises |= new
            observed = self._observe(new, turn)
            if not observed:
                break
            observations |= {_key(event): event for event in observed}

            evidence = [observations[key] for key in sorted(observations)]
            self._solver = solver_for(self._study, evidence, supply=self._supply)
            self.design = self._solver.design(design)
            self._failed = set()
            if self.design.sensors != design.sensors or self.design.valves != design.valves:
                device_changes += 1
        return self._with_replay(replay, rounds=turn + 1)

    def _replay(self, surprises: set[_EventKey], sample: int) -> Replay:
        """Replay the sample of events with this number, and every event that surprised an earlier design."""
        notices: list[str] = []
        planned = plan_trials(self._study, self.design, self._options, notices, sample)
        trials = in_order([*planned, *self._trials_of(surprises)])
        return run_trials(
            self._study, self.design, self._options, trials, self._ensemble, notices, on_result=self._note
        )

    def _note(self, result: EventResult) -> None:
        """Keep a failure as soon as it is seen, so that Ctrl-C cannot lose it."""
        if _has_failed(result):
            self._failed.add(result.source)

    def _observe(self, keys: set[_EventKey], turn: int) -> list[Observation]:
        """Follow these events with nothing shut, and some other starts of their sources too."""
        study = self._study
        sources = sorted({key.source for key in keys})
        starts = min(_NEIGHBOURS, _MOST_NEIGHBOURS // len(sources))
        around = replace(self._options, sources=[f"id:{source}" for source in sources], starts=starts, at=None)
        neighbours = plan_trials(study, self.design, around, [], _ROUNDS + turn)  # a sample that no replay uses
        trials = without_repeats([*neighbours, *self._trials_of(keys)])
        task = functools.partial(observe, make_scene(study, self.design, self._options), study.timing.response)
        observed = []
        for done, (_, result) in enumerate(self._ensemble.run(task, trials)):
            tell("Watching the failed events with nothing shut", done, len(trials))
            if isinstance(result, Observation):  # one that cannot be observed stays a failure of the replay
                observed.append(result)
        return observed

    def _trials_of(self, keys: set[_EventKey]) -> list[ReplayTrial]:
        events = defaultdict(list)
        for key in sorted(keys):
            noise = self._study.timing.demand_noise if key.demand_draw else 0.0
            events[key.source].append((key.start, Loading(key.demand_scale, noise, key.demand_draw)))
        trials = []
        for source in self.design.sources:  # also those that are now open: an event that failed is never left out
            if source.id in events:
                trials += make_trials(self._study, self.design, source, events[source.id])
        return trials

    def _with_replay(self, replay: Replay, rounds: int) -> Design:
        """The last design, with its replay completed by supply, the order of valves and the stress test."""
        design = self._solver.with_purchases(self.design)
        replay = _with_given_up(replay, self._first, design)
        replay = with_rows(replay, design, self._supply, lambda: self._solver, every=True)
        replay = with_order(replay, self._study, design, self._options, self._ensemble)
        replay = with_each_valve_stuck(replay, self._study, design, self._options, self._ensemble)
        replay = replace(replay, stress=stress_test(self._study, design))
        return replace(
            with_replay(design, replay),
            reasons=() if replay.holds else (_why_not(self._solver, replay, rounds),),
            notices=(*design.notices, *replay.notices, *_what_changed(self._first, design)),
        )


def _has_failed(result: EventResult) -> bool:
    return result.outcome in FAILING_OUTCOMES or result.late


def _key(event: EventResult | Observation) -> _EventKey:
    return _EventKey(event.source, event.start, event.demand_scale, event.demand_draw)


def _is_surprise(study: Study, design: Design, result: EventResult) -> bool:
    """A failure, or an event that the model detects and EPANET's plume, being diluted, does not."""
    if _has_failed(result):
        return True
    if result.alarm is not None:
        return False
    return study.must_detect and not any(unseen.source == result.source for unseen in design.undetectable)


def _newly_unavoidable(first: Design, last: Design) -> set[str]:
    return set(last.unavoidable) - set(first.unavoidable)


def _with_given_up(replay: Replay, first: Design, last: Design) -> Replay:
    """An event is not contained just because the consumers whom it reaches were given up along the way."""
    given_up = _newly_unavoidable(first, last) if last.baseline_risk is None else set()
    results = []
    for result in replay.results:
        lost = sorted(given_up.intersection(result.exposed))
        if result.outcome == "contained" and lost:
            note = f"It reaches {listing(lost)}, whom the first design called protected, and no design can protect."
            result = replace(result, outcome="open", note=note)
        results.append(result)
    contained = sum(result.outcome == "contained" for result in results)
    now_open = replay.contained - contained
    return replace(replay, results=tuple(results), contained=contained, open=replay.open + now_open)


def _why_not(solver: Solver, replay: Replay, rounds: int) -> str:
    """The reason for a replay that does not hold: its failed events, or its late ones, or a broken promise."""
    failures = [result for result in replay.results if result.outcome in FAILING_OUTCOMES]
    if not failures and not replay.late:
        return f"No event fails in EPANET, but the design does not keep all its promises. {replay.broken[0]}"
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
        "Try a larger --margin, or sensor sites nearer those entry points."
    )


def _what_changed(first: Design, last: Design) -> list[str]:
    if not last.observations:
        return []
    sources = listing(dict.fromkeys(seen.source for seen in last.observations))
    changes = [f"EPANET disagreed with the model on events from {sources}, so the design was solved again with them."]
    lost = sorted(_newly_unavoidable(first, last))
    if lost:
        changes.append(f"In EPANET these consumers are reached too soon for any design as well: {listing(lost)}.")
    return changes
