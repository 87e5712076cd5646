"""How long work tells its caller where it is, without an argument on every function."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

COMPILING = "Compiling, which only the first run does"
Listener = Callable[[str, float, float], None]  # takes the arguments of `tell`
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
Watcher = Callable[[Sequence[str], Sequence[str]], None]  # takes the ids of sensors and of valves
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def tell(stage: str, done: float = 0, total: float = 0) -> None:
    """Report that `done` of a stage's `total` is finished. A total of 0 is unknown; an empty stage is not reported."""
    listener = _listener.get()
    if stage and listener:
        listener(stage, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send all that `tell` reports within the block to `listener`. None silences it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def has_listener() -> bool:
    """Whether progress is being shown already."""
    return _listener.get() is not None


def tell_best(sensors: Sequence[str], valves: Sequence[str]) -> None:
    """Report the devices of a search's best design so far."""
    watcher = _watcher.get()
    if watcher:
        watcher(sensors, valves)


@contextmanager
def watching_the_best(watcher: Watcher) -> Iterator[None]:
    """Send all that `tell_best` reports within the block to `watcher`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
