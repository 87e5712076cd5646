"""Bare machines and Windows. Each stand-in behaves as Python's documentation says that Windows does."""

import contextlib
import errno
import io
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import epanet
import psutil
import pytest
from support import BASE, CHAIN, read, run, write

import hydrocordon as hc
from hydrocordon.basics import machine
from hydrocordon.cli import terminal
from hydrocordon.formats import output
from hydrocordon.workers import pool
from hydrocordon.workers.ensemble import Ensemble

whole_console = pytest.mark.skipif(
    os.name == "nt", reason="Windows sends Ctrl-C only through a console, and this has none"
)


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(machine, "WINDOWS", True)
    monkeypatch.setattr(output, "_PAUSES", (0, 0))


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "Müller").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def hold(monkeypatch, is_held):
    """A file that is held open can be neither moved, replaced nor removed."""

    def refusing(function):
        def call(*paths, **options):
            if any(is_held(Path(path).name) for path in paths):
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_a_table_open_in_excel_is_named_and_no_file_changes(tmp_path, monkeypatch, windows):
    network, plan = write(tmp_path, CHAIN), tmp_path / "plan"
    run("design", network, "-o", plan)
    (plan / "sensors.csv").unlink()
    before = contents(plan)
    hold(monkeypatch, "playbook.csv".__eq__)
    message = run("design", network, "--delay", "1min", "-o", plan, status=2).stderr
    assert f"{plan / 'playbook.csv'}: cannot be written" in message and "Excel" in message
    assert "No file was changed" in message and contents(plan) == before


