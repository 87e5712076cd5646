"""What valves are worth: a sample of events in EPANET, with the playbook and without it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.progress import tell
from hydrocordon.epanet.event import TracerSetup
from hydrocordon.epanet.history import Step
from hydrocordon.epanet.tracer import COARSE_STEP, QualitySteps, run_event
from hydrocordon.harm.survey import Survey
from hydrocordon.model.contaminant import FAINTEST, MEASURES, Contaminant, max_mass_drawn, strength_mg_l
from hydrocordon.model.design import Design
from hydrocordon.model.impact import Estimate, ValveSample
from hydrocordon.model.loading import Loading
from hydrocordon.model.network import JUNCTION, PIPE
from hydrocordon.model.replay import ReplayOptions
from hydrocordon.replay.plan import make_scene
from hydrocordon.spread.transport.sightings import People
from hydrocordon.workers.ensemble import Ensemble

_SAMPLE_WORK = 200_000  # events x nodes, so that a larger network gets a smaller sample
_FEWEST_EVENTS = 30
_MOST_EVENTS = 200
_DRAWS = 20_000  # of weights, for an interval
# The quantiles at the ends of a 95% interval.
_LOW = 0.025
_HIGH = 0.975


@dataclass(frozen=True, eq=False, kw_only=True)
class _HarmSetup:
    """What a worker needs to measure the harm of any event under one loading."""

    tracer: TracerSetup
    loading: Loading
    contaminant: Contaminant
    pipe_length: Floats  # by link; 0 for pumps and valves
    drinkers: Mask  # consumers, but for tanks and reservoirs: nobody drinks what fills them
    people: People
    until: float  # the model time at which all events end, or infinity if each has its horizon
    quality_step: int


def sample_valves(
    survey: Survey, design: Design, contaminant: Contaminant, worst: Mapping[str, float], ensemble: Ensemble
) -> ValveSample:
    """Estimate each measure of harm with the design's valves and with its sensors alone, and what the valves save.

    `worst` has, by measure, the most harm that any event of the survey does with the sensors alone.
    """
    study = survey.study
    size = int(np.clip(_SAMPLE_WORK // study.network.nodes, _FEWEST_EVENTS, _MOST_EVENTS))
    pairs = _replay_sample(survey, design, contaminant, size, ensemble)
    failed = size - len(pairs)
    with_valves: dict[str, Estimate] = {}
    sensors_alone: dict[str, Estimate] = {}
    saved: dict[str, Estimate] = {}
    if len(pairs) > 1:
        harm = np.array(pairs)  # [event, with valves or without, measure]
        for name in contaminant.measures:
            shut, alone = harm[:, :, MEASURES.index(name)].T
            most = max(worst[name], shut.max(), alone.max())
            with_valves[name] = _estimate(shut, 0.0, most, failed)
            sensors_alone[name] = _estimate(alone, 0.0, most, failed)
            # Valves shut after the first alarm, so they change only harm that is done later, and before the notice.
            can_change = name not in ("time", "missed") and study.question.notice > study.timing.delay
            change = most if can_change else 0.0
            saved[name] = _estimate(alone - shut, -change, change, failed)
    return ValveSample(events=size, failed=failed, with_valves=with_valves, sensors_alone=sensors_alone, saved=saved)


def _replay_sample(
    survey: Survey, design: Design, contaminant: Contaminant, size: int, ensemble: Ensemble
) -> list[Floats]:
    """What `_both_ways` gives for each of `size` draws, but for those that fail. An event drawn twice is run once."""
    study = survey.study
    network = study.network
    tracer = replace(make_scene(study, design, ReplayOptions()).setup, notice=study.question.notice)
    drawn, shares = survey.sample(size)  # spread evenly, so the interval of independent draws is on the wide side
    repeats = (shares * size).round().astype(int)
    loading_of, source_of, start_of = np.unravel_index(drawn, survey.shape)
    pairs = []
    for loading in np.unique(loading_of).tolist():
        setup = _HarmSetup(
            tracer=tracer,
            loading=study.timing.loadings[loading],
            contaminant=contaminant,
            pipe_length=np.where(network.link_kind == PIPE, network.length, 0.0),
            drinkers=tracer.consumers & (network.node_kind == JUNCTION),
            people=survey.loaded(loading).people,
            until=study.timing.until,
            quality_step=min(COARSE_STEP, survey.step),
        )
        chosen = loading_of == loading
        sources = study.sources[source_of[chosen]].tolist()
        starts = (start_of[chosen] * study.timing.start_step).round().astype(int).tolist()
        tasks = list(zip(sources, starts, strict=True))
        results = {}
        for position, result in ensemble.run(functools.partial(_both_ways, setup), tasks):
            results[position] = result
            tell("Replaying a sample with the valves", len(results), len(tasks))
        for position, times in enumerate(repeats[chosen].tolist()):
            result = results[position]
            if isinstance(result, np.ndarray):
                pairs += [result] * times
    return pairs


def _estimate(values: Floats, least: float, most: float, failed: int) -> Estimate:
    """The mean of values that lie from `least` to `most`, with Gaffke's 95% interval.

    It is a Bayesian bootstrap with one more event at the extreme, which stands for all that the sample has missed.
    So it holds however rare the harm is. Each event that failed is put at the extreme too.
    """
    weights = np.random.default_rng(0).dirichlet(np.append(np.ones(len(values)), 1 + failed), _DRAWS)
    low = np.quantile(weights @ np.append(values, min(least, values.min())), _LOW)
    high = np.quantile(weights @ np.append(values, max(most, values.max())), _HIGH)
    mean = float(values.mean())
    return Estimate(mean=mean, low=min(float(low), mean), high=max(float(high), mean))


def _both_ways(setup: _HarmSetup, task: tuple[int, int]) -> Floats | None:
    """The MEASURES with the valves and without. None if EPANET did not get to the end, or made contaminant."""
    source, start = task
    with_valves = setup.tracer
    if setup.until < np.inf:
        with_valves = replace(with_valves, horizon=setup.until - start)
    sensors_alone = replace(with_valves, playbook={sensor: np.zeros(0, int) for sensor in with_valves.playbook})
    nobody = np.zeros(len(setup.drinkers), bool)
    pace = QualitySteps(setup.quality_step, setup.quality_step)
    results = []
    for tracer in (with_valves, sensors_alone):
        tally = _HarmTally(setup)
        record = run_event(tracer, source, start, setup.loading, guarded=nobody, pace=pace, observer=tally.add)
        if not record.ended or tally.mass > max_mass_drawn(setup.contaminant, tracer.horizon):
            return None
        missed = record.first_alarm is None
        time = tracer.horizon if missed else record.first_alarm
        results.append([time, missed, tally.length(), tally.mass, tally.volume, tally.people()])
    return np.array(results, float)


class _HarmTally:
    """The measures of harm, straight from their definitions."""

    def __init__(self, setup: _HarmSetup) -> None:
        self.mass = 0.0  # kg drawn
        self.volume = 0.0  # m3 drawn above the harm limit
        self._setup = setup
        self._injected_mg_l = strength_mg_l(setup.contaminant, setup.tracer.dosing)
        self._entered = np.zeros(len(setup.pipe_length), bool)  # by link: harmful water has flowed into it
        self._dose = np.zeros(len(setup.drinkers))  # mg that each person at a node has drunk

    def add(self, strength: Floats, step: Step, seconds: int) -> None:
        """Count one quality step."""
        tracer = self._setup.tracer
        contaminant = self._setup.contaminant
        mg_l = np.where(strength > FAINTEST, strength * self._injected_mg_l, 0.0)
        harmful = mg_l > contaminant.harm_limit_mg_l
        drawn = np.where(self._setup.drinkers, step.delivered, 0) * seconds
        self._entered |= (harmful[tracer.start] & (step.flow > 0)) | (harmful[tracer.end] & (step.flow < 0))
        self.mass += float(mg_l @ drawn) / 1000  # mg/L times m3 is grams
        self.volume += float(harmful @ drawn)
        # People drink in step with their node's demand, so this is the time that it would take at the mean demand.
        mean_demand = self._setup.people.mean_demand
        drinking = np.divide(drawn, mean_demand, out=np.full(len(drawn), float(seconds)), where=mean_demand > 0)
        self._dose += mg_l * contaminant.drunk_litres_day / DAY * drinking

    def length(self) -> float:
        """The metres of pipe that harmful water has entered."""
        return float(self._setup.pipe_length @ self._entered)

    def people(self) -> float:
        """How many people the doses affect, by the probit model; 0 for a contaminant that has none."""
        contaminant = self._setup.contaminant
        if not contaminant.ld50_mg_kg or not contaminant.probit_slope:
            return 0.0
        dosed = self._dose > 0
        median_doses = self._dose[dosed] / contaminant.body_kg / contaminant.ld50_mg_kg
        return self._setup.people.population[dosed] @ ndtr(contaminant.probit_slope * np.log10(median_doses))
