"""Re-saved and damaged files. A long run: python tests/fuzzing.py SECONDS [FIRST_SEED]

Each damaged file must give a result or an InputError, within the caps on time and memory.
"""

import contextlib
import faulthandler
import io
import random
import re
import sys
import tempfile
import time
import warnings
import zipfile
from collections import Counter
from itertools import count
from pathlib import Path

import openpyxl

import hydrocordon as hc
from hydrocordon.formats.tables.id_list import read_ids
from hydrocordon.formats.tables.workbook import read_sheets

DATA = Path(__file__).parent / "data"
RICH = (DATA / "everything.inp").read_text()
SAMPLES = {
    "net.inp": RICH,
    "links.csv": "link,from,to,travel_time\na,1,2,300\nb,2,3,900.5\nc,2,4,0\nd,4,2,7\n",
    "sites.csv": "type,id,cost,status\nsensor,J1,2.5,required\nvalve,P1,,existing\nvalve,P2,3,\n",
    "weights.csv": "node;weight\nJ2;1,5\nJ3;200\n",
    "ids.txt": "Title\nnode,street\nJ1,High\nJ2,Low\n",
    "design.json": (DATA / "design-v1-leaking.json").read_text(),
}
WORDS = ["", "0", "-1", "1e29", "1e-29", "1e999", "nan", "1,000", '"', '""', ";", "[", "[END]", "[RULES]", "*", "\0"]
WORDS += ["1:2:3:4", "99999999999", "CV", "CLOSED", "POWER", "é", "%s%n", "x" * 2000, "null", "[]", "{}", "\ud800"]
TIMES = ["0", "1 SEC", "0:00:09", "0.0001", "0:01", "0:07:13", "1", "25", "12 AM", "400 DAYS", "277777", "1:-30", "6"]
NUMBERS = ["0", "-1", "0.5", "1", "3", "40", "1e-6", "1e-29", "1e9", "1e29", "-1e10", "2147483648"]
CLOCKS = ["Duration", "Pattern Start", "Report Start", "Start ClockTime"]
CLOCKS += [f"{name} Timestep" for name in ("Hydraulic", "Pattern", "Report", "Rule", "Quality")]
OPTIONS = ["Trials", "Accuracy", "Unbalanced Continue", "CheckFreq", "MaxCheck", "DampLimit", "HeadError", "Viscosity"]
OPTIONS += ["FlowChange", "Specific Gravity", "Demand Multiplier", "Emitter Exponent", "Pressure Exponent", "RQtol"]
OPTIONS += ["Minimum Pressure", "Required Pressure", "Htol", "Qtol"]
CHOICES = ["Units GPM", "Headloss D-W", "Headloss C-M", "Demand Model DDA", "Pressure KPA", "Backflow Allowed NO"]
CELLS = [None, True, -1, 1e308, 0.5, "=1/0", "#REF!", "J1", "node", "cost", "total", " ", "80%", "x" * 2000]


def resaved(rng, text):
    """The same model, as another program or person might have written it."""
    sections = re.split(r"(?m)^(?=\[)", text.replace("[END]", ""))
    rng.shuffle(sections)
    comma, space, lines = rng.random() < 0.3, rng.choice([" ", "\t", "   \t"]), []
    for line in "".join(sections).splitlines():
        if line.startswith("["):
            line = rng.choice([line, line.lower(), line[:5].rstrip("]") + "]"])
        elif comma:
            line = re.sub(r"(?<=\d)\.(?=\d)", ",", line)
        lines += [rng.choice(["", " "]) + space.join(line.split()) + rng.choice(["", " ", " ;é " + "x" * 1100])]
        lines += [""] * (rng.random() < 0.1)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
    return (rng.choice(["\n", "\r\n", "\r"]).join(lines) + rng.choice(["", "\n\x1a", "\0" * 64])).encode(encoding)


def damaged(rng, text):
    parts = re.split(r"([\s,;:]+)", text)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        at, other = rng.randrange(len(parts)), rng.randrange(len(parts))
        kind = rng.random()
        if kind < 0.3:  # a wild number is the damage most likely to get as far as the solvers
            at = rng.choice([at for at, part in enumerate(parts) if re.fullmatch(r"[\d.]+", part)] or [at])
            parts[at] = rng.choice(["0", "-1", "1e29", "1e-29", "1e9", "1e-6", "3", "0.5"])
        elif kind < 0.75:
            parts[at & ~1] = rng.choice(WORDS) if kind < 0.5 else parts[other & ~1]
        elif kind < 0.9:
            parts[at:at] = parts[other : other + rng.randrange(30)]
        else:
            del parts[at + 1 : at + rng.choice([3, 20, 10_000])]
    data = bytearray("".join(parts).encode("utf-8", "surrogatepass"))
    if data and rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def operated(rng):
    """Well-formed but wild times, options, controls and rules, since some faults need several of them at once."""
    pick, links = rng.choice, ["P2", "P5", "P6", "P8", "U1", "U2", "V1", "V2", "V3"]
    nodes, relations = ["J1", "J7", "R1", "T1", "T2"], ["=", "<>", "<", ">="]

    def some(make, most):
        return [make() for _ in range(rng.randrange(most + 1))]

    def value():
        return pick(["OPEN", "CLOSED", pick(NUMBERS)])

    def control():
        level = f"IF NODE {pick(nodes)} {pick(['ABOVE', 'BELOW'])} {pick(NUMBERS)}"
        when = pick([level, f"AT {pick(['TIME', 'CLOCKTIME'])} {pick(TIMES)}"])
        return f"LINK {pick(links)} {value()} {when}{pick(['', '', ' DISABLED'])}"

    def premise():
        node = f"NODE {pick(nodes)} {pick(['LEVEL', 'PRESSURE', 'DEMAND', 'FILLTIME', 'DRAINTIME'])}"
        link = f"LINK {pick(links)} {pick(['FLOW', 'STATUS', 'SETTING'])}"
        clock = f"SYSTEM {pick(['TIME', 'CLOCKTIME'])}"
        what, limit = pick([(node, pick(NUMBERS)), (link, value()), (clock, pick(TIMES))])
        return f"{what} {pick(relations)} {limit}"

    def action():
        return f"LINK {pick(links)} STATUS IS {value()}"

    def rule():
        clauses = ["RULE x", f"IF {premise()}", *some(lambda: f"{pick(['AND', 'OR'])} {premise()}", 1)]
        clauses += [f"THEN {action()}", *some(lambda: f"ELSE {action()}", 1), *some(lambda: "DISABLED", 1)]
        return "\n".join(clauses[: pick([1, 2, 9, 9, 9, 9])])

    rows = ["[TIMES]", *some(lambda: f"{pick(CLOCKS)} {pick(TIMES)}", 4), "[OPTIONS]", *some(lambda: pick(CHOICES), 1)]
    rows += [*some(lambda: f"{pick(OPTIONS)} {pick(NUMBERS)}", 2), "[CONTROLS]", *some(control, 3)]
    text = RICH.replace("Rule Timestep 0:10", pick(["", "Rule Timestep 0:10"]))
    return text.replace("[END]", "\n".join([*rows, "[RULES]", *some(rule, 2)])).encode()


