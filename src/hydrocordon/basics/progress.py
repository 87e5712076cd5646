"""How long work tells its caller where it is, without an argument on every function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

COMPILING = "Compiling, which only the first run does"
Listener = Callable[[str, float, float], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tell(stage: str, done: float = 0, total: float = 0) -> None:
    """Say that `stage` is under way. A total of 0 means that its length is unknown; no stage, silence."""
    if stage and (listener := _listener.get()):
        listener(stage, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
