"""Faults that a set of devices has whatever the water does: wrong sites, and too high a cost."""

from collections.abc import Iterator

from hydrocordon.basics.phrases import listing
from hydrocordon.model.prices import Devices
from hydrocordon.model.question import Budget
from hydrocordon.model.study import Study


def site_faults(study: Study, devices: Devices) -> Iterator[str]:
    """Say where a device stands that is not permitted, and where a required one is missing."""
    network = study.network
    for kind, chosen, sites, names_of in (
        ("Sensors", devices.sensors, study.sensors, network.node_names),
        ("Valves", devices.valves, study.valves, network.link_names),
    ):
        forbidden = names_of(chosen & ~sites.permitted)
        if forbidden:
            yield f"{kind} are not permitted at {listing(forbidden)}."
        missing = names_of(sites.fixed & ~chosen)
        if missing:
            yield f"{kind} are required at {listing(missing)}."


def budget_faults(study: Study[Budget], devices: Devices) -> Iterator[str]:
    """Say so if the devices cost too much, or are too many."""
    if not study.affordable(devices):
        yield "The devices exceed the budget."
