"""How well an arrival time fits one node's readings, when both the model and the readings can be wrong.

A node is clean until the onset, and then wet. It may turn clean again, because the injection stops or the flow turns,
and wet once more. The onset is the model's arrival with an error, and it may never come.
"""

from typing import NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.limits import HOUR
from hydrocordon.incidents.series import Series
from hydrocordon.model.incident import WRONG_READINGS


class InjectionKind(NamedTuple):
    """An injection of some length, as it shows at a node. Times are seconds."""

    prior: float
    surely_wet: float  # how long the node is wet in any case
    then_wet: float  # and how much longer on average, since slower ways draw a pulse out
    never: float  # the chance that a node stays clean although the model's front reaches it


KINDS = (
    InjectionKind(prior=0.06, surely_wet=0.0, then_wet=0.4 * HOUR, never=0.12),
    InjectionKind(prior=0.06, surely_wet=0.5 * HOUR, then_wet=0.4 * HOUR, never=0.08),
    InjectionKind(prior=0.06, surely_wet=1.0 * HOUR, then_wet=0.4 * HOUR, never=0.05),
    InjectionKind(prior=0.06, surely_wet=1.75 * HOUR, then_wet=0.75 * HOUR, never=0.04),
    InjectionKind(prior=0.06, surely_wet=3.5 * HOUR, then_wet=2.0 * HOUR, never=0.03),
    InjectionKind(prior=0.7, surely_wet=0.0, then_wet=400.0 * HOUR, never=0.02),  # it goes on
)
# Flows that turn cut a pulse short at one node, and flows that slow down draw it out. These priors are for each node.
_UNSTEADY = (
    InjectionKind(prior=0.008, surely_wet=0.0, then_wet=1.5 * HOUR, never=0.0),
    InjectionKind(prior=0.08, surely_wet=2.0 * HOUR, then_wet=1.0 * HOUR, never=0.0),
)
_STEADY = 1 - sum(kind.prior for kind in _UNSTEADY)
_SURELY_WET = np.array([kind.surely_wet for kind in (*KINDS, *_UNSTEADY)])
_THEN_WET = np.array([kind.then_wet for kind in (*KINDS, *_UNSTEADY)])
_NEVER = np.array([kind.never for kind in KINDS])
_DOUBT_AT_THE_SOURCE = 0.1  # as a share of `never`
_DOUBT_GROWS_OVER = 2.0 * HOUR
_STAYS_CLEAN = 24.0 * HOUR  # on average, before a node that was wet is wet again
# Between wet and clean again: the rate at which a node forgets which it was, and its share of time wet in the end.
_FORGETTING = 1 / _THEN_WET + 1 / _STAYS_CLEAN
_WET_IN_THE_END = 1 / _STAYS_CLEAN / _FORGETTING
_STRAY = 1e-3  # the chance that a node turns wet at some time for a reason that the model does not know

# The usual error of an arrival is a fixed time and a share of the travel time. Some errors are several times that.
_FIXED_ERROR = 300.0
_TRAVEL_ERROR = 0.08
_OUTLIERS = 0.08
_OUTLIER_FACTOR = 3.0

# The table's grid of onsets, in seconds, and of errors, which rise by a factor.
_TINY = 1e-15  # keeps a logarithm finite
_ONSET_STEP = 150.0
_MOST_ONSETS = 8_000
_ERROR_FACTOR = 1.4
_ERRORS = _FIXED_ERROR * _ERROR_FACTOR ** np.arange(13)


def usual_error(travel: Floats) -> Floats:
    """The standard deviation of an arrival after so long a travel, but for outliers."""
    return _FIXED_ERROR + _TRAVEL_ERROR * travel


def timing_errors(random: np.random.Generator, count: int) -> Floats:
    """Draw errors of arrival, as multiples of the usual error."""
    factors = np.where(random.random(count) < _OUTLIERS, _OUTLIER_FACTOR, 1.0)
    return random.standard_normal(count) * factors


def chance_of_coming(kind: Ints, travel: Floats) -> Floats:
    """That contaminant which the model brings to a node is ever seen there. The model is surest near the source."""
    doubt = 1 - (1 - _DOUBT_AT_THE_SOURCE) * np.exp(-travel / _DOUBT_GROWS_OVER)
    return 1 - _NEVER[kind] * doubt


def chance_wet(kind: Ints, elapsed: Floats) -> Floats:
    """That a node is wet so long after its onset. `kind` holds positions in KINDS."""
    chance = _STEADY * _still_wet(kind, (elapsed - _SURELY_WET[kind]).clip(0))
    for at, unsteady in enumerate(_UNSTEADY, len(KINDS)):
        chance += unsteady.prior * _still_wet(np.array(at), (elapsed - unsteady.surely_wet).clip(0))
    return chance


def _still_wet(kind: Ints, elapsed: Floats) -> Floats:
    """The same, counted from when it need no longer be wet."""
    return _WET_IN_THE_END[kind] + (1 - _WET_IN_THE_END[kind]) * np.exp(-_FORGETTING[kind] * elapsed)


