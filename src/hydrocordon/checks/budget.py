"""The risk that given devices leave, and whether they keep to the budget."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.checks.cordons import Assessment, Judge, Judgement
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import SAME_RISK
from hydrocordon.spread.events import Events
from hydrocordon.spread.notice import Notice
from hydrocordon.spread.starts import make_focus


def assess_budget(events: Events, devices: Devices) -> Assessment:
    assessment = _BudgetJudge(events, devices).assess(events.study.risk)
    overspent = ("The devices exceed the budget.",) * (not events.study.affordable(devices))
    return replace(assessment, faults=(*overspent, *assessment.faults))


def open_risks(events: Events, sensors: Mask) -> Callable[..., float]:
    """Gives a source's risk if it is open. A second argument is a weight past which that may be too low."""
    if events.study.question.notice == np.inf:
        return lambda source, enough=np.inf: events.reach_weight(source)
    notice = Notice(events, sensors, events.study.question.notice)
    return lambda source, enough=np.inf: notice.reached(
        source, min(enough, events.reach_weight(source) - SAME_RISK / 2)
    )[0]


class _BudgetJudge(Judge):
    def __init__(self, events: Events, devices: Devices) -> None:
        super().__init__(events, devices)
        segment = self.segments.of
        self.focus = make_focus(self.sensors, segment, segment, self.weight, firsts=True)
        self.open_risk = open_risks(events, self.sensors)
        # Of an open source only the alarms matter, and only the way to a sensor can change those.
        self.alarms_only = make_focus(self.sensors, firsts=True)
        self.to_sensors = events if self.study.must_detect else events.within(events.upstream(self.sensors))

    def source(self, source: int) -> Judgement:
        events, nobody = self.events, np.zeros(0, int)
        reach, risk = events.reach_weight(source), None
        if self.weight[self.segments.of[source]] < reach - SAME_RISK:
            # The scan ends early only on a weight that the test below is sure to call open.
            which = events.deciding(source, self.focus, enough=reach - SAME_RISK / 2, timed=True)
            alarms = self.alarms(events, source, which)
            cordon = np.unique(self.segments.of[alarms.traces.nodes[events.touched(alarms.traces, alarms.alarm)]])
            weight = float(self.weight[cordon].sum())
            if (
                weight < reach - SAME_RISK
                and weight < (risk := self.open_risk(source, weight + 2 * SAME_RISK)) - SAME_RISK
            ):
                result = self.cordoned(alarms, source, cordon, weight)
                return replace(result, baseline_risk=reach), alarms.faults, nobody
        which = self.to_sensors.deciding(source, self.alarms_only, timed=True, promised=self.study.must_detect)
        alarms = self.alarms(self.to_sensors, source, which)
        risk = self.open_risk(source) if risk is None else risk
        return replace(alarms.result, risk=risk, baseline_risk=reach), alarms.faults, nobody
