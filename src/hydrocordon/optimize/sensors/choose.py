"""The best sensors for a table of harms, by any statistic."""

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.basics.phrases import share
from hydrocordon.basics.progress import tell
from hydrocordon.model.question import SensorsAlone
from hydrocordon.model.study import Study
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors.mean import least_mean
from hydrocordon.optimize.sensors.placement import Placement, SensorBudget
from hydrocordon.optimize.sensors.table import SAME_HARM, HarmTable
from hydrocordon.optimize.sensors.tail import cvar, least_cvar, least_worst

_IDLE = SAME_HARM / 1000  # a sensor that saves no more than this share of the harm can go, and no proof is lost


def value_of(table: HarmTable, statistic: str, sensors: Mask) -> float:
    """The "mean", "worst" or "cvar" of the events' harms with these sensors."""
    if statistic == "cvar":
        return cvar(table, sensors)
    if statistic == "worst":
        return float(table.harms(sensors).max())
    return table.mean(sensors)


def choose_sensors(study: Study[SensorsAlone], table: HarmTable, clock: Clock) -> tuple[Placement, bool]:
    """The best sensors that are found within the budget and the time, and whether Ctrl-C ended the search."""
    question = study.question
    budget = SensorBudget(study)
    seconds = clock.left()
    with clock.paused():  # the first run of each kernel compiles it
        table = table.narrowed(budget.usable, table.harms(budget.fixed))
        table.shortfall(table.whole, table.gains(table.whole, budget.nodes))
    best = Placement(budget.fixed, value_of(table, question.statistic, budget.fixed))

    def on_progress(found: Placement) -> None:
        nonlocal best
        best = found  # so that it survives Ctrl-C
        gap = 1 - found.bound / found.value if found.value else 0.0
        tell(f"Choosing sensors: gap {share(max(gap, 0))}", seconds - clock.left(), seconds)

    interrupted = False
    try:
        if question.statistic == "mean":
            best = least_mean(budget, table, clock, question.gap, budget.fixed, on_progress=on_progress)
        elif question.worst:
            best = least_worst(budget, table, clock, question.gap, on_progress)
        else:
            best = least_cvar(budget, table, clock, question.gap, on_progress)
    except KeyboardInterrupt:
        interrupted = True
    return _without_idle_sensors(study, table, best), interrupted


def _without_idle_sensors(study: Study[SensorsAlone], table: HarmTable, best: Placement) -> Placement:
    """Take away each sensor that the others make useless, the dearest first."""
    statistic = study.question.statistic
    sensors = best.sensors.copy()
    bought = np.flatnonzero(sensors & ~study.sensors.fixed)
    dearest_first = bought[np.argsort(-study.sensors.cost[bought], kind="stable")]
    for sensor in dearest_first.tolist():
        sensors[sensor] = False
        if value_of(table, statistic, sensors) > best.value * (1 + _IDLE):
            sensors[sensor] = True
    return Placement(sensors, value_of(table, statistic, sensors), best.bound)
