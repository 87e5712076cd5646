"""Sensors first and valves second, by a fixed amount of work.

It looks at no clock. So the joint search, which does the same work first, meets the very design that --sequential
gives, and need never be worse. A split is the study with only the part of the budget that sensors get.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.basics.progress import tell
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study
from hydrocordon.optimize.budget.cooling import Annealer
from hydrocordon.optimize.budget.greedy import SensorGreedy
from hydrocordon.optimize.budget.sample import Sample
from hydrocordon.optimize.budget.score import rescore
from hydrocordon.optimize.formulation import fixed_cost
from hydrocordon.optimize.highs import Clock

_SPLITS = 8
_TIME_SHARE = 0.1  # of the time limit, for the steps of annealing. Swaps get a quarter as much
_STEPS_PER_DEVICE = 3_000  # more seldom gain
_FIRST_HEAT = 0.2  # for new sensors
_LATER_HEAT = 0.15  # for sensors whose valves are nearly right

# Rough seconds, which turn the time limit into an amount of work that is the same on any machine.
_STEP_SECONDS = 2e-5
_STEP_SECONDS_PER_NODE = 8e-8
_SWAP_SECONDS_PER_ENTRY = 3e-8
_SWAP_SECONDS_PER_SENSOR = 3e-4

_FEW_SOURCES = 200  # among more, an event that the sample overlooks weighs little
_MENDINGS = 5
_NEAR_ENOUGH = 1.01  # a true risk within this factor of its estimate needs no mending


class _Candidate(NamedTuple):
    risk: float
    devices: Devices


def with_sensors(study: Study[Budget], sensors: Mask) -> Study:
    """The study in which these sensors are given, and only the valves are left to choose."""
    return replace(study, sensors=study.sensors.only(sensors))


def splits_of(study: Study[Budget], most: int) -> Iterator[Study]:
    """The splits worth trying, from no optional sensors to all that can be bought, in at most this many steps."""
    sites = study.sensors
    prices = sites.cost[sites.permitted & ~sites.fixed & (sites.cost > 0)]
    if study.question.cost == np.inf or not len(prices):
        yield study
        return
    lowest = fixed_cost(study)
    highest = min(study.question.cost, lowest + prices.sum())
    step = max(prices.min(), (highest - lowest) / most)
    for cost in np.append(np.arange(lowest, highest, step), highest).tolist():
        yield replace(study, question=replace(study.question, cost=cost))


class _ValveSearch:
    """Anneals the valves for given sensors."""

    def __init__(self, sample: Sample, study: Study[Budget], seconds: float) -> None:
        self._sample = sample
        self._study = study
        self._steps = _TIME_SHARE * seconds / (_STEP_SECONDS + _STEP_SECONDS_PER_NODE * study.network.nodes)

    def run(self, start: Devices, heat: float, effort: float) -> _Candidate:
        """The best design found and its estimated risk. `effort` is the share of all steps that it may take."""
        annealer = Annealer(self._sample, with_sensors(self._study, start.sensors))
        steps = int(effort * min(self._steps, _STEPS_PER_DEVICE * annealer.design_size)) + 1
        found = annealer.cool(start, heat, [self._study.timing.seed], Clock(), steps)
        return _Candidate(annealer.overall(annealer.estimate(found)), found)


def sensors_first(sample: Sample, study: Study[Budget], seconds: float) -> Devices:
    """The sequential design. Every split's sensors get a short search for valves, and the best split's a long one."""
    greedy = SensorGreedy(sample, study)
    valve_search = _ValveSearch(sample, study, seconds)
    splits = list(splits_of(study, _SPLITS))
    candidates = []
    valves = study.valves.fixed
    for at, split in enumerate(splits):
        tell("Trying each split of the budget", at, len(splits))
        greedy.fill(split)
        candidate = valve_search.run(Devices(greedy.sensors.copy(), valves), _FIRST_HEAT, effort=0.5 / len(splits))
        candidates.append(candidate)
        valves = candidate.devices.valves

    best_split = min(range(len(splits)), key=lambda at: candidates[at].risk)
    best = candidates[best_split].devices
    greedy.place(best.sensors)
    entries = len(sample.table.entry_source)
    swap_seconds = _SWAP_SECONDS_PER_ENTRY * entries + _SWAP_SECONDS_PER_SENSOR * greedy.sensors.sum()
    greedy.swap(splits[best_split], tries=int(_TIME_SHARE * seconds / 4 / swap_seconds))
    candidates.append(valve_search.run(Devices(greedy.sensors.copy(), best.valves), _LATER_HEAT, effort=0.5))

    if len(study.sources) > _FEW_SOURCES:
        return _safest(candidates)
    return _mended(sample, study, [candidate.devices for candidate in candidates], valve_search)


def _mended(sample: Sample, study: Study[Budget], designs: list[Devices], valve_search: _ValveSearch) -> Devices:
    """Score the most promising design on all events, and search again with those that the sample overlooked."""
    judge = Annealer(sample, study)
    sources = sample.table.source_node.astype(int)
    scored = []
    for _ in range(_MENDINGS):
        estimates = [judge.estimate(design) for design in designs]
        best = int(np.argmin([judge.overall(estimate) for estimate in estimates]))
        risk, overlooked = rescore(sample.events, study, designs[best], sources, estimates[best], exact=False)
        scored.append(_Candidate(judge.overall(risk), designs[best]))
        if judge.overall(risk) <= _NEAR_ENOUGH * judge.overall(estimates[best]):
            break
        sample.add_events(overlooked)
        designs.append(valve_search.run(designs[best], _LATER_HEAT, effort=0.2).devices)
    return _safest(scored)


def _safest(candidates: list[_Candidate]) -> Devices:
    return min(candidates, key=lambda candidate: candidate.risk).devices
