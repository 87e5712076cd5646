"""A check-up in plain sentences."""

from hydrocordon.basics.phrases import count, listing
from hydrocordon.model.inspection import Inspection
from hydrocordon.wording.points import Point


def what_was_read(found: Inspection, most: int) -> list[Point]:
    """The model's counts, with at most so many of its entry points and tags."""
    read = [Point("Network", f"{count(found.nodes, 'node')} and {count(found.links, 'link')}, with steady flow.")]
    if found.consumed_m3 is not None:
        nodes = ", ".join(count(getattr(found, f"{kind}s"), kind) for kind in ("junction", "reservoir", "tank"))
        links = ", ".join(count(getattr(found, f"{kind}s"), kind) for kind in ("pipe", "pump", "valve"))
        read = [
            Point("Nodes", f"{found.nodes:,}: {nodes}"),
            Point("Links", f"{found.links:,}: {links}"),
            Point("Consumers", f"{found.consumers:,}; {found.consumed_m3:,.0f} m3 delivered in the first 24 h"),
            Point("Hydraulics", f"Flow units {found.flow_units}; {count(found.hydraulic_steps, 'step')} in 48 h"),
        ]
    return [*read, Point("Entry points", listing(found.sources, most)), Point("Tags", listing(found.tags, most))]
