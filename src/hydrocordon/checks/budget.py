"""The risk that given devices leave, and whether they keep to the budget."""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.checks.cordons import Assessment, Assessor, SourceAssessment
from hydrocordon.checks.devices import budget_faults
from hydrocordon.model.prices import Devices
from hydrocordon.model.study import SAME_RISK
from hydrocordon.spread.events import Events
from hydrocordon.spread.notice import NoticeExposure
from hydrocordon.spread.starts import make_zone_query


def assess_budget(events: Events, devices: Devices) -> Assessment:
    """Find which sources the devices cordon, and the risk that remains."""
    assessment = _BudgetAssessor(events, devices).assess()
    return replace(assessment, faults=(*budget_faults(events.study, devices), *assessment.faults))


class OpenRisks:
    """Each source's risk if it is left open: the weight that it reaches, until any notice not to drink works."""

    def __init__(self, events: Events, sensors: Mask) -> None:
        self._events = events
        notice_time = events.study.question.notice
        self._notice = None if notice_time == np.inf else NoticeExposure(events, sensors, notice_time)

    def of(self, source: int, enough: float = np.inf) -> float:
        """One source's risk. Above `enough` it may be too low, to save time."""
        reach = self._events.reach_weight(source)
        if self._notice is None:
            return reach
        weight, _ = self._notice.reached(source, min(enough, reach - SAME_RISK / 2))
        return weight


class _BudgetAssessor(Assessor):
    def __init__(self, events: Events, devices: Devices) -> None:
        super().__init__(events, devices)
        self._open_risks = OpenRisks(events, self.sensors)
        zones = self.segments.of
        self._cordon_focus = make_zone_query(self.sensors, zones, zones, self.segment_weight, firsts=True)
        # Of an open source only the alarms matter, and only the way to a sensor can change those.
        self._alarm_focus = make_zone_query(self.sensors, firsts=True)
        self._alarm_events = events
        if not self.study.must_detect:
            self._alarm_events = events.within(events.upstream(self.sensors))

    def overall_risk(self, risks: Floats) -> float:
        return self.study.risk(risks)

    def assess_source(self, source: int) -> SourceAssessment:
        """A source is cordoned only if its cordon weighs strictly less than its risk when open."""
        events = self.events
        reach = events.reach_weight(source)
        own_segment = self.segments.of[source]
        if self.segment_weight[own_segment] >= reach - SAME_RISK:
            return self._assess_open(source)

        # The scan ends early only on a weight that the test below is sure to call open.
        deciding = events.deciding(source, self._cordon_focus, enough=reach - SAME_RISK / 2, timed=True)
        detection = self.detect(events, source, deciding)
        touched = events.touched(detection.traces, detection.alarm)
        cordon = self.segments.holding(detection.traces.nodes[touched])
        weight = float(self.segment_weight[cordon].sum())
        if weight >= reach - SAME_RISK:
            return self._assess_open(source)

        open_risk = self._open_risks.of(source, enough=weight + 2 * SAME_RISK)
        if weight >= open_risk - SAME_RISK:  # then that risk is below `enough`, and so exact
            return self._assess_open(source, open_risk)
        result = self.cordoned_result(detection, source, cordon, weight)
        return SourceAssessment(replace(result, baseline_risk=reach), detection.faults)

    def _assess_open(self, source: int, risk: float | None = None) -> SourceAssessment:
        """Assess a source that stays open. Its `risk` is worked out unless it is known already."""
        events = self._alarm_events
        deciding = events.deciding(source, self._alarm_focus, timed=True, promised=self.study.must_detect)
        detection = self.detect(events, source, deciding)
        if risk is None:
            risk = self._open_risks.of(source)
        result = replace(detection.result, risk=risk, baseline_risk=self.events.reach_weight(source))
        return SourceAssessment(result, detection.faults)
