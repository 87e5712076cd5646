"""The docs' examples run as written, and the docs name all that is public."""

import re
import shlex
import subprocess
import sys

import typer.main
from support import ROOT, TOWN, public_path, run

import hydrocordon as hc
from hydrocordon.cli.app import app

DOCS = ROOT / "docs"


def script(name, *words):
    command = [sys.executable, ROOT / "scripts" / name, *words]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, ran = {}, 0
    for page in [DOCS / "tutorial.md", *sorted(set(DOCS.glob("*.md")) - {DOCS / "tutorial.md"})]:
        for file, kind, body in re.findall(r"(?s)(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", page.read_text("utf-8")):
            if kind == "csv":
                (tmp_path / file).write_text(body)
            elif kind == "python":
                exec(body, names)
            for program, *words in map(shlex.split, body.splitlines()) if kind == "sh" else ():
                assert program == "hydrocordon"
                ran += run(*words).exit_code == 0
    assert ran > 10 and names["design"].status == "optimal"


def test_every_option_and_public_name_is_documented():
    commands, api = ((DOCS / name).read_text("utf-8") for name in ("commands.md", "api.md"))
    flags = {flag for its in typer.main.get_command(app).commands.values() for one in its.params for flag in one.opts}
    assert not [flag for flag in flags if flag.startswith("-") and not re.search(rf"`{flag}[ `]", commands)]
    assert not [name for name in hc.__all__ if not re.search(rf"`{name}[(`]", api)]


def test_links_between_pages():
    for page in [ROOT / "README.md", *DOCS.glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_paper_is_reproduced(tmp_path):
    printed = script("reproduce_paper.py", public_path("Bangalore"), tmp_path)
    assert "22 devices; the paper has 22" in printed
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"figure-{number}.png" for number in range(1, 9)]


def test_the_shipped_town_is_the_scripts():
    assert script("make_town.py") == TOWN.read_text()
