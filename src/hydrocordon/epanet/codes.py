"""The numbers by which EPANET's toolkit names things, from epanet2_enums.h."""

from enum import IntEnum


class Node(IntEnum):
    """The values that can be read or set at a node."""

    ELEVATION = 0
    EMITTER = 3
    SOURCEQUAL = 5
    SOURCETYPE = 7
    TANKLEVEL = 8
    DEMAND = 9
    HEAD = 10
    PRESSURE = 11
    QUALITY = 12
    INITVOLUME = 14
    MIXMODEL = 15
    MINVOLUME = 18
    MINLEVEL = 20
    MAXLEVEL = 21
    MIXFRACTION = 22
    TANKVOLUME = 24
    MAXVOLUME = 25
    DEFICIT = 27
    DELIVERED = 31
    FULL_DEMAND = 32


class Link(IntEnum):
    """The values that can be read or set on a link."""

    DIAMETER = 0
    LENGTH = 1
    INITSTATUS = 4
    INITSETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    PATTERN = 15
    STATE = 16  # meant for pumps, but gives the solver's own status of any link
    POWER = 18
    HEAD_CURVE = 19
    LEAK_AREA = 26
    LEAK_EXPANSION = 27


class Time(IntEnum):
    """The time parameters of a run, in seconds."""

    DURATION = 0
    HYDSTEP = 1
    QUALSTEP = 2
    PATTERNSTEP = 3
    REPORTSTEP = 5
    RULESTEP = 7
    STARTTIME = 10  # the time of day at which the model begins
    HTIME = 11  # the hydraulic clock


class Count(IntEnum):
    """The things that a project can count."""

    NODES = 0
    STORES = 1  # reservoirs and tanks
    LINKS = 2
    CONTROLS = 5
    RULES = 6


class AnalysisOption(IntEnum):
    """The settings of a model's [OPTIONS] section."""

    TRIALS = 0
    ACCURACY = 1
    TOLERANCE = 2
    DEMANDMULT = 4
    CHECKFREQ = 15
    MAXCHECK = 16
    DAMPLIMIT = 17
    DEFAULT_PATTERN = 23
    EMITTER_BACKFLOW = 24
    PRESSURE_UNITS = 25


class LinkType(IntEnum):
    """The kinds of link that need telling apart. Pipes come before PUMP, and all valves after it."""

    CHECK_VALVE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    GPV = 8


# Values of Link.STATE. Those below CLOSED are closed only for now, by a full tank or too high a lift.
CLOSED = 2
OPEN = 3
ACTIVE = 4

# Values of Link.INITSTATUS.
STARTS_CLOSED = 0
STARTS_OPEN = 1
STARTS_REGULATING = 2

# Warnings of runH.
UNBALANCED = 1
UNSTABLE = 2

LAST_WARNING = 100  # higher codes are errors
CANNOT_SOLVE = 110  # the error for hydraulics that have no solution

RULE_CLOSES = 2  # the status in a rule's action
NO_SETTING = -1e10  # the setting of a control or an action that gives a status instead
