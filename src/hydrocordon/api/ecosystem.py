"""Tables in the layouts of WNTR and Chama."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.errors import InputError, needs_extra, raise_faults, suggest
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import clock
from hydrocordon.epanet.window import run_window
from hydrocordon.formats.tables.ids import KnownIds
from hydrocordon.model.contaminant import MEASURES, Measure
from hydrocordon.model.design import Design
from hydrocordon.model.network import Flows, Network
from hydrocordon.model.problem import Problem
from hydrocordon.model.saved import study_for
from hydrocordon.model.select import literal
from hydrocordon.model.study import Study
from hydrocordon.questions.route import study_of
from hydrocordon.report.tables import fitting_ends
from hydrocordon.workers.ensemble import Ensemble

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_ROWS = 5_000_000

# Its source, loading and start by number; its sites, with their times and impacts; and its impact if undetected.
Scenario = tuple[tuple[int, int, int], Ints, Floats, Floats, float]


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
    network: Network, problem: Problem | None = None, *, impact: Literal["demand"] | Measure = "demand"
) -> "dict[str, DataFrame]":
    """The problem's events as Chama's tables: `detection_times`, `impact`, `scenario` and `sensor`.

    Events start every 5 minutes of the first day, unless the problem says otherwise. Each is a scenario, and each
    permitted site a sensor. The impact of a detection is the share of demand reached until valves could be shut, or a
    measure of harm, as `impact` gives it. Without a contaminant, `time` is the first trace's, to the second.
    """
    with needs_extra("chama", "chama_tables"):
        from pandas import DataFrame
    problem = problem or Problem()
    if problem.paper_case or impact not in ("demand", *MEASURES):
        raise InputError(f"Chama's tables need the timed model, and an impact of demand, {', '.join(MEASURES)}.")
    if network.model is not None:  # a table needs a grid
        window = problem.start_window or min(DAY, problem.until or DAY)
        problem = replace(problem, start_step=problem.start_step or 300, start_window=window)
    by_arrival = impact == "demand" or (impact == "time" and not problem.contaminant and not problem.measure)
    if by_arrival and problem.until:
        raise InputError("This table follows each event for the horizon. Give that in place of until.")
    if not by_arrival:
        problem = replace(problem, measure=impact, max_valves=0, notice=problem.notice or 0.0)  # type: ignore[arg-type]
    study, flows = run_window(study_of(network, problem))
    timing, permitted = study.timing, study.sensors.permitted
    scenarios, rows = [], list[tuple[str, str, float, float]]()
    for (at, loading, start), nodes, times, harms, worst in (_by_arrival if by_arrival else _by_harm)(
        study, flows, impact
    ):
        scale, _, draw = timing.loadings[loading]
        name = f"{network.node_ids[study.sources[at]]}@{clock(start * timing.start_step)}"
        name += f"x{scale:g}" * (len(timing.demand_scale) > 1) + f"~{draw}" * bool(draw)
        rows += [
            (name, *cells) for cells in zip(network.node_names(nodes), times.tolist(), harms.tolist(), strict=True)
        ]
        scenarios.append((name, float(worst), study.likelihood[at] / (len(flows) * timing.starts)))
        if len(rows) > _MOST_ROWS:
            raise _too_many()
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


def _too_many() -> InputError:
    return InputError(f"That is over {_MOST_ROWS:,} rows. Use a longer start_step, or fewer sources or sites.")


def _by_arrival(study: Study, flows: list[Flows], impact: str) -> Iterator[Scenario]:
    from hydrocordon.spread.events import Events

    events, timing = Events(study, flows), study.timing
    for at, source in enumerate(study.sources.tolist()):
        for event, (nodes, arrival, seen) in enumerate(events.trace(source, np.arange(events.modelled))):
            reached, sites = np.cumsum(study.weight[nodes]), study.sensors.permitted[nodes] & np.isfinite(seen)
            harm = reached[np.searchsorted(arrival, seen + timing.response, "right") - 1]
            harm, worst = (harm, reached[-1]) if impact == "demand" else (seen, timing.horizon)
            yield (at, *divmod(event, timing.starts)), nodes[sites], seen[sites], harm[sites], worst


def _by_harm(study: Study, flows: list[Flows], impact: str) -> Iterator[Scenario]:
    from hydrocordon.harm.survey import Survey, Watch

    survey, column = Survey(study, flows, Ensemble()), MEASURES.index(impact)
    scenarios, rows = list[Scenario](), 0
    for events, batch in survey.scan(Watch(study.sensors.permitted, [impact]), lambda batch: batch):
        if (rows := rows + len(batch.nodes)) > _MOST_ROWS:
            raise _too_many()
        loading, source, start = (numbers.tolist() for numbers in np.unravel_index(events, survey.shape))
        parts = (np.split(values, np.cumsum(batch.counts)[:-1]) for values in (batch.nodes, *batch.harm.T[[0, column]]))
        scenarios += zip(zip(source, loading, start, strict=True), *parts, batch.whole[:, column], strict=True)
    return iter(sorted(scenarios, key=lambda scenario: scenario[0]))
