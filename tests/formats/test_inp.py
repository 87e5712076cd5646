"""EPANET files as utilities save them. Each is checked by its flows, not only by opening."""

import locale
import os
import re
import stat

import numpy as np
import pytest
from support import BASE, CHAIN, DATA, EPYT, WNTR, read, run, run_json, start, write

import hydrocordon as hc
from hydrocordon.epanet import hydraulics
from hydrocordon.epanet.hydraulics import simulate
from hydrocordon.formats import text as text_format

INPUTS = DATA / "inputs"
TEXT = BASE.read_text()
DAILY_M3 = 12.5 * 86.4  # 12.5 L/s of base demand, and a pattern whose mean is 1
# file: (m3 delivered in a day, or None if its flows equal base's; words of a notice or finding)
EXPECTED = {
    **dict.fromkeys(
        ["base", "empty_quoted_pattern", "stale_vertices", "no_coordinates", "pipes_short_rows"], (None, "")
    ),
    **dict.fromkeys(["no_end", "bom_title", "bom_junctions_first", "utf16", "crlf", "lowercase_sections"], (None, "")),
    **dict.fromkeys(["long_id", "map_file", "report_file"], (None, "")),
    **dict.fromkeys(["latin1_ids", "gbk_ids"], (None, "guessed as cp1252")),
    **dict.fromkeys(["decimal_comma_options", "decimal_comma_all"], (None, "decimal comma")),
    **dict.fromkeys(["use_hydraulics", "save_hydraulics"], (None, "neither read nor written")),
    "unconnected_node": (None, "Left out, with no demand and no supply: J7."),
    "island_no_demand": (None, "Left out, with no demand and no supply: J7, J8."),
    "unknown_section": (None, "[ZONES]"),
    "duration_zero": (None, "sets no duration"),
    "demands_multiply": (2 * DAILY_M3, "MULTIPLY"),
    "no_units": (12.5 * 3.785412 * 1.44, "read as GPM"),
    "pattern_48_on_one_line": (DAILY_M3, ""),
    "negative_demand": (11.5 * 86.4, "Inflow junctions that are not among the entry points (1): J6"),
}
MORE_OUTFLOW = ["emitter", "v23_leakage"]
REFUSED = {
    "island_with_demand": "line 12: demand but no supply at J7, J8",
    "html_page": "not an EPANET input file",
    "binary_net": "an EPANET .net project. In EPANET, export it as .inp",
}


def flows(network):
    return simulate(network, 86_400).flow


BASE_FLOWS = flows(hc.read_network(BASE))


def test_every_listed_file_is_covered():
    listed = [row.split(".inp")[0] for row in (INPUTS / "expected.tsv").read_text("utf-8").splitlines()[1:]]
    assert sorted(listed) == sorted([*EXPECTED, *MORE_OUTFLOW, *REFUSED])


@pytest.mark.parametrize("name", EXPECTED)
def test_listed_files(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (volume, words), path = EXPECTED[name], write(tmp_path, (INPUTS / f"{name}.inp").read_bytes())
    found, design = run_json("inspect", path), run_json("design", path)
    assert (found["nodes"], found["links"], found["flow_units"]) == (8, 9, "GPM" if name == "no_units" else "LPS")
    assert found["consumed_m3"] == pytest.approx(volume or DAILY_M3, rel=1e-4)
    assert volume or np.array_equal(flows(hc.read_network(path)), BASE_FLOWS)
    assert sum(words in notice for notice in design["notices"]) == bool(words)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", MORE_OUTFLOW)
def test_emitters_and_leakage_add_outflow(name):
    assert run_json("inspect", INPUTS / f"{name}.inp")["consumed_m3"] > 1.01 * DAILY_M3


@pytest.mark.parametrize("name", REFUSED)
def test_refused_files(name):
    assert REFUSED[name] in run("design", INPUTS / f"{name}.inp", status=2).stderr


def test_ids_come_out_as_written():
    assert "Écluse" in hc.read_network(INPUTS / "latin1_ids.inp").node_ids
    assert "水厂" in hc.read_network(INPUTS / "gbk_ids.inp", encoding="gbk").node_ids
    assert "EAST_STATION_IN.EAST_STATION_OUT.1" in hc.read_network(INPUTS / "long_id.inp").link_ids


@pytest.mark.parametrize("name", ['"Main St; east"', "[J3]", "j2", "n1", "1,5", "水厂" * 400, "Open"])
def test_odd_ids(tmp_path, name):
    network = read(tmp_path, TEXT.replace("J3", name))
    assert name.strip('"') in network.node_ids and np.array_equal(flows(network), BASE_FLOWS)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r"),
        lambda text: text.encode("utf-32"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("[END]", "\x1a").encode() + bytes(500),
        lambda text: text.replace("J2 12.0 2.5 DAY", "J2" + " " * 2000 + "12.0 2.5 DAY ;" + "x " * 2000),
        lambda text: re.sub(r"\[(\w{4})\w*\]", r"[\1]", text),
        lambda text: "[OPTIONS]\nUNIT lps\n" + text.replace("Units LPS", ""),
        lambda text: text[text.index("[PIPES]") : text.index("[END]")] + text[: text.index("[PIPES]")],
        lambda text: text.replace("HEAD C1", "36 13"),
        lambda text: text.replace("Timestep 4:00", "Timestep 240 min"),
        lambda text: text.replace(" DAY\n", "\n").replace("DAY", "1"),
        lambda text: text.replace("[RESERVOIRS]", "[TANKS]"),
        lambda text: text.replace("0.0 Open", "0.0 Closed").replace("[PUMPS]", "[STATUS]\nP1 P8 Open\n[PUMPS]"),
    ],
)
def test_other_ways_of_saving(tmp_path, change):
    assert flows(read(tmp_path, change(TEXT))) == pytest.approx(BASE_FLOWS, abs=1e-7)


