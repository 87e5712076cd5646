"""Where samples would tell the suspects apart best."""

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.incidents.likelihood import KINDS, chance_wet
from hydrocordon.incidents.plumes import Plumes
from hydrocordon.model.incident import WRONG_READINGS

_MOST_SAMPLES = 3
_MOST_SITES = 1_000  # that are compared: those whose result is least sure
_WORTH_A_SAMPLE = 0.02  # bits


def choose_samples(plumes: Plumes, time: float) -> Ints:
    """Choose greedily the nodes whose results at this time, taken together, say most about the source."""
    reached = (plumes.arrival <= time).mean(axis=0)
    sites = np.flatnonzero(reached)
    sites = sites[np.argsort(np.abs(reached[sites] - 0.5), kind="stable")[:_MOST_SITES]]

    order = np.argsort(plumes.source, kind="stable")
    _, first_of_source = np.unique(plumes.source[order], return_index=True)
    positive = _chance_positive(plumes, sites, time)[order]
    outcomes: list[Floats] = [np.ones(len(order), np.float32)]  # by pattern of results so far: its chance in each event
    chosen: list[int] = []
    known = 0.0
    while len(chosen) < min(_MOST_SAMPLES, len(sites)):
        information = sum(
            _information(outcome[:, None] * result, first_of_source)
            for outcome in outcomes
            for result in (positive, 1 - positive)
        )
        assert isinstance(information, np.ndarray)
        information[chosen] = -np.inf
        best = int(information.argmax())
        if information[best] < known + _WORTH_A_SAMPLE:
            break
        known = float(information[best])
        chosen.append(best)
        outcomes = [outcome * result for outcome in outcomes for result in (positive[:, best], 1 - positive[:, best])]
    return sites[chosen]


def _chance_positive(plumes: Plumes, sites: Ints, time: float) -> Floats:
    """[event, site]: that a sample at this time is positive."""
    since_arrival = time - plumes.arrival[:, sites]
    comes = np.array([1 - kind.never for kind in KINDS])[plumes.kind, None]
    wet = np.where(since_arrival >= 0, comes * chance_wet(plumes.kind[:, None], since_arrival.clip(0)), 0.0)
    return (WRONG_READINGS + (1 - 2 * WRONG_READINGS) * wet).astype(np.float32)


def _information(chance: Floats, first_of_source: Ints) -> Floats:
    """By site: one outcome's term of the mutual information with the source. `chance` is by event and site."""
    events = len(chance)
    joint = np.add.reduceat(chance, first_of_source, axis=0) / events
    of_source = np.diff(first_of_source, append=events)[:, None] / events
    return np.asarray((joint * np.log2(joint / (of_source * joint.sum(axis=0)))).sum(axis=0))
