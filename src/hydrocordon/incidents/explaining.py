"""Explaining a log by one event, and by more where an alarm is left over that must not be taken for an error."""

from collections.abc import Sequence
from typing import NamedTuple

from hydrocordon.basics.limits import HOUR
from hydrocordon.incidents.disagreement import Clash, compare
from hydrocordon.incidents.series import SURE_STREAK, Series, Streak, is_current
from hydrocordon.incidents.suspects import Posterior, weigh_events
from hydrocordon.spread.timeline import Timeline

_MOST_EVENTS = 4
_NEWS_AFTER = 6.0 * HOUR  # a lone positive so long after every explained alarm may be another event's first


class _Fit(NamedTuple):
    """An event, with the alarms that it explains."""

    posterior: Posterior
    alarms: list[tuple[Series, Streak]]

    @property
    def latest_alarm(self) -> float:
        """When the last of its nodes first turned positive."""
        onsets = {series.node: float(series.times[streak.first]) for series, streak in reversed(self.alarms)}
        return max(onsets.values(), default=0.0)

    @property
    def ended(self) -> float:
        """When the last of its positive readings was taken."""
        return max((float(series.times[streak.stop - 1]) for series, streak in self.alarms), default=0.0)

    @property
    def goes_on(self) -> bool:
        return any(is_current(*alarm) for alarm in self.alarms)

    @property
    def is_repeated(self) -> bool:
        return any(streak.length > 1 for _, streak in self.alarms)


def explain(
    log: Sequence[Series], timelines: Sequence[Timeline], latest_start: float, closure: float | None
) -> list[Posterior]:
    """The events that the log calls for. That of the latest credible alarm is first.

    A sensor that is stuck, or that was wrong for an hour, can outweigh the first readings of a real alarm.
    """
    fits: list[_Fit] = []
    while len(fits) < _MOST_EVENTS:
        posterior = weigh_events(log, timelines, latest_start, closure)
        left_over = [clash for clash in compare(log, posterior, timelines, closure).clashes if clash.positive]
        unexplained = {(clash.series.node, clash.span) for clash in left_over}
        alarms = [(each, streak) for each in log for streak in each.streaks if (each.node, streak) not in unexplained]
        fits.append(_Fit(posterior, alarms))
        urgent = {clash.series.node for clash in left_over if _is_urgent(clash, unexplained_by=fits[0])}
        rest = [series for series in log if series.node in urgent or not series.streaks]
        if not urgent or len(rest) == len(log):
            break
        log = rest

    first = fits[0]
    credible = [fit for fit in fits if fit is first or fit.is_repeated or fit.latest_alarm > first.ended + _NEWS_AFTER]
    main = max(credible, key=lambda fit: (fit.goes_on, fit.latest_alarm))
    return [main.posterior, *(fit.posterior for fit in fits if fit is not main)]


def _is_urgent(clash: Clash, unexplained_by: _Fit) -> bool:
    series, span = clash
    if span not in series.streaks:  # only its beginning is early
        return False
    if span.length >= SURE_STREAK:
        return True
    is_news = not unexplained_by.goes_on or series.times[span.first] > unexplained_by.latest_alarm + _NEWS_AFTER
    return is_current(series, span) and (span.length > 1 or is_news)
