"""Place contamination sensors and shut-off valves together in a water network.

The names in `__all__` are the whole public interface. Submodules may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hydrocordon.basics.version import __version__ as __version__

if TYPE_CHECKING:
    from hydrocordon.api.designing import design, evaluate, frontier, verify
    from hydrocordon.api.ecosystem import chama_tables, read_valve_layer, valve_layer
    from hydrocordon.api.measuring import impact
    from hydrocordon.api.reading import (
        inspect,
        read_contaminant,
        read_names,
        read_network,
        read_node_values,
        read_sites,
    )
    from hydrocordon.api.responding import incident
    from hydrocordon.api.writing import plot_design, write_report
    from hydrocordon.basics.errors import InputError
    from hydrocordon.formats.design_json import load_design, save_design
    from hydrocordon.model.contaminant import Contaminant
    from hydrocordon.model.design import Design, Frontier
    from hydrocordon.model.impact import Impact
    from hydrocordon.model.incident import Incident
    from hydrocordon.model.inspection import Inspection
    from hydrocordon.model.network import Network
    from hydrocordon.model.problem import Problem, Site
    from hydrocordon.model.replay import Replay, ReplayOptions

__all__ = [
    "Contaminant",
    "Design",
    "Frontier",
    "Impact",
    "Incident",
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
    "impact",
    "incident",
    "inspect",
    "load_design",
    "plot_design",
    "read_contaminant",
    "read_names",
    "read_network",
    "read_node_values",
    "read_sites",
    "read_valve_layer",
    "save_design",
    "valve_layer",
    "verify",
    "write_report",
]

_HOMES = (
    "api.reading",
    "api.designing",
    "formats.design_json",
    "api.measuring",
    "api.writing",
    "api.ecosystem",
    "api.responding",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Names load on first use, so that `hydrocordon --help` does not wait for SciPy."""
        if name in __all__:
            for module in _HOMES:
                home = import_module(f"{__name__}.{module}")
                if hasattr(home, name):
                    return getattr(home, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
