"""What an alarm costs in supply."""

from collections.abc import Mapping
from dataclasses import dataclass, field

# A source's floor is the share of supply that even its tightest cordon loses.
FLOOR_ALLOWANCE = 0.02  # a source may lose this much more than its floor, whatever the cap
NOTABLE_LOSS = 0.1  # without a cap: a loss this far above its floor is worth a second design


@dataclass(frozen=True, kw_only=True)
class Supply:
    """What EPANET shows of shutting one row's valves. Until it is simulated, or if that fails, `unserved` is None."""

    sensor: str
    valves: tuple[str, ...]
    unserved: float | None = None  # the share of the day's water that consumers lose, at the worst closure
    worst_closure: float | None = None
    delivery: tuple[float, ...] = ()  # for each hour after that closure, as a share of the usual
    holds_out: float | None = None  # seconds until the first of `runs_short` does; None if nobody does
    runs_short: Mapping[str, float] = field(default_factory=dict, hash=False)  # outside the cordons, and how soon
    supply_note: str = ""  # why it is unknown, or doubtful
    together: bool = False  # a replay leaked when one of the valves was shut ahead of the others
    not_first: tuple[str, ...] = ()  # the valves for which it did
    closures_tried: int = 0  # 0 in files of releases that tried the first day only
    closures_untried: int = 0  # unlike those tried, but ranked as less harmful