def test_a_file_that_is_held_for_a_moment_is_waited_for(tmp_path, monkeypatch, windows):
    write(tmp_path, "old", "a")
    refusals = [True, True]
    hold(monkeypatch, lambda name: name == "a" and refusals and refusals.pop())
    output.write_files(tmp_path, {"a": "new", "b": "new"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "new", "b": "new"}


def test_a_file_that_cannot_be_put_back_is_named(tmp_path, monkeypatch):
    hold(monkeypatch, lambda name: name in "ab" and (tmp_path / "a").exists())
    with pytest.raises(hc.InputError, match=r"only these files are new: a\."):
        output.write_files(tmp_path, {"a": "new", "b": "new"})


def test_ctrl_c_between_two_files_leaves_the_old_ones(tmp_path, monkeypatch):
    def interrupt(name):
        if name == "b":
            raise KeyboardInterrupt

    output.write_files(tmp_path, {"a": "old", "b": "old"})
    before = contents(tmp_path)
    hold(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        output.write_files(tmp_path, {"a": "new", "b": "new"})
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["NUL", "aux.json", "com1/plan", "12:30", "what?"])
def test_reserved_names_are_refused(tmp_path, windows, name):
    assert "Windows does not allow" in run("design", BASE, "-o", tmp_path / name, status=2).stderr
    with pytest.raises(hc.InputError, match="Windows does not allow"):
        output.write_files(tmp_path, {name: ""})
    output.write_files(tmp_path / "auxiliary" / ".." / "com10", {"null.json": ""})


def test_a_missing_drive_is_bad_input(monkeypatch):
    monkeypatch.setattr(os.path, "lexists", lambda path: False)
    with pytest.raises(hc.InputError, match="no drive"):
        output.check_writable("plan")


def test_a_forbidden_folder_is_found_though_access_allows_it(tmp_path, monkeypatch):
    def forbid(*_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "open", forbid)
    with pytest.raises(hc.InputError, match="read-only"):
        output.check_writable(tmp_path / "plan")


def replay_chain(tmp_path, model=CHAIN):
    network = read(tmp_path, model)
    replay = hc.verify(network, hc.design(network), hc.ReplayOptions(at=[0]), workers=1)
    assert replay.contained == replay.events > 0


def test_scratch_files_are_closed_before_they_are_removed(tmp_path, monkeypatch, scratch):
    hold(monkeypatch, lambda name: name in {Path(file.path).name for file in psutil.Process().open_files()})
    replay_chain(tmp_path)
    assert not list(scratch.iterdir())


def test_a_scanner_that_holds_scratch_files_costs_no_result(tmp_path, monkeypatch, scratch):
    hold(monkeypatch, lambda name: name in ("model.inp", "flows.hyd"))
    replay_chain(tmp_path)
    assert list(scratch.glob("*/flows.hyd"))


def test_times_fit_a_32_bit_long(tmp_path, monkeypatch):
    times, real = [], epanet.EN_settimeparam
    monkeypatch.setattr(epanet, "EN_settimeparam", lambda *words: times.append(words[-1]) or real(*words))
    replay_chain(tmp_path)
    assert 0 <= min(times) <= max(times) < 2**31
    with pytest.raises(hc.InputError, match="not a time"):
        read(tmp_path, CHAIN.replace("Duration 24", f"Pattern Start {2**31} SEC"))


def test_a_code_page_that_lacks_an_id_shows_its_escape(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    with terminal.guarded():
        print("Łódź", end="", flush=True)
    assert sys.stdout.buffer.getvalue() == b"\\u0141\xf3d\\u017a"


def test_a_pipe_whose_reader_left_is_no_fault(monkeypatch, windows):
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    with pytest.raises(BrokenPipeError), terminal.guarded():
        raise OSError(errno.EINVAL, "Invalid argument")


def test_the_console_gets_ctrl_c_back(monkeypatch, windows):
    ignoring = []
    kernel = SimpleNamespace(SetConsoleCtrlHandler=lambda handler, add: ignoring.append(add))
    monkeypatch.setattr(pool.ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    with pool._ignoring_ctrl_c():
        assert ignoring == [True]
    assert ignoring == [True, False]


def test_the_files_of_a_killed_worker_are_removed(scratch):
    with Ensemble(workers=2) as ensemble:
        [(_, left)] = ensemble.run(tempfile.mkdtemp, [""])
        assert scratch in Path(left).parents
    assert not list(scratch.iterdir())


@contextlib.contextmanager
def owner_of_workers(tmp_path, work, at_start):
    """A process with an empty PATH that runs `work`. Its worker runs `at_start` before any code of ours."""
    write(
        tmp_path,
        f"import os, signal, sys\nif 'popen_loky' in str(sys.orig_argv):\n    {at_start}\n",
        "sitecustomize.py",
    )
    script = f"""
import faulthandler, os, signal, time
from hydrocordon.workers.ensemble import Ensemble
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with Ensemble(workers=2) as ensemble:
        print(*ensemble.run(lambda _: {work}, [0]))
except KeyboardInterrupt:
    print("interrupted")
"""
    env = os.environ | {"PATH": "", "PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(hc.__file__).parents[1])])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], env=env, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(OSError):
                if os.name == "nt":
                    process.kill()
                else:
                    os.killpg(process.pid, signal.SIGKILL)


def test_a_worker_ends_with_its_owner_though_getppid_never_changes(tmp_path, scratch):
    work = "(print('working', flush=True), time.sleep(600))"
    with owner_of_workers(tmp_path, work, "os.getppid = lambda: 1") as process:
        assert process.stdout.readline() == "working\n"
        process.kill()
        process.communicate(timeout=60)  # the worker shares these pipes, so they end only when it does
    assert not list(scratch.iterdir())


@whole_console
def test_ctrl_c_while_a_worker_starts_prints_no_traceback(tmp_path):
    with owner_of_workers(tmp_path, "'done'", "os.kill(os.getpid(), 2)") as process:
        assert process.communicate(timeout=60) == ("(0, 'done')\n", "")


@whole_console
def test_ctrl_c_stops_busy_workers(tmp_path):
    with owner_of_workers(tmp_path, "(os.killpg(0, signal.SIGINT), time.sleep(600))", "pass") as process:
        assert process.communicate(timeout=60) == ("interrupted\n", "")


def test_a_crashed_worker_dumps_no_stack(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONFAULTHANDLER", raising=False)
    with owner_of_workers(tmp_path, "faulthandler._sigabrt()", "pass") as process:
        printed, errors = process.communicate(timeout=60)
    assert "its worker crashed" in printed and not errors
