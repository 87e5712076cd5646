"""The kinds of random change that the search tries, and what they work on.

Each edits a trial copy of the present design. `sensor_moves` and `valve_moves` make the changes. Their chances and
ranges only steer the search: no value can make a design or a bound wrong. A size of `n ** uniform()` lies between 1 and
n, and is as likely in each order of magnitude.
"""

from typing import NamedTuple

from hydrocordon.basics.arrays import Floats, Mask
from hydrocordon.optimize.budget.alarms import SensorSet, TouchCache
from hydrocordon.optimize.budget.estimate import ValveSet
from hydrocordon.optimize.budget.mincut import CutRegion
from hydrocordon.spread.bundles import by_reference

# The moves. Those of sensors come first.
MOVE_SENSOR = 0
ADD_SENSOR = 1
DROP_SENSOR = 2
MERGE = 3  # remove the valves between two segments
SHIFT = 4  # move the boundary between two segments
CORDON = 5  # cut around what a source touches
ZONE = 6  # cut around a patch near a source

# What a move changed, as bits.
NOTHING = 0
SENSORS = 1
VALVES = 2

NONE = -1  # in place of a node or a segment
TRIES = 20  # random picks before giving up on finding an optional site


@by_reference
class MoveRules(NamedTuple):
    """What a chain may buy, and how it chooses its moves.

    Prices are in units of a typical device. A site that is fixed or forbidden is not optional.
    """

    sensor_price: Floats
    sensor_optional: Mask
    valve_price: Floats
    valve_optional: Mask
    cut_price: Floats  # what a link costs in a cut: infinite where no valve may go
    dearest_cut: float
    most_cost: float  # the budget's three limits, for the optional devices
    most_sensors: float
    most_valves: float
    inflow: Floats  # by arc: the mean flow from its other node into its own
    can_add_sensors: bool
    odds: Floats  # the cumulative chances of the moves
    worst: bool  # whether the risk is that of the worst source
    sensor_hint: Floats  # the relaxation's fractional sensors, summed up node by node
    valve_hint: Floats  # its fractional valves
    steering: float  # the chance that a move follows those hints


class TrialDesign(NamedTuple):
    """The copy of a design that a move edits, and its working memory."""

    valves: ValveSet
    sensors: SensorSet
    region: CutRegion
    present_sensors: SensorSet  # before the move
    touches: TouchCache