def in_units(units, per_lps):
    """The base case with a constant-power pump, converted here and not by EPANET."""
    us = units in ("CFS", "GPM", "MGD", "IMGD", "AFD")
    length, diameter, power = (1 / 0.3048, 1 / 25.4, 1 / 0.7457) if us else (1, 1, 1)
    factors = {"J": {1: length, 2: per_lps}, "R": {1: length}, "T": dict.fromkeys(range(1, 6), length)}
    factors |= {"P": {3: length, 4: diameter}}
    lines = []
    for words in map(str.split, TEXT[: TEXT.index("[COORDINATES]")].splitlines()):
        for at, factor in factors[words[0][0]].items() if words and re.fullmatch(r"[JRTP]\d", words[0]) else ():
            words[at] = repr(float(words[at]) * factor)
        lines.append(" ".join(words))
    return "\n".join(lines).replace("LPS", units).replace("HEAD C1", f"POWER {4.5 * power}")


@pytest.mark.parametrize(
    ("units", "per_lps"),
    [
        *{"LPS": 1, "LPM": 60, "MLD": 0.0864, "CMH": 3.6, "CMD": 86.4, "CMS": 0.001, "CFS": 0.0353147}.items(),
        *{"MGD": 0.0228245, "IMGD": 0.0190053, "AFD": 0.0700456}.items(),
    ],
)
def test_every_flow_unit_gives_the_same_design_with_a_constant_power_pump(tmp_path, units, per_lps):
    network, gpm = read(tmp_path, in_units(units, per_lps)), read(tmp_path, in_units("GPM", 15.8503))
    assert flows(network)[:, :12] == pytest.approx(flows(gpm)[:, :12], abs=1e-5)
    designs = [hc.design(its, hc.Problem(delay=120)) for its in (network, gpm)]
    assert len({(design.sensors, design.valves, design.unavoidable) for design in designs}) == 1


def test_a_kilowatt_is_a_kilowatt(tmp_path):
    lift = "[JUNCTIONS]\nJ 0 0\n[RESERVOIRS]\nA 0\nB 20\n[PIPES]\nP J B 1 1000 140\n[PUMPS]\nU A J POWER 9.81\n"
    assert flows(read(tmp_path, lift + "[OPTIONS]\nUnits LPS"))[1, 0] == pytest.approx(9.81 / (9.81 * 20), rel=0.002)


def test_a_locale_with_decimal_commas(monkeypatch):
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        comma = locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
    except locale.Error:
        pytest.skip("the locale de_DE.UTF-8 is not installed")
    monkeypatch.setenv("LC_ALL", comma)
    try:
        assert np.array_equal(flows(hc.read_network(BASE)), BASE_FLOWS)
        assert locale.setlocale(locale.LC_NUMERIC) == comma
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


def test_all_errors_come_at_once_with_the_users_lines(tmp_path):
    changes = {"J4 11.0": "J4 eleven", "P2 J2 J3": "P2 J2 J33", "P5 J4 J5 350.0": "P5 J4 J5 1,350", "0 80.0": "0 -80"}
    broken = TEXT
    for old, new in changes.items():
        broken = broken.replace(old, new)
    errors = run("inspect", write(tmp_path, broken), status=2).stderr.splitlines()
    expected = [(9, "'eleven' is not a number"), (23, "Did you mean 'J3'"), (26, "ambiguous"), (28, "illegal numeric")]
    assert all(
        f"net.inp, line {line}:" in error and cause in error
        for error, (line, cause) in zip(errors, expected, strict=True)
    )


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("[JUNCTIONS]\nA 0 0", "line 18: node 'A' is also defined on line 2"),
        ("[JUNCTIONS]\n" + "A 0 0\n" * 9 + "[MIXING]\nR FIFO", "also defined"),
        ("[VALVES]\nV A B 99 GPV G\n[CURVES]\nG 1 1", "the curve 'G' has one point"),
        ("[PIPES]\nP5 A", "cut short"),
        ("[PIPES]\nP5 A B nan 100 100", "not a number"),
        ("[TANKS]\nT 0 9 0 5 10\n[PIPES]\nP5 T A 9 99 99", "line 18: invalid lower/upper levels for tank node 'T'"),
        ("[DEMNADS]\nA 5", "Did you mean [DEMANDS]"),
        ("Untis GPM", "Did you mean UNITS"),
        ("[RULES]\nIF NODE A HEAD > 1", "out of place"),
        ("[CONTROLS]\nLINK P1 OPEN AT TIME 1:2:3:4:5", "not a time"),
    ],
)
def test_faults_that_epanet_misses_or_misreports(tmp_path, more, cause):
    assert cause in run("inspect", write(tmp_path, CHAIN + more), status=2).stderr


