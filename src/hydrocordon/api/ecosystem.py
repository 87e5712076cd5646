"""Tables in the layouts of WNTR and Chama."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from hydrocordon.basics.arrays import Floats, Ints
from hydrocordon.basics.errors import InputError, needs_extra, raise_faults, suggest
from hydrocordon.basics.limits import DAY
from hydrocordon.basics.phrases import clock
from hydrocordon.epanet.window import run_window
from hydrocordon.formats.tables.ids import KnownIds
from hydrocordon.model.contaminant import MEASURES, Measure
from hydrocordon.model.design import Design
from hydrocordon.model.fitting import fitting_ends
from hydrocordon.model.network import Flows, Network
from hydrocordon.model.problem import Problem
from hydrocordon.model.saved import study_for
from hydrocordon.model.select import literal_ids
from hydrocordon.model.study import Study
from hydrocordon.questions.route import study_of
from hydrocordon.workers.ensemble import Ensemble

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_ROWS = 5_000_000
_DEFAULT_START_STEP = 300


class _Scenario(NamedTuple):
    """One event, as Chama sees it."""

    source: int  # its position among the study's sources
    loading: int
    start: int  # its position on the grid of starts
    sites: Ints  # the permitted sensor sites that see it
    times: Floats  # when each of them does
    impacts: Floats  # the impact if that one raises the alarm
    undetected: float  # the impact if none does


def valve_layer(network: Network, design: Design) -> "DataFrame":
    """Give a design's valves as a WNTR valve layer, for WNTR's analysis of segments. Needs the `wntr` extra.

    Each valve is at the end away from its cordon, or at both ends if it parts two cordons. Links that are
    always closed are listed too, because they part segments here and WNTR would not know.

    Args:
        network: The network that the design was made for.
        design: The design whose valves are wanted.

    Returns:
        A pandas DataFrame with the columns `link` and `node`.

    Raises:
        InputError: If the design does not fit the network.
    """
    with needs_extra("wntr", "valve_layer"):
        from pandas import DataFrame
    study_for(network, design)  # refuses a design that does not fit the network
    ends: dict[str, tuple[str, ...]] = {}
    for closed in np.flatnonzero(network.closed):
        ends[network.link_ids[closed]] = (network.node_ids[network.end[closed]],)
    ends.update(fitting_ends(network, design))
    rows = [(link, node) for link, nodes in ends.items() for node in nodes]
    return DataFrame(rows, columns=["link", "node"])


def read_valve_layer(network: Network, layer: "DataFrame") -> tuple[str, ...]:
    """Take the valves of a WNTR valve layer as the places where a design may have valves.

    Args:
        network: The network whose links the layer names.
        layer: A pandas DataFrame with the columns `link` and `node`.

    Returns:
        Each link once, for `Problem(valve_sites=...)`. The ids begin with "id:", so that none is taken for a
        group word.

    Raises:
        InputError: If a column is missing, a link is unknown, or a node is not an end of its link.
    """
    if not {"link", "node"} <= set(layer.columns):
        raise InputError("A valve layer needs the columns link and node.")
    faults: list[str] = []
    known_links = KnownIds(network.link_index)
    known_nodes = KnownIds(network.node_index)
    links = [known_links.meant(str(cell)) for cell in layer["link"]]
    nodes = [known_nodes.meant(str(cell)) for cell in layer["node"]]
    for row, link, node in zip(layer.index, links, nodes, strict=True):
        index = network.link_index.get(link)
        if index is None:
            near = suggest(link, network.link_ids, len(faults))
            faults.append(f"Valve layer, row {row}: there is no link {link!r}.{near}")
        elif network.node_index.get(node) not in (network.start[index], network.end[index]):
            faults.append(f"Valve layer, row {row}: {node!r} is not an end of link {link!r}. Correct one of them.")
    raise_faults(faults)
    return literal_ids(tuple(dict.fromkeys(links)))


def chama_tables(
    network: Network, problem: Problem | None = None, *, impact: Literal["demand"] | Measure = "demand"
) -> "dict[str, DataFrame]":
    """Give a problem's events as the tables from which Chama places sensors. Needs the `chama` extra.

    Each event is a scenario, and each permitted site a sensor.

    Args:
        network: From `read_network`.
        problem: The sources, sites and times. Events start every 5 minutes of the first day, unless it says
            otherwise.
        impact: What a detection is scored by. "demand" is the share of demand reached until valves could be shut.
            Any other is a measure of harm, in the unit that `Impact` has. Without a contaminant, "time" is that of
            the first trace, to the second.

    Returns:
        Four pandas DataFrames, under the keys `detection_times`, `impact`, `scenario` and `sensor`. Times are seconds.

    Raises:
        InputError: If the problem is one of the paper's cases, or the tables would have over 5,000,000 rows.
    """
    with needs_extra("chama", "chama_tables"):
        import pandas  # noqa: F401  # before the long work, so that a missing package is reported at once
    problem = problem or Problem()
    if problem.paper_case or impact not in ("demand", *MEASURES):
        raise InputError(f"Chama's tables need the timed model, and an impact of demand, {', '.join(MEASURES)}.")
    if network.model is not None:  # a table needs a grid
        window = problem.start_window or min(DAY, problem.until or DAY)
        problem = replace(problem, start_step=problem.start_step or _DEFAULT_START_STEP, start_window=window)

    needs_only_arrivals = impact == "demand" or (impact == "time" and not problem.contaminant and not problem.measure)
    if needs_only_arrivals:
        if problem.until:
            raise InputError("This table follows each event for the horizon. Give that in place of until.")
        study, flows = run_window(study_of(network, problem))
        scenarios = _scenarios_by_arrival(study, flows, impact)
    else:
        problem = replace(problem, measure=impact, max_valves=0, notice=problem.notice or 0.0)  # type: ignore[arg-type]
        study, flows = run_window(study_of(network, problem))
        scenarios = _scenarios_by_harm(study, flows, impact)
    return _as_tables(study, scenarios, events_per_source=len(flows) * study.timing.starts)


def _as_tables(study: Study, scenarios: Iterable[_Scenario], events_per_source: int) -> "dict[str, DataFrame]":
    from pandas import DataFrame

    scenario_rows = []
    detection_rows = []
    for scenario in scenarios:
        name = _scenario_name(study, scenario)
        sensors = study.network.node_names(scenario.sites)
        for sensor, time, harm in zip(sensors, scenario.times.tolist(), scenario.impacts.tolist(), strict=True):
            detection_rows.append((name, sensor, time, harm))
        _check_size(len(detection_rows))
        probability = study.likelihood[scenario.source] / events_per_source
        scenario_rows.append((name, float(scenario.undetected), probability))

    detections = DataFrame(detection_rows, columns=["Scenario", "Sensor", "Detection Times", "Impact"])
    listed_times = [[time] for _, _, time, _ in detection_rows]  # Chama takes a list of times in each cell
    permitted = study.sensors.permitted
    tables = {
        "detection_times": detections.drop(columns="Impact").assign(**{"Detection Times": listed_times}),
        "impact": detections.drop(columns="Detection Times"),
        "scenario": DataFrame(scenario_rows, columns=["Scenario", "Undetected Impact", "Probability"]),
        "sensor": DataFrame({"Sensor": study.network.node_names(permitted), "Cost": study.sensors.cost[permitted]}),
    }
    # Chama refuses the string type that pandas 3 gives these columns.
    for name, table in tables.items():
        tables[name] = table.astype({column: object for column in ("Scenario", "Sensor") if column in table})
    return tables


def _scenario_name(study: Study, scenario: _Scenario) -> str:
    """Such as `River@6:05x1.3~2`: the source, the start, the demand scale if there are several, and any noise."""
    timing = study.timing
    loading = timing.loadings[scenario.loading]
    source = study.network.node_ids[study.sources[scenario.source]]
    name = f"{source}@{clock(scenario.start * timing.start_step)}"
    if len(timing.demand_scale) > 1:
        name += f"x{loading.scale:g}"
    if loading.draw:
        name += f"~{loading.draw}"
    return name


def _check_size(rows: int) -> None:
    if rows > _MAX_ROWS:
        raise InputError(f"That is over {_MAX_ROWS:,} rows. Use a longer start_step, or fewer sources or sites.")


def _scenarios_by_arrival(study: Study, flows: list[Flows], impact: str) -> Iterator[_Scenario]:
    """For the impacts that follow from arrival times alone: `demand` and `time`."""
    from hydrocordon.spread.events import Events

    events = Events(study, flows)
    timing = study.timing
    for position, source in enumerate(study.sources.tolist()):
        for event, (nodes, arrival, seen) in enumerate(events.trace(source, np.arange(events.modelled))):
            if impact == "demand":
                weight_reached = np.cumsum(study.weight[nodes])
                last_touched = np.searchsorted(arrival, seen + timing.response, "right") - 1
                impacts = weight_reached[last_touched]
                undetected = weight_reached[-1]
            else:
                impacts = seen
                undetected = timing.horizon
            sees = study.sensors.permitted[nodes] & np.isfinite(seen)
            loading, start = divmod(event, timing.starts)
            yield _Scenario(
                source=position,
                loading=loading,
                start=start,
                sites=nodes[sees],
                times=seen[sees],
                impacts=impacts[sees],
                undetected=undetected,
            )


def _scenarios_by_harm(study: Study, flows: list[Flows], measure: str) -> Iterator[_Scenario]:
    """For a measure of harm, which needs concentrations."""
    from hydrocordon.harm.survey import Monitoring, Survey

    survey = Survey(study, flows, Ensemble())
    column = MEASURES.index(measure)
    scenarios = []
    rows = 0
    for events, batch in survey.scan(Monitoring(study.sensors.permitted, [measure]), lambda batch: batch):
        rows += len(batch.nodes)
        _check_size(rows)
        loadings, sources, starts = (numbers.tolist() for numbers in np.unravel_index(events, survey.shape))
        # The columns are copied, so that the other measures need not stay in memory.
        boundaries = np.cumsum(batch.counts)[:-1]
        sites = np.split(batch.nodes, boundaries)
        times = np.split(batch.harm[:, MEASURES.index("time")].copy(), boundaries)
        impacts = np.split(batch.harm[:, column].copy(), boundaries)
        for event in range(len(events)):
            scenario = _Scenario(
                source=sources[event],
                loading=loadings[event],
                start=starts[event],
                sites=sites[event],
                times=times[event],
                impacts=impacts[event],
                undetected=batch.whole[event, column],
            )
            scenarios.append(scenario)
    # Batches come in no fixed order.
    yield from sorted(scenarios, key=lambda scenario: (scenario.source, scenario.loading, scenario.start))
