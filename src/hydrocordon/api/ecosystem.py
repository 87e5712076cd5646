"""Tables in the layouts of WNTR and Chama."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from hydrocordon.basics.errors import InputError, needs_extra, raise_faults, suggest
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import clock
from hydrocordon.engine.window import run_window
from hydrocordon.formats.tables.ids import KnownIds
from hydrocordon.model.design import Design
from hydrocordon.model.network import Network
from hydrocordon.model.problem import Problem
from hydrocordon.model.saved import study_for
from hydrocordon.model.select import literal
from hydrocordon.report.tables import fitting_ends
from hydrocordon.solve.route import study_of

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_ROWS = 5_000_000


def valve_layer(network: Network, design: Design) -> "DataFrame":
    """The design's valves as a WNTR valve layer, with the columns `link` and `node`.

    Each valve is at the end away from its cordon, or at both ends if it parts two cordons. Links that are
    always closed are listed too, because they part segments here and WNTR would not know.
    """
    with needs_extra("wntr", "valve_layer"):
        from pandas import DataFrame
    study_for(network, design)
    ends = {network.link_ids[link]: (network.node_ids[network.end[link]],) for link in np.flatnonzero(network.closed)}
    rows = [(link, node) for link, nodes in (ends | fitting_ends(network, design)).items() for node in nodes]
    return DataFrame(rows, columns=["link", "node"])


def read_valve_layer(network: Network, layer: "DataFrame") -> tuple[str, ...]:
    """The links of a WNTR valve layer, ready for `Problem(valve_sites=...)`."""
    if not {"link", "node"} <= set(layer.columns):
        raise InputError("A valve layer needs the columns link and node.")
    faults: list[str] = []
    links = list(map(KnownIds(network.link_index).meant, map(str, layer["link"])))
    nodes = map(KnownIds(network.node_index).meant, map(str, layer["node"]))
    for row, link, node in zip(layer.index, links, nodes, strict=True):
        if (at := network.link_index.get(link)) is None:
            faults.append(
                f"Valve layer, row {row}: there is no link {link!r}.{suggest(link, network.link_ids, len(faults))}"
            )
        elif network.node_index.get(node) not in (network.start[at], network.end[at]):
            faults.append(f"Valve layer, row {row}: {node!r} is not an end of link {link!r}. Correct one of them.")
    raise_faults(faults)
    return literal(tuple(dict.fromkeys(links)))


def chama_tables(
    network: Network, problem: Problem | None = None, *, impact: Literal["demand", "time"] = "demand"
) -> "dict[str, DataFrame]":
    """The problem's events as Chama's tables: `detection_times`, `impact`, `scenario` and `sensor`.

    Events start every 5 minutes of the first day, unless the problem says otherwise. Each is a scenario,
    and each permitted site a sensor. The impact of a detection is the share of demand
    reached until valves could be shut, or with `impact="time"` the seconds to the alarm.
    """
    with needs_extra("chama", "chama_tables"):
        from pandas import DataFrame
    from hydrocordon.spread.events import Events

    problem = problem or Problem()
    if network.model is not None and not problem.paper_case:  # a table needs a grid
        problem = replace(problem, start_step=problem.start_step or 300, start_window=problem.start_window or DAY)
    study = study_of(network, problem)
    if problem.paper_case or impact not in ("demand", "time"):
        raise InputError("Chama's tables need the timed model, and an impact of 'demand' or 'time'.")
    events, permitted = Events(*run_window(study)), study.sensors.permitted
    scenarios, rows = [], list[tuple[str, str, float, float]]()
    for source, likelihood in zip(study.sources.tolist(), study.likelihood, strict=True):
        for event, (nodes, arrival, _) in enumerate(events.trace(source, np.arange(events.modelled))):
            start, (scale, _, draw) = events.when(source, event)
            name = f"{network.node_ids[source]}@{clock(start)}" + (
                f"x{scale:g}" if len(study.timing.demand_scale) > 1 else ""
            )
            name += f"~{draw}" if draw else ""
            reached = np.cumsum(study.weight[nodes])
            harm = reached[np.searchsorted(arrival, arrival + study.timing.response, "right") - 1]
            harm, worst = (harm, reached[-1]) if impact == "demand" else (arrival, study.timing.horizon)
            sites = permitted[nodes]
            found = zip(network.node_names(nodes[sites]), arrival[sites].tolist(), harm[sites].tolist(), strict=True)
            rows += [(name, *cells) for cells in found]
            scenarios.append((name, float(worst), likelihood / events.modelled))
        if len(rows) > _MOST_ROWS:
            raise InputError(f"That is over {_MOST_ROWS:,} rows. Use a longer start_step, or fewer sources or sites.")
    table = DataFrame(rows, columns=["Scenario", "Sensor", "Detection Times", "Impact"])
    times = table.drop(columns="Impact").assign(**{"Detection Times": [[row[2]] for row in rows]})
    tables = {
        "detection_times": times,
        "impact": table.drop(columns="Detection Times"),
        "scenario": DataFrame(scenarios, columns=["Scenario", "Undetected Impact", "Probability"]),
        "sensor": DataFrame({"Sensor": network.node_names(permitted), "Cost": study.sensors.cost[permitted]}),
    }
    # Chama refuses the string type that pandas 3 gives these columns.
    return {
        name: table.astype(dict.fromkeys({"Scenario", "Sensor"} & set(table), object)) for name, table in tables.items()
    }
