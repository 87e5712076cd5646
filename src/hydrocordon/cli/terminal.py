"""Standard error: progress, warnings, errors, and how a command ends."""

import errno
import io
import os
import re
import sys
import textwrap
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from hydrocordon.basics import machine
from hydrocordon.basics.errors import InputError
from hydrocordon.basics.progress import COMPILING, has_listener, listening
from hydrocordon.basics.repeats import said_once

FAILED = 1
BAD_INPUT = 2
INTERNAL = 3
INTERRUPTED = 130
SUMMARY_WIDTH = 100  # characters
_NOTE_LINES = 10  # of a summary's screen
_MOST_FAULTS = 30
_QUIET_FOR = 2.0  # seconds before progress appears, so that quick runs print none
_LOG_EVERY = 5.0  # seconds between lines when standard error is not a terminal


def harmless(text: str) -> str:
    """Users' ids must not be able to steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)


def say(text: str) -> None:
    """Print a line to standard error, at once."""
    print(harmless(text), file=sys.stderr, flush=True)


def warn(notices: Iterable[str], every_one: bool) -> int:
    """Print notes: all of them, or else a few with repeats said once. Returns how many lines that took."""
    notes = list(dict.fromkeys(notices))
    if not every_one:
        notes = said_once(notes)
        fitting = len(notes)
        while fitting > 2 and _height(_at_most(fitting, notes, "notes")) > _NOTE_LINES:
            fitting -= 1
        notes = _at_most(fitting, notes, "notes")
    for note in notes:
        say(f"Note: {note}")
    return _height(notes)


def _height(notes: list[str]) -> int:
    return sum(len(textwrap.wrap(f"Note: {note}", SUMMARY_WIDTH)) for note in notes)


def _at_most(most: int, messages: list[str], what: str) -> list[str]:
    if len(messages) <= most:
        return messages
    return [*messages[: most - 1], f"There are {len(messages) - most + 1:,} more {what}, which --verbose prints."]


def shown_faults(error: InputError, verbose: bool) -> list[str]:
    """All of them, or else a screenful with repeats said once."""
    return list(error.faults) if verbose else _at_most(_MOST_FAULTS, said_once(error.faults), "faults")


class _Progress:
    def __init__(self) -> None:
        self._due = time.monotonic() + _QUIET_FOR
        self._bar: Any = None
        self._said_compiling = False

    def __call__(self, stage: str, done: float, total: float) -> None:
        if sys.stderr.isatty():
            self._draw(stage, done, total)
        elif stage == COMPILING:  # nothing more can be said until that is over
            if not self._said_compiling:
                say(f"{stage} ...")
            self._said_compiling = True
        elif time.monotonic() >= self._due:
            self._due = time.monotonic() + _LOG_EVERY
            say(f"{stage}: {done / total:.0%}" if total else f"{stage} ...")

    def _draw(self, stage: str, done: float, total: float) -> None:
        if self._bar is None:
            from rich import console, progress

            columns = (
                progress.SpinnerColumn(),
                "{task.description}",
                progress.BarColumn(),
                progress.TimeElapsedColumn(),
            )
            self._bar = progress.Progress(*columns, console=console.Console(stderr=True), transient=True)
            self._bar.add_task("")
            self._bar.start()
        task = self._bar.tasks[0]
        task.description = stage
        task.completed = done
        task.total = total or None

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


@contextmanager
def working() -> Iterator[None]:
    """Show progress while the block runs, and clear it before anything else is printed."""
    if has_listener():  # as in the workbench
        yield
        return
    progress = _Progress()
    try:
        with listening(progress):
            yield
    finally:
        progress.close()


@contextmanager
def guarded(verbose: bool = False) -> Iterator[None]:
    """End a command with a message and its exit status, never with a traceback for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page cannot show every id
            stream.reconfigure(errors="backslashreplace")
    try:
        yield
    except InputError as error:
        say("Error: " + "\n".join(shown_faults(error, verbose)))
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        say("Error: out of memory. Use fewer entry points, or a shorter --start-window or --horizon.")
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        raise typer.Exit(INTERRUPTED) from None
    except (typer.Exit, BrokenPipeError):
        raise
    except Exception as error:
        if _is_closed_pipe(error):
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        # Status 1 would read as a verdict on the design.
        sys.excepthook(*sys.exc_info())
        say("This is a fault in hydrocordon, and no result was given. Please report it with the lines above.")
        raise typer.Exit(INTERNAL) from None


def _is_closed_pipe(error: Exception) -> bool:
    """When the reader of a pipe has left, as `more` does, Windows calls the write an invalid argument."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and error.filename is None
    return machine.WINDOWS and invalid and not sys.stdout.isatty()


def leave(status: int) -> NoReturn:
    """A solver thread that is still winding down would crash the interpreter's orderly exit."""
    if any(thread.name == "HiGHS" for thread in threading.enumerate()):
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
