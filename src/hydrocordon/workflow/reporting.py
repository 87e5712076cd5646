"""The route from a result to its files and figures."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hydrocordon.engine.hydraulics import simulate
from hydrocordon.formats.output import write_files
from hydrocordon.formats.text import PathLike
from hydrocordon.model.design import Design, Frontier
from hydrocordon.model.errors import InputError
from hydrocordon.model.network import Floats, Ints, Network
from hydrocordon.model.progress import tell
from hydrocordon.model.select import literal
from hydrocordon.model.study import Study
from hydrocordon.report.bundle import result_files
from hydrocordon.report.figure import draw
from hydrocordon.report.races import Trace, make_races
from hydrocordon.spread.hops import flow_graph
from hydrocordon.workflow.evaluating import evaluate
from hydrocordon.workflow.fitting import is_replay_of, is_unedited, study_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def write_report(network: Network, result: Design | Frontier, folder: PathLike, *, crs: str | None = None) -> Path:
    """Write report.html, design.json, the CSV tables and the GeoJSON layers. Returns the page's path.

    `crs` names the system of the model's coordinates, so that the layers can be written in WGS84.
    """
    write_files(folder, report_files(network, result, crs))
    return Path(folder, "report.html")


def plot_design(network: Network, design: Design, axes: "Axes | None" = None) -> "Figure":
    """Draw a design with matplotlib, on `axes` or on a new figure."""
    return draw(study_for(network, design), design, axes)


def report_files(
    network: Network, result: Design | Frontier, crs: str | None, allow_other_network: bool = False
) -> dict[str, str]:
    designs = result.points if isinstance(result, Frontier) else (result,)
    shown = result.knee if isinstance(result, Frontier) else 0
    if not 0 <= shown < len(designs):
        raise InputError("The frontier is damaged: its knee is not one of its points. Run frontier again.")
    studies = [study_for(network, design, allow_other_network) for design in designs]
    designs = tuple(_current(study, design) for study, design in zip(studies, designs, strict=True))
    tell("Writing the report")
    races = make_races(studies[shown], designs, _tracer(studies[shown], designs))
    current = replace(result, points=designs) if isinstance(result, Frontier) else designs[0]
    return result_files(studies[shown], current, races, crs)


def _current(study: Study, design: Design) -> Design:
    """A report must not repeat the claims of a design whose devices or network have changed since."""
    network, replay = study.network, design.replay
    if replay and not is_replay_of(replay, design, network.digest):
        design = replace(design, replay=None)
    if design.cost is None or (design.network_hash == network.digest and is_unedited(study, design)):
        return design
    fresh = evaluate(network, design.settings, sensors=literal(design.sensors), valves=literal(design.valves))
    notice = "The devices or the network changed after the design was made, so it was assessed again."
    kept = replace(fresh, replay=design.replay, window_cut_short=design.window_cut_short)
    return replace(kept, notices=(notice, *fresh.notices))


def _tracer(study: Study, designs: Sequence[Design]) -> Trace:
    if study.problem.paper_case:
        graph = flow_graph(study.network, simulate(study.network, 1))

        def count_hops(source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
            nodes = graph.reach(source)
            hops = graph.hops(np.array([source]))[nodes]
            return nodes, hops, hops

        return count_hops
    from hydrocordon.spread.events import Events
    from hydrocordon.workflow.stage import run_loadings

    events = Events(study, run_loadings(study), designs[0].observations)

    def follow(source: int, start: float, scale: float, draw: int) -> tuple[Ints, Floats, Floats]:
        return next(iter(events.trace(source, np.array([events.number(source, start, scale, draw)]))))

    return follow
