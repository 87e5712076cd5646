"""A design as a matplotlib figure, in the manner of the paper's."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hydrocordon.basics.arrays import Floats
from hydrocordon.basics.errors import needs_extra
from hydrocordon.model.design import Design
from hydrocordon.model.study import Study
from hydrocordon.report import layout
from hydrocordon.wording import verdict_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MANY_SOURCES = 150  # so many large markers would hide the network


def draw(study: Study, design: Design, axes: "Axes | None") -> "Figure":
    """Draw the network with a design's devices and cordons, on `axes` or on a new figure."""
    with needs_extra("plot", "plot_design"):
        from matplotlib.collections import LineCollection
        from matplotlib.figure import Figure
    if axes is None:
        axes = Figure(figsize=(9, 7), layout="constrained").subplots()
    network = study.network
    xy = layout.positions(network)
    routes = [layout.route(network, xy, link) for link in range(network.links)]
    valve_routes = [routes[network.link_index[valve]] for valve in design.valves]
    axes.add_collection(LineCollection(routes, colors="#9fadb8", linewidths=0.8, zorder=1))
    axes.add_collection(LineCollection(valve_routes, colors="black", linewidths=1.8, zorder=2))
    _mark_nodes(axes, study, design, xy)
    middles = np.array([_middle(route) for route in valve_routes])
    _mark(axes, middles, "Valve", marker="X", size=70, fill="black", edge="white")

    # A dollar sign in a user's file name is not mathematics.
    axes.set_title(f"{network.name}: {len(design.sensors)} sensors, {len(design.valves)} valves", parse_math=False)
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=6, frameon=False)
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure


def _mark_nodes(axes: "Axes", study: Study, design: Design, xy: Floats) -> None:
    """Later markers lie on top of earlier ones."""
    network = study.network

    def points_of(names: Sequence[str]) -> Floats:
        return xy[[network.node_index[name] for name in names]]

    small = float(np.clip(3000 / network.nodes, 1, 22))  # the more nodes, the smaller
    source_size = 70 if len(study.sources) < _MANY_SOURCES else small
    cordons = points_of([node for segment in design.segments for node in segment])
    unavoidable = points_of(design.unavoidable)
    _mark(axes, cordons, verdict_of(design).cordon_label, marker="s", size=1.5 * small, fill="#e69f00")
    _mark(axes, xy[study.consumers], "Consumer", marker="o", size=small, fill="white", edge="#009e73")
    _mark(axes, unavoidable, "Cannot be protected", marker="D", size=2 * small, fill="#b8508a", edge="white")
    _mark(axes, xy[study.sources], "Source", marker="^", size=source_size, fill="#d55e00")
    _mark(axes, points_of(design.sensors), "Sensor", marker="o", size=170, fill="none", edge="#0072b2", width=2)


def _mark(
    axes: "Axes",
    points: Floats,
    label: str,
    *,
    marker: str,
    size: float,
    fill: str,
    edge: str = "none",
    width: float = 0.8,
) -> None:
    if len(points):  # or the legend would list what is not there
        x, y = points.T
        axes.scatter(x, y, s=size, c=fill, marker=marker, edgecolors=edge, linewidths=width, label=label, zorder=3)


def _middle(route: list[tuple[float, float]]) -> Floats:
    """The midpoint of a line's middle stretch."""
    half = len(route) // 2
    return np.mean(route[half - 1 : half + 1], axis=0)
