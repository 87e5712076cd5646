"""Place contamination sensors and shut-off valves together in a water network.

The names in `__all__` are the whole public interface. Submodules may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from hydrocordon.assess.checkup import Inspection
    from hydrocordon.formats.design_json import load_design, save_design
    from hydrocordon.model.design import Design, Frontier
    from hydrocordon.model.errors import InputError
    from hydrocordon.model.network import Network
    from hydrocordon.model.problem import Problem, Site
    from hydrocordon.model.replay import Replay, ReplayOptions
    from hydrocordon.workflow.designing import design, frontier
    from hydrocordon.workflow.ecosystem import chama_tables, read_valve_layer, valve_layer
    from hydrocordon.workflow.evaluating import evaluate
    from hydrocordon.workflow.reading import inspect, read_network, read_node_values, read_sites
    from hydrocordon.workflow.reporting import plot_design, write_report
    from hydrocordon.workflow.verifying import verify

__all__ = [
    "Design",
    "Frontier",
    "InputError",
    "Inspection",
    "Network",
    "Problem",
    "Replay",
    "ReplayOptions",
    "Site",
    "chama_tables",
    "design",
    "evaluate",
    "frontier",
    "inspect",
    "load_design",
    "plot_design",
    "read_network",
    "read_node_values",
    "read_sites",
    "read_valve_layer",
    "save_design",
    "valve_layer",
    "verify",
    "write_report",
]

# Names load on first use, so that `hydrocordon --help` does not wait for SciPy.
_HOMES = {
    "assess.checkup": ("Inspection",),
    "formats.design_json": ("load_design", "save_design"),
    "model.design": ("Design", "Frontier"),
    "model.errors": ("InputError",),
    "model.network": ("Network",),
    "model.problem": ("Problem", "Site"),
    "model.replay": ("Replay", "ReplayOptions"),
    "workflow.designing": ("design", "frontier"),
    "workflow.evaluating": ("evaluate",),
    "workflow.ecosystem": ("chama_tables", "read_valve_layer", "valve_layer"),
    "workflow.reading": ("inspect", "read_network", "read_node_values", "read_sites"),
    "workflow.reporting": ("plot_design", "write_report"),
    "workflow.verifying": ("verify",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
