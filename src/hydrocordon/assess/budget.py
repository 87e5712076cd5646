"""The risk that given devices leave, and whether they keep to the budget."""

from dataclasses import replace

import numpy as np

from hydrocordon.assess.cordons import Assessment, Judge, Judgement
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import SAME_RISK
from hydrocordon.spread.events import Events
from hydrocordon.spread.starts import make_focus


def assess_budget(events: Events, devices: Devices) -> Assessment:
    assessment = _BudgetJudge(events, devices).assess(events.study.risk)
    overspent = ("The devices exceed the budget.",) * (not events.study.affordable(devices))
    return replace(assessment, faults=(*overspent, *assessment.faults))


class _BudgetJudge(Judge):
    def __init__(self, events: Events, devices: Devices) -> None:
        super().__init__(events, devices)
        segment = self.segments.of
        self.focus = make_focus(self.sensors, segment, segment, self.weight, firsts=True)
        # Of an open source only the alarms matter, and only the way to a sensor can change those.
        self.alarms_only = make_focus(self.sensors, firsts=True)
        self.to_sensors = events if self.study.must_detect else events.within(events.upstream(self.sensors))

    def source(self, source: int) -> Judgement:
        events, nobody = self.events, np.zeros(0, int)
        reach = events.reach_weight(source)
        if self.weight[self.segments.of[source]] < reach - SAME_RISK:
            # The scan ends early only on a weight that the test below is sure to call open.
            which = events.deciding(source, self.focus, enough=reach - SAME_RISK / 2, timed=True)
            alarms = self.alarms(events, source, which)
            cordon = np.unique(self.segments.of[alarms.traces.nodes[events.touched(alarms.traces, alarms.alarm)]])
            if (weight := float(self.weight[cordon].sum())) < reach - SAME_RISK:
                result = self.cordoned(alarms, source, cordon, weight)
                return replace(result, baseline_risk=reach), alarms.faults, nobody
        alarms = self.alarms(self.to_sensors, source, self.to_sensors.deciding(source, self.alarms_only, timed=True))
        return replace(alarms.result, risk=reach, baseline_risk=reach), alarms.faults, nobody
