"""The same events, as users of EPANET's toolkit and of WNTR run them."""

import contextlib
import copy
import tempfile
import warnings

import numpy as np
import wntr

from benchmarks.common import path_of
from hydrocordon.epanet.codes import AnalysisOption, Link, Node, Time
from hydrocordon.epanet.project import open_project

DAY = 86_400
STRENGTH = 1000.0


@contextlib.contextmanager
def saved_hydraulics(network, step, tolerance):
    """Yields a function that runs one 24-hour event from time 0, and gives the last concentrations."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), open_project(network.model) as project:
        project("setqualtype", 1, "tracer", "mg/L", "")
        project("setoption", AnalysisOption.TOLERANCE, tolerance)
        project("settimeparam", Time.DURATION, DAY)
        project("settimeparam", Time.QUALSTEP, step)
        project("solveH")
        assert project.links(Link.FLOW).any()

        def event(source):
            project("setnodevalue", source + 1, Node.SOURCETYPE, 2)
            project("setnodevalue", source + 1, Node.SOURCEQUAL, STRENGTH)
            project("openQ")
            project("initQ", 0)
            while True:
                project("runQ")
                if not project("nextQ"):
                    break
            last = project.nodes(Node.QUALITY)
            project("closeQ")
            project("setnodevalue", source + 1, Node.SOURCEQUAL, 0.0)
            return last / STRENGTH

        yield event


def wntr_model(name):
    with warnings.catch_warnings(action="ignore"):
        model = wntr.network.WaterNetworkModel(str(path_of(name)))
    for source in model.source_name_list:
        model.remove_source(source)
    for _, node in model.nodes():
        node.initial_quality = 0.0
    model.options.reaction.bulk_coeff = 0.0
    model.options.reaction.wall_coeff = 0.0
    model.options.quality.parameter = "CHEMICAL"
    model.options.hydraulic.unbalanced = "CONTINUE"
    model.options.hydraulic.unbalanced_value = 10
    return model


def wntr_event(model, source, start, step, tolerance=0.01, shut=(), shut_at=0):
    """Returns a function that runs the event, so that preparing the model is not timed."""
    model = copy.deepcopy(model)
    times = model.options.time
    times.duration = start + DAY
    times.quality_timestep = step
    model.options.quality.tolerance = tolerance
    waits = int(start // times.pattern_timestep)
    model.add_pattern("injection", [0] * waits + [1] * int(DAY // times.pattern_timestep + 2))
    model.add_source("injection", source, "SETPOINT", STRENGTH / 1000, "injection")
    for link in shut:
        action = wntr.network.ControlAction(model.get_link(link), "status", wntr.network.LinkStatus.Closed)
        when = wntr.network.SimTimeCondition(model, "=", shut_at)
        model.add_control(f"shut {link}", wntr.network.Control(when, action))
    if shut:
        model.options.hydraulic.demand_model = "PDD"
        model.options.hydraulic.required_pressure = 10.0

    def run():
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            warnings.catch_warnings(action="ignore"),
        ):
            quality = wntr.sim.EpanetSimulator(model).run_sim().node["quality"]
        assert np.isfinite(quality.to_numpy()).all() and quality.index[-1] >= start + DAY - times.report_timestep
        return quality / (STRENGTH / 1000)

    return run
