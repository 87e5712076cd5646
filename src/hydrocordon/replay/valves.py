"""What valves are worth: a sample of events in EPANET, with the playbook and without it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.progress import tell
from hydrocordon.epanet.history import Step
from hydrocordon.epanet.tracer import COARSE_STEP, Pace, Rig, run_event
from hydrocordon.harm.survey import Survey
from hydrocordon.model.contaminant import FAINTEST, MEASURES, Contaminant, most_drunk, strength_mg_l
from hydrocordon.model.design import Design
from hydrocordon.model.impact import Estimate, ValveSample
from hydrocordon.model.loading import Loading
from hydrocordon.model.network import JUNCTION, PIPE
from hydrocordon.model.replay import ReplayOptions
from hydrocordon.replay.plan import make_scene
from hydrocordon.spread.transport.sightings import People
from hydrocordon.workers.ensemble import Ensemble

_MOST_EVENTS = 200
_DRAWS = 20_000  # of weights, for an interval


@dataclass(frozen=True, eq=False)
class _Terms:
    rig: Rig
    contaminant: Contaminant
    length: Floats
    taps: Mask  # consumers, but for tanks and reservoirs: nobody drinks what fills them
    people: People
    until: float
    step: int


def sample_valves(
    survey: Survey, design: Design, contaminant: Contaminant, worst: Mapping[str, float], ensemble: Ensemble
) -> ValveSample:
    """`worst` has, by measure, the most harm that any event of the survey does with the sensors alone."""
    study, network, timing = survey.study, survey.study.network, survey.study.timing
    rig = replace(make_scene(study, design, ReplayOptions()).rig, notice=study.question.notice)
    size = int(np.clip(200_000 // network.nodes, 30, _MOST_EVENTS))
    drawn, shares = survey.sample(size)  # spread evenly, so the interval of independent draws is on the wide side
    repeats = (shares * size).round().astype(int)
    loading, source, start = np.unravel_index(drawn, survey.shape)
    length, taps = network.length * (network.link_kind == PIPE), rig.consumers & (network.node_kind == JUNCTION)
    pairs = []
    for at in np.unique(loading).tolist():
        people, step = survey.loaded(at).people, min(COARSE_STEP, survey.step)
        terms = _Terms(rig, contaminant, length, taps, people, timing.until, step)
        starts = (start[loading == at] * timing.start_step).round().astype(int).tolist()
        tasks = list(zip(study.sources[source[loading == at]].tolist(), starts, strict=True))
        found = {}
        for position, pair in ensemble.run(functools.partial(_both_ways, terms, timing.loadings[at]), tasks):
            found[position] = pair
            tell("Replaying a sample with the valves", len(found), len(tasks))
        for position, times in enumerate(repeats[loading == at].tolist()):
            pairs += [found[position]] * times * isinstance(found[position], np.ndarray)
    shut, alone = np.reshape(pairs, (len(pairs), 2, len(MEASURES))).transpose(1, 2, 0)
    failed = size - len(pairs)
    with_valves, sensors_alone, saved = (dict[str, Estimate]() for _ in range(3))
    for name in contaminant.measures if len(pairs) > 1 else ():
        at = MEASURES.index(name)
        most = max(worst[name], shut[at].max(), alone[at].max())
        with_valves[name] = _estimate(shut[at], 0.0, most, failed)
        sensors_alone[name] = _estimate(alone[at], 0.0, most, failed)
        # Valves shut after the first alarm, so they can change only harm that is done later, and before the notice.
        can_change = name not in ("time", "missed") and study.question.notice > timing.delay
        change = most if can_change else 0.0
        saved[name] = _estimate(alone[at] - shut[at], -change, change, failed)
    return ValveSample(events=size, failed=failed, with_valves=with_valves, sensors_alone=sensors_alone, saved=saved)


def _estimate(values: Floats, least: float, most: float, failed: int) -> Estimate:
    """The mean of values that lie from `least` to `most`, with Gaffke's 95% interval.

    It is a Bayesian bootstrap with one more event at the extreme, which stands for all that the sample has missed.
    So it holds however rare the harm is. Each event that failed is put at the extreme too.
    """
    weights = np.random.default_rng(0).dirichlet(np.append(np.ones(len(values)), 1 + failed), _DRAWS)
    low = np.quantile(weights @ np.append(values, min(least, values.min())), 0.025)
    high = np.quantile(weights @ np.append(values, max(most, values.max())), 0.975)
    mean = float(values.mean())
    return Estimate(mean=mean, low=min(float(low), mean), high=max(float(high), mean))


def _both_ways(terms: _Terms, loading: Loading, task: tuple[int, int]) -> Floats | None:
    """The measures with the valves and without. None if EPANET did not get to the end, or made contaminant."""
    source, start = task
    rig = replace(terms.rig, horizon=terms.until - start) if terms.until < np.inf else terms.rig
    results = []
    for playbook in (rig.playbook, {sensor: valves[:0] for sensor, valves in rig.playbook.items()}):
        tally, nobody = _Tally(terms), np.zeros(len(rig.consumers), bool)
        pace = Pace(terms.step, terms.step)
        record = run_event(replace(rig, playbook=playbook), source, start, loading, nobody, pace, tally.add)
        if not record.ended or tally.mass > most_drunk(terms.contaminant, rig.horizon):
            return None
        results.append([record.alarms[0][1] if record.alarms else rig.horizon, not record.alarms, *tally.measures()])
    return np.array(results, float)


class _Tally:
    """The measures of harm, straight from their definitions."""

    def __init__(self, terms: _Terms) -> None:
        self._terms, self._mg_l = terms, strength_mg_l(terms.contaminant, terms.rig.dosing)
        self._entered, self._dose = np.zeros(len(terms.length), bool), np.zeros(len(terms.rig.consumers))
        self.mass = self._volume = 0.0

    def add(self, strength: Floats, step: Step, seconds: int) -> None:
        rig, contaminant, mean = self._terms.rig, self._terms.contaminant, self._terms.people.mean_demand
        strength = np.where(strength > FAINTEST, strength * self._mg_l, 0.0)
        harmful, drawn = strength > contaminant.harm_limit_mg_l, step.delivered * self._terms.taps * seconds
        self._entered |= (harmful[rig.start] & (step.flow > 0)) | (harmful[rig.end] & (step.flow < 0))
        self.mass += float(strength @ drawn) / 1000
        self._volume += float(harmful @ drawn)
        drinking = np.divide(drawn, mean, out=np.full(len(mean), float(seconds)), where=mean > 0)
        self._dose += strength * contaminant.drunk_litres_day / DAY * drinking

    def measures(self) -> tuple[float, float, float, float]:
        contaminant, dosed, people = self._terms.contaminant, self._dose > 0, 0.0
        if contaminant.ld50_mg_kg and contaminant.probit_slope:
            probit = contaminant.probit_slope * np.log10(
                self._dose[dosed] / contaminant.body_kg / contaminant.ld50_mg_kg
            )
            people = self._terms.people.population[dosed] @ ndtr(probit)
        return float(self._terms.length @ self._entered), self.mass, self._volume, people