def damaged_workbook(rng, text):
    """With odd cells, or damage to one of the parts inside, or to the archive."""
    book, saved, kind = openpyxl.Workbook(), io.BytesIO(), rng.random()
    for line in text.splitlines():
        book.active.append(re.split("[;]" if ";" in text else ",", line))
    for _ in range(rng.randrange(4) if kind < 0.4 else 0):
        book.active.cell(rng.randint(1, 6), rng.randint(1, 5), rng.choice(CELLS)).number_format = rng.choice(
            ["General", "0%", "h:mm", "[h]:mm:ss", "yyyy-mm-dd"]
        )
    book.save(saved)
    if 0.4 <= kind < 0.9:
        with zipfile.ZipFile(saved) as whole, zipfile.ZipFile(saved := io.BytesIO(), "w") as broken:
            target = rng.choice([*whole.namelist(), *["xl/worksheets/sheet1.xml"] * 9])
            for name in whole.namelist():
                parts = re.split('([<>"])', whole.read(name).decode())
                if name == target:
                    values = [at for at, part in enumerate(parts) if re.fullmatch(r"[\w:.]+", part)]
                    parts[rng.choice(values)] = rng.choice([*WORDS[:-1], "XFD1048576", "A1:XFD1048576", "s", "d", "b"])
                broken.writestr(name, "".join(parts))
    data = bytearray(saved.getvalue())
    if kind >= 0.9:
        at = rng.randrange(len(data))
        data[at : at + rng.choice([1, 1, 10_000])] = [rng.randrange(256)]
    return bytes(data)


def try_damaged(seed, folder):
    """Returns which kind of file it was, and whether it was accepted."""
    rng = random.Random(seed)
    name = rng.choices(list(SAMPLES), [6, 1, 1, 1, 1, 2])[0]
    path = folder / name
    if name == "net.inp" and rng.random() < 0.3:
        path.write_bytes(operated(rng))
    elif path.suffix in (".csv", ".txt") and rng.random() < 0.4:
        path = path.with_suffix(".xlsx")
        path.write_bytes(damaged_workbook(rng, SAMPLES[name]))
    else:
        path.write_bytes(damaged(rng, SAMPLES[name]))
    with contextlib.suppress(hc.InputError), warnings.catch_warnings(action="ignore", category=UserWarning):
        if name == "net.inp":
            network = hc.read_network(path)
            design = hc.design(network, hc.Problem(start_step=6 * 3600))
            hc.verify(network, design, hc.ReplayOptions(at=[5000], horizon=7200), workers=1)
            hc.write_report(network, design, folder) if seed % 10 == 0 else None
        elif name == "links.csv":
            hc.design(hc.read_network(path), hc.Problem(vulnerable="1", protect="3"))
        else:
            _try_companion(name, path, hc.read_network(DATA / "inputs" / "base.inp"))
        return path.name, True
    return path.name, False


def _try_companion(name, path, network):
    if name == "sites.csv":
        hc.design(network, hc.Problem(sites=hc.read_sites(path, network), paper_case=1))
    elif name == "weights.csv":
        hc.design(network, hc.Problem(weights=hc.read_node_values(path, network, "weight"), paper_case=1))
    elif name == "ids.txt":
        read_ids(read_sheets(path), network, False, [])
    else:
        design = hc.load_design(path)
        hc.verify(network, design, hc.ReplayOptions(at=[0], horizon=600), workers=1)
        hc.write_report(network, design, path.parent / "out")


def main(seconds, first=0):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    tally, slowest, end = Counter(), 0.0, time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        for seed in count(first):
            if (began := time.monotonic()) > end:
                break
            print(f"\rseed {seed}", end="", flush=True)
            faulthandler.dump_traceback_later(120, exit=True)
            tally[try_damaged(seed, Path(folder))] += 1
            slowest = max(slowest, time.monotonic() - began)
    print(f"\n{tally.total()} files, no crash; the slowest took {slowest:.1f} s. (kind, accepted): {dict(tally)}")


if __name__ == "__main__":
    faulthandler.enable()
    main(*map(int, sys.argv[1:]))
