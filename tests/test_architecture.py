"""Data flows one way, and the public interface stays what was promised."""

import ast
import functools
import inspect
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import hydrocordon as hc

SOURCE = Path(hc.__file__).parent
LEVELS = {
    "basics": 0,
    "model": 1,
    "workers": 1,
    "formats": 2,
    "wording": 2,
    "epanet": 3,
    "spread": 3,
    "optimize": 4,
    "checks": 4,
    "harm": 4,
}
LEVELS |= {"questions": 5, "incidents": 5, "replay": 6, "report": 6, "api": 7, "cli": 8, "workbench": 9}
# Later releases may add parameters after these, or by keyword.
PROMISED = {
    "Problem": "demand_noise max_unserved gap injection detection_limit contaminant notice measure until critical "
    "weights_are_people currency names "
    "vulnerable protect delay margin horizon start_step start_window demand_scale strict paper_case cut "
    "buffer buffer_hops identify formulation budget max_sensors max_valves objective seed sites sensors sensor_sites "
    "valve_sites sensor_cost valve_cost valve_cost_by_diameter weights likelihoods redundancy max_detection_time "
    "sequential time_limit",
    "ReplayOptions": "sources starts at delay horizon demand_scale detection_limit quality_step allow_other_network",
    "Contaminant": "mass_rate_mg_min injection sensor_limit_mg_l harm_limit_mg_l litres_per_head_day drunk_litres_day "
    "body_kg ld50_mg_kg probit_slope",
    "Site": "kind id cost status",
    "chama_tables": "network problem impact",
    "design": "network problem verify workers executor",
    "evaluate": "network problem sensors valves",
    "frontier": "network problem points",
    "impact": "network design sensors vulnerable protect contaminant injection start_step start_window horizon until "
    "notice demand_scale weights likelihoods seed workers executor",
    "incident": "network log design model_start now crew_time notice horizon manual_valves sites stuck protect "
    "weights names encoding",
    "read_contaminant": "path encoding",
    "inspect": "network vulnerable",
    "load_design": "path",
    "plot_design": "network design axes",
    "read_names": "path network encoding",
    "read_network": "source encoding node_ids",
    "read_node_values": "path network column encoding",
    "read_sites": "path network encoding",
    "read_valve_layer": "network layer",
    "save_design": "design path",
    "valve_layer": "network design",
    "verify": "network design options workers executor resume_in",
    "write_report": "network result folder crs",
}


@functools.cache
def imports():
    return list(_imports())


def _imports():
    """Each file in a package, with each module or name that it imports, lazily too."""
    for path in SOURCE.glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.relative_to(SOURCE), (prefix + name.name).split(".")) for name in node.names)


def test_packages_import_only_from_earlier_ones():
    pairs = {(path.parts[0], names[1]) for path, names in imports() if names[0] == "hydrocordon" and names[1:]}
    assert ("questions", "checks") in pairs
    assert not [(a, b) for a, b in pairs if b != a and LEVELS.get(b, 99) >= LEVELS[a]]


def test_no_files_import_each_other_in_a_circle():
    needs = defaultdict(set)
    for path, names in imports():
        for inner in (Path(*names[1:]), Path(*names[1:-1])) if names[0] == "hydrocordon" else ():
            needs[path] |= {file for file in (Path(f"{inner}.py"), inner / "__init__.py") if (SOURCE / file).is_file()}
    order = list(TopologicalSorter(needs).static_order())
    assert order.index(Path("model/design.py")) < order.index(Path("wording/verdict.py"))


def test_few_files_ask_which_question_is_meant():
    asking = re.compile(r"\.paper_case\b|has_budget\(|isinstance\([\w.]*question|\.budget is")
    files = [
        path.name
        for path in SOURCE.rglob("*.*")
        if path.suffix in (".py", ".html") and asking.search(path.read_text("utf-8"))
    ]
    assert 0 < len(files) <= 9, files


def test_each_engine_has_one_door():
    doors = {(names[0], path.as_posix()) for path, names in imports() if names[0] in ("epanet", "highspy")}
    assert doors == {("epanet", "epanet/project.py"), ("highspy", "optimize/highs.py")}


def test_the_public_interface_keeps_its_promise():
    results = {"Design", "Frontier", "Impact", "Incident", "InputError", "Inspection", "Network", "Replay"}
    assert {name for name in hc.__all__ if getattr(hc, name)} == set(PROMISED) | results
    for name, words in PROMISED.items():
        parameters = inspect.signature(getattr(hc, name)).parameters
        in_order = [word for word in words.split() if parameters[word].kind is not inspect.Parameter.KEYWORD_ONLY]
        assert list(parameters)[: len(in_order)] == in_order


def nodes_of(kind):
    for path in SOURCE.rglob("*.py"):
        yield from (node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind))


def test_no_two_public_classes_share_a_name():
    names = Counter(node.name for node in nodes_of(ast.ClassDef) if not node.name.startswith("_"))
    assert names["Problem"] == 1
    assert [name for name, times in names.items() if times > 1] == []
