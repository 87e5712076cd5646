"""The docs' examples run as written, and the docs name all that is public."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import typer.main
from support import ROOT, TOWN, public_path, run, skip_supply

import hydrocordon as hc
from hydrocordon.cli.app import app

DOCS = ROOT / "docs"


def script(name, *words):
    command = [sys.executable, ROOT / "scripts" / name, *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def assert_shown(block, printed):
    """Each passage of a page's sample output, between its "..." marks, is printed, in the same order."""
    rest = " ".join(printed.split()).replace(os.sep, "/")
    for passage in " ".join(block.split()).split("..."):
        assert passage.strip() in rest, f"{passage!r} is not in:\n{printed}"
        rest = rest.partition(passage.strip())[2] if passage.strip() else rest


def run_example(words, monkeypatch):
    with monkeypatch.context() as patch:
        if words[0] == "demo":  # its design has a test of its own, and the examples need only its town
            patch.setattr("hydrocordon.cli.commands.design", lambda request: None)
        if words[0] == "verify":
            skip_supply(patch)
        return run(*words).stdout


def test_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").mkdir()
    shutil.copy(DOCS / "village.inp", tmp_path / "docs")
    names, printed, ran, shown = {}, "", 0, 0
    for page in [DOCS / "tutorial.md", *sorted(set(DOCS.glob("*.md")) - {DOCS / "tutorial.md"})]:
        for file, kind, body in re.findall(r"(?s)(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", page.read_text("utf-8")):
            if kind in ("csv", "toml"):
                (tmp_path / file).write_text(body)
            elif kind == "python":
                exec(body, names)
            elif kind == "output":
                assert_shown(body, printed)
                shown += 1
            elif kind == "sh":
                for program, *words in map(shlex.split, body.splitlines()):
                    assert program == "hydrocordon"
                    printed = run_example(words, monkeypatch)
                    ran += 1
        monkeypatch.setattr("hydrocordon.epanet.window.WEEK", 86_400)  # after the tutorial, two days will do
    assert (tmp_path / "town" / "town.inp").read_text() == TOWN.read_text()  # as the demo wrote it
    assert hc.read_contaminant(tmp_path / "poison.toml") == hc.Problem(contaminant="bwsn").contaminant
    assert ran > 10 and shown > 4 and names["design"].status == "optimal"


def test_the_walk_through_is_the_products(tmp_path):
    page = " ".join((DOCS / "model.md").read_text("utf-8").split())
    arrivals = dict(pair.split() for pair in script("draw_model.py", tmp_path).split(","))
    assert arrivals == {"River": "0", **dict(re.findall(r"\b([A-E]) after (\d+) minutes", page))}
    assert {path.name for path in tmp_path.iterdir()} == set(re.findall(r"model-\w+\.png", page))

    (command,) = re.findall(r"```sh hydrocordon (.*?) ```", page)
    assert run(*(str(ROOT / word) if word.endswith(".inp") else word for word in command.split())).exit_code == 0

    village, problem = hc.read_network(DOCS / "village.inp"), hc.Problem(vulnerable="River", sensor_sites="junctions")
    design = hc.design(village, problem)
    (source,), (row,) = design.sources, design.playbook
    assert (design.status, row.inside, row.cut_off) == ("optimal", (), ("C",))
    assert set(design.cordon("River")) == {"River", "A", "B", "E"}
    anywhere = hc.design(village, hc.Problem(vulnerable="River"))
    for words in (
        f"when the front arrives, at minute {source.detection_time / 60:.0f}.",
        f"So they are shut at minute {(source.detection_time + design.settings.delay) / 60:.0f}.",
        f"has {source.spare_time / 60:.0f} minutes **to spare**",
        f"on an alarm at {row.sensor}, shut {' and '.join(row.valves)}.",
        f"It costs {design.cost:g},",
        f"one valve on {' '.join(anywhere.valves)} is enough, and the cost is {anywhere.cost:g}.",
        f"the village's {' '.join(hc.design(village, replace(problem, delay=900)).unavoidable)} is unavoidable",
        f"so the risk is {hc.design(village, replace(problem, budget=2)).risk:g}.",
    ):
        assert words in page


def test_every_option_and_public_name_is_documented():
    commands, options, api = ((DOCS / name).read_text("utf-8") for name in ("commands.md", "options.md", "api.md"))
    assert options == script("write_options_page.py"), "run: python scripts/write_options_page.py > docs/options.md"
    flags = {flag for its in typer.main.get_command(app).commands.values() for one in its.params for flag in one.opts}
    assert not [flag for flag in flags if flag.startswith("-") and not re.search(rf"`{flag}[ `]", commands + options)]
    assert not [name for name in hc.__all__ if not re.search(rf"`{name}[(`]", api)]


def test_links_between_pages():
    for page in [ROOT / "README.md", *DOCS.glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_files_and_names_that_contributors_are_sent_to_exist():
    page, source = (DOCS / "contributing.md").read_text("utf-8"), Path(hc.__file__).parent

    def find(path):
        path = path.removeprefix("src/hydrocordon/")  # the package may be an installed one
        return next((folder / path for folder in (source, ROOT) if (folder / path).exists()), None)

    paths = re.findall(r"`([\w/]+/(?:\w+\.py)?)`", page)
    assert len(paths) > 30 and [path for path in paths if not find(path)] == []
    for name, path in re.findall(r"`(\w+)` in `([\w/]+\.py)`", page):
        assert re.search(rf"(def|class) {name}\b", find(path).read_text("utf-8")), (name, path)


def test_the_paper_is_reproduced(tmp_path):
    printed = script("reproduce_paper.py", public_path("Bangalore"), tmp_path)
    assert "22 devices; the paper has 22" in printed
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"figure-{number}.png" for number in range(1, 9)]


def test_the_shipped_town_is_the_scripts():
    assert script("make_town.py") == TOWN.read_text()
