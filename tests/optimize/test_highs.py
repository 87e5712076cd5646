"""What is made of a solver that refuses, fails or will not stop."""

import threading

import highspy
import pytest

from hydrocordon.optimize import highs
from hydrocordon.optimize.highs import Clock, ProgramBuilder, solve


def program():
    builder = ProgramBuilder()
    builder.at_least(1, [builder.column(cost, integer=True) for cost in (2.0, 3.0)])
    return builder.program()


def test_a_program_that_is_refused_is_not_taken_for_an_empty_one(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "passModel", lambda *_: highspy.HighsStatus.kError)
    with pytest.raises(RuntimeError, match="refused the program"):
        solve(program(), Clock())


def test_a_run_that_fails_proves_nothing(monkeypatch):
    assert solve(program(), Clock()).proved
    run = highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda self: run(self) and highspy.HighsStatus.kError)
    found = solve(program(), Clock())
    assert not found.proved and found.values is None and found.bound < 0


def test_a_solver_that_does_not_heed_a_stop_is_left_behind(monkeypatch):
    parent, released = Clock(), threading.Event()
    monkeypatch.setattr(highs, "_PATIENCE", 0.01)
    monkeypatch.setattr(highspy.Highs, "run", lambda _: (parent.stop(), released.wait()))
    try:
        assert not solve(program(), Clock(parent=parent)).proved
    finally:
        released.set()
