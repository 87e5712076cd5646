"""The best sensors for a table of harms, by any statistic."""

import numpy as np

from hydrocordon.basics.arrays import Mask
from hydrocordon.basics.phrases import share
from hydrocordon.basics.progress import tell
from hydrocordon.model.question import SensorsAlone
from hydrocordon.model.study import Study
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors.mean import Placed, Shop, least_mean
from hydrocordon.optimize.sensors.table import SAME_HARM, Table
from hydrocordon.optimize.sensors.tail import cvar, least_cvar, least_worst


def value_of(table: Table, statistic: str, sensors: Mask) -> float:
    harms = table.harms(sensors)
    if statistic == "cvar":
        return cvar(harms, table.weight)[0]
    return float(harms.max() if statistic == "worst" else table.weight @ harms)


def choose_sensors(study: Study[SensorsAlone], table: Table, clock: Clock) -> tuple[Placed, bool]:
    """Also says whether Ctrl-C ended the search."""
    shop, question, interrupted, span = Shop(study), study.question, False, clock.left()
    with clock.paused():  # the first run compiles
        table = table.narrowed(shop.optional, table.harms(shop.fixed))
        table.shortfall(table.whole, table.gains(table.whole, shop.nodes))
    best = Placed(shop.fixed, value_of(table, question.statistic, shop.fixed))

    def keep(found: Placed) -> None:
        nonlocal best
        best, gap = found, 1 - found.bound / found.value if found.value else 0.0
        tell(f"Choosing sensors: gap {share(max(gap, 0))}", span - clock.left(), span)

    try:
        if question.statistic == "mean":
            best = least_mean(shop, table, clock, question.gap, shop.fixed, keep=keep)
        else:
            best = (least_worst if question.worst else least_cvar)(shop, table, clock, question.gap, keep)
    except KeyboardInterrupt:
        interrupted = True
    sensors, new = best.sensors.copy(), np.flatnonzero(best.sensors & ~shop.fixed)
    for sensor in new[np.argsort(-study.sensors.cost[new], kind="stable")].tolist():  # the dearest idle one goes first
        sensors[sensor] = False
        sensors[sensor] = value_of(table, question.statistic, sensors) > best.value * (1 + SAME_HARM / 1000)
    return Placed(sensors, value_of(table, question.statistic, sensors), best.bound), interrupted