class ArrivalFit:
    """For one node: how many times likelier its readings are with an arrival than with none."""

    def __init__(self, series: Series, since: float, until: float) -> None:
        """No onset is before `since`, and no arrival after `until` matters."""
        self._since = since
        self._step = max(_ONSET_STEP, (until - since) / _MOST_ONSETS)
        onsets = np.arange(since, until + self._step, self._step)
        by_onset = _log_ratios(series, onsets)
        self.likeliest_onset = float(onsets[by_onset.max(axis=0).argmax()])

        # Scaled by the best, since a long series takes the ratios out of the range of numbers.
        best = by_onset.max()
        ratios = np.exp(by_onset - best)
        priors = np.array([kind.prior for kind in KINDS])
        unexplained = np.exp(-best) + _STRAY * (priors @ ratios).mean()
        gains = _blurred(ratios - np.exp(-best), self._step) / unexplained
        self._gains = gains.astype(np.float32)  # [error, onset, kind]: the ratio, less 1

    def gains(self, arrival: Floats, travel: Floats) -> Floats:
        """[event, kind]: the ratio less 1, if the contaminant is sure to come."""
        error = np.rint(np.log(usual_error(travel) / _FIXED_ERROR) / np.log(_ERROR_FACTOR)).astype(int)
        onset = np.rint((arrival - self._since) / self._step).astype(int)
        errors, onsets, _ = self._gains.shape
        return self._gains[error.clip(0, errors - 1), onset.clip(0, onsets - 1)].clip(-1)


def _log_ratios(series: Series, onsets: Floats) -> Floats:
    """[kind, onset]: the log of how many times likelier the readings are with that onset than if all were clean."""
    odds = (1 - WRONG_READINGS) / WRONG_READINGS
    if_wet = np.where(series.positive, odds, 1 / odds)
    times = np.append(series.times, np.inf)
    wet, clean = _from_each_reading(times, if_wet)

    kinds = np.arange(len(_SURELY_WET))[:, None]
    free_from = onsets + _SURELY_WET[kinds]
    following = np.searchsorted(times, free_from)
    is_wet = _still_wet(kinds, times[following] - free_from)
    afterwards = np.logaddexp(
        wet[following, kinds] + np.log(is_wet), clean[following, kinds] + np.log(1 + _TINY - is_wet)
    )
    so_far = np.append(0.0, np.cumsum(np.log(if_wet)))
    ratios = so_far[following] - so_far[np.searchsorted(times, onsets)] + afterwards
    unsteady = ratios[len(KINDS) :] + np.log([[kind.prior] for kind in _UNSTEADY])
    return np.logaddexp(ratios[: len(KINDS)] + np.log(_STEADY), np.logaddexp.reduce(unsteady))


def _from_each_reading(times: Floats, if_wet: Floats) -> tuple[Floats, Floats]:
    """[reading, kind]: the log ratio of a reading and all later ones, if the node is then wet, and if clean again.

    This is the backward pass of a Markov chain. The last of `times` is infinity, where both are 0.
    """
    remembered = np.exp(-np.diff(times)[:, None] * _FORGETTING)
    wet = np.ones((len(times), len(_FORGETTING)))
    clean = np.ones_like(wet)
    scale = np.ones_like(wet)  # taken out of both at each reading, to keep them in range
    for at in reversed(range(len(if_wet))):
        forgotten = (1 - remembered[at]) * (clean[at + 1] + _WET_IN_THE_END * (wet[at + 1] - clean[at + 1]))
        from_wet = (forgotten + remembered[at] * wet[at + 1]) * if_wet[at]
        from_clean = forgotten + remembered[at] * clean[at + 1]
        scale[at] = from_wet + from_clean
        wet[at] = from_wet / scale[at]
        clean[at] = from_clean / scale[at]
    taken_out = np.cumsum(np.log(scale[::-1]), axis=0)[::-1]
    return np.log(wet + _TINY) + taken_out, np.log(clean + _TINY) + taken_out


def _blurred(values: Floats, step: float) -> Floats:
    """[error, onset, kind]: the mean of `values`, which are by kind and onset, round each arrival."""
    kinds, onsets = values.shape
    # The transform wraps round. So zeros follow the last onset, and then the first value, for all earlier onsets.
    padded = np.zeros((kinds, 1 << (2 * onsets).bit_length()))
    padded[:, :onsets] = values
    padded[:, (onsets + padded.shape[1]) // 2 :] = values[:, :1]
    spread = 2 * np.pi * np.fft.rfftfreq(padded.shape[1], step) * _ERRORS[:, None]
    usual = np.exp(-0.5 * spread**2)
    outlying = np.exp(-0.5 * (_OUTLIER_FACTOR * spread) ** 2)
    kernel = (1 - _OUTLIERS) * usual + _OUTLIERS * outlying
    blurred = np.fft.irfft(kernel[:, None, :] * np.fft.rfft(padded), padded.shape[1])
    return blurred[:, :, :onsets].transpose(0, 2, 1)