@pytest.mark.parametrize(
    ("text", "kind", "ids"),
    [
        (CHAIN + "[STATUS]\nP2 Closed", "no_supply", ["D"]),
        (CHAIN.replace("D 0 10", "D 90 10"), "negative_pressure", ["D"]),
        (CHAIN.replace("C 0 0", "C 0 -1"), "inflows", ["C"]),
        (CHAIN + "[RESERVOIRS]\nR2 0\n[PIPES]\nP5 R2 D 9 99 99 0 CV", "idle_sources", ["R2"]),
        (CHAIN.replace("286.479 200", "286.479 9999"), "placeholders", ["P3"]),
        (TEXT, "reversing", ["P8"]),
    ],
)
def test_the_check_up_and_what_design_repeats(tmp_path, text, kind, ids):
    path = write(tmp_path, text)
    (finding,) = (finding for finding in run_json("inspect", path)["findings"] if finding["kind"] == kind)
    assert finding["ids"] == ids
    assert (finding["message"] in run_json("design", path)["notices"]) == (kind != "reversing")


def test_an_unbalanced_step_does_not_end_the_run():
    network = hc.read_network(next(EPYT.rglob("ky13.inp")))
    assert simulate(network, 172_800).times[-1] >= 172_800
    assert any("stayed unbalanced" in notice for notice in hc.design(network).notices)


def test_one_second_steps_are_refused_with_the_links_that_switch(tmp_path):
    controls = "[CONTROLS]\nLINK PU1 CLOSED IF NODE T1 ABOVE 3.0002\nLINK PU1 OPEN IF NODE T1 BELOW 3\n[CURVES]"
    path = write(tmp_path, TEXT.replace("[CURVES]", controls).replace("C1 13.0", "C1 26.0"))
    assert re.search("keep switching: .*PU1", run("design", path, status=2).stderr)


def test_limits(tmp_path, monkeypatch):
    path = write(tmp_path, TEXT.replace("Hydraulic Timestep 1:00", "Hydraulic Timestep 1 SEC"))
    assert "Lengthen the time steps" in run("design", path, status=2).stderr
    monkeypatch.setattr(hydraulics, "MAX_FLOW_VALUES", 90)
    assert "limit of 10 steps" in run("design", BASE, status=2).stderr
    monkeypatch.setattr(text_format, "MAX_FILE_BYTES", 100)
    assert "larger than the limit" in run("design", BASE, status=2).stderr


def test_several_runs_at_once_in_a_read_only_folder_with_a_foreign_name(tmp_path):
    folder, scratch = tmp_path / "réseau 水", tmp_path / "Temp é"
    for place in (folder, scratch):
        place.mkdir()
    write(folder, TEXT, "ville é.inp")
    write(folder, TEXT.replace("0 80.0", "0 -80"), "bad.inp")
    folder.chmod(stat.S_IREAD | stat.S_IEXEC)
    options = {"cwd": folder, "env": os.environ | {"TMPDIR": str(scratch)}}
    runs = [
        start("design", name, "-o", tmp_path / "out", **options) for name in ("ville é.inp", "ville é.inp", "bad.inp")
    ]
    outputs = [process.communicate() for process in runs]
    assert [process.returncode for process in runs] == [0, 0, 2]
    assert outputs[0][0] == outputs[1][0] and "line 28" in outputs[2][1]
    assert len(list(folder.iterdir())) == 2 and not list(scratch.iterdir())
    assert hc.load_design(tmp_path / "out" / "design.json").network_name == "ville é.inp"


UNSOLVABLE = {"Net1broken": "also defined", "Battle of the Calibration Networks System": "no consumer"}


@pytest.mark.parametrize("path", sorted([*EPYT.rglob("*.inp"), *WNTR.glob("*.inp")]), ids=lambda path: path.stem)
def test_every_public_network(path):
    if path.stem in UNSOLVABLE:
        assert UNSOLVABLE[path.stem] in run("design", path, status=2).stderr
    else:
        # A large model's week takes seconds, and the tests of known designs run several.
        large = path.stat().st_size > 150_000 and path.stem.startswith(("ky", "Net6", "L-TOWN", "BWSN", "MICROPOLIS"))
        design = hc.design(hc.read_network(path), hc.Problem(start_window=3600 if large else None))
        assert design.status == "optimal"
