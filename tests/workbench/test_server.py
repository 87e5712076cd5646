"""What the workbench's own server refuses, and that it says what the command line says."""

import json
import os
import socket

import pytest
from serving import serving
from support import CHAIN, run, write

SECRET = "node,population\nD,12345\n"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    outer = tmp_path_factory.mktemp("outer")
    write(outer, SECRET, "secret.csv")
    write(outer, CHAIN, "other.inp")
    (outer / "study").mkdir()
    with serving(write(outer / "study", CHAIN)) as client:
        yield client


@pytest.mark.parametrize("path", ["/", "/wrong/", "/page/main.js", "/progress", "/%C3%A9/", "//"])
def test_without_the_key_nothing_is_served(client, path):
    assert client.send("GET", path)[0] == 403
    assert client.send("POST", path + "do/overview")[0] == 403


def test_another_host_or_origin_is_refused(client):
    own = f"127.0.0.1:{client.url.port}"
    assert client.url.hostname == "127.0.0.1"
    assert client.send("POST", "do/overview", headers={"Origin": f"http://{own}"})[0] == 200
    for headers in (
        {"Host": "example.test"},
        {"Host": "127.0.0.1"},
        {"Origin": "http://example.test"},
        {"Origin": "null"},
    ):
        assert client.send("GET", "", headers=headers)[0] == 403
        assert client.send("POST", "do/overview", headers=headers)[0] == 403


def test_a_request_over_the_size_limit_is_refused_unread(client):
    assert client.send("POST", "do/option", headers={"Content-Length": str(2**24 + 1)})[0] == 413
    assert client.send("POST", "upload?name=big.csv", headers={"Content-Length": str(2**28 + 1)})[0] == 413


def test_no_path_leaves_the_folder(client):
    root = client.bench.folder.root
    secret = root.parent / "secret.csv"
    for name in ("../secret.csv", str(secret), "a/../../secret.csv"):
        client.do("option", 403, name="weights", text=name)
        client.do("option", 403, name="vulnerable", text=f"R,@{name}")
        client.do("readings", 403, log=name)
        client.do("design", 403, name=f"../{name}" if name[0] in ".a" else name)
    client.do("open", 403, name="../other.inp")
    write(root, 'network = "net.inp"\nweights = "../secret.csv"\n', "sly.toml")
    client.do("open", 403, name="sly.toml")
    for path in ("saved/../net.inp", "saved/..%2F..%2Fsecret.csv", "page/..%2Fserver.py", "page/report.html"):
        assert client.send("GET", path)[0] in (403, 404)
    for name in ("..%2Fnew.csv", "..%5Cnew.csv", ".hidden.csv", "tool.py"):
        assert client.send("POST", f"upload?name={name}", b"x")[0] in (400, 403)
    assert not list(root.parent.rglob("*new.csv")) and not list(root.glob("*.py"))
    assert "scheduler" in client.do("option", 400, name="scheduler", text="anything")["faults"][0]


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege on Windows")
def test_nor_does_a_link(client):
    root = client.bench.folder.root
    (root / "link.csv").symlink_to(root.parent / "secret.csv")
    (root / "net-workbench" / "link.csv").symlink_to(root.parent / "secret.csv")
    client.do("option", 403, name="weights", text="link.csv")
    assert client.send("GET", "saved/link.csv")[0] == 403


def test_a_file_that_is_loaded_replaces_none(client):
    assert json.loads(client.send("POST", "upload?name=net.inp", b"other")[1]) == {"name": "net-2.inp"}
    assert json.loads(client.send("POST", "upload?name=net.inp", CHAIN.encode())[1]) == {"name": "net.inp"}
    assert (client.bench.folder.root / "net.inp").read_text() == CHAIN


def test_a_bad_model_or_table_gets_the_command_lines_message(client):
    root = client.bench.folder.root
    model = write(root, CHAIN.replace("P4 C D", "P4 C Z"), "bad.inp")
    assert (
        "Error: " + "\n".join(client.do("open", 400, name="bad.inp")["faults"])
        in run("inspect", model, status=2).stderr
    )
    assert client.do("overview")["model"] == "net.inp"

    table = write(root, "type,id,cost\nvalve,P9,10\nsensor,A,lots\n", "sites.csv")
    client.set(sites="sites.csv")
    faults = client.do("marks", 400)["faults"]
    assert run("design", root / "net.inp", "--sites", table, status=2).stderr == "Error: " + "\n".join(faults) + "\n"
    assert client.do("run", 400)["faults"] == faults
    client.set(sites="")
    assert client.send("POST", "do/option", b"[not json")[0] == 400


def test_a_port_that_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = ("serve", write(tmp_path, CHAIN), "--no-browser", "--port", taken.getsockname()[1])
        assert "cannot be used" in run(*words, status=2).stderr
