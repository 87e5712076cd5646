"""An existing Dask cluster as an executor."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from hydrocordon.basics.errors import InputError, needs_extra
from hydrocordon.basics.version import __version__

PATIENCE = 60.0  # seconds for which a cluster may have no worker
_CHECK_EVERY = 2.0  # seconds
# For the builtin eval, because a machine without the package could not load a function of ours.
_RELEASE = "__import__('hydrocordon').__version__"


class _Cluster(Executor):
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        self._last_alive = time.monotonic()
        self._checked: set[str] = set()  # the workers that have this release
        self._next_check = 0.0

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if self._client.status != "running":
            raise RuntimeError("the scheduler is gone")
        if time.monotonic() >= self._next_check:
            self.check_workers()
        return self._executor.submit(_in_release, __version__, fn, *args, **kwargs)

    def check_workers(self) -> None:
        """Workers may join at any time."""
        with suppress(OSError):  # one that has just left
            if new := sorted(set(self._client.nthreads()) - self._checked):
                found = self._client.run(eval, _RELEASE, workers=new, on_error="return")
                others = [name for name, its in found.items() if its != __version__ and not isinstance(its, OSError)]
                if others:
                    raise _needs_release(self._address, ", ".join(others))
                self._checked.update(found)
        self._next_check = time.monotonic() + _CHECK_EVERY

    def check_alive(self) -> None:
        """Dask would wait for ever for a worker to join."""
        try:
            if self._client.status == "running" and self._client.nthreads():
                self._last_alive = time.monotonic()
                self.check_workers()
        except OSError:
            pass
        if time.monotonic() - self._last_alive > PATIENCE:
            raise InputError(
                f"--scheduler {self._address}: the cluster has had no worker for {PATIENCE:g} s. Start some and "
                "run again; with -o DIR the finished events are kept."
            )


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    with needs_extra("dask", "--scheduler"):
        from distributed import Client
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect ({error}). Check the address.") from None
    with client:
        try:
            on_scheduler = client.run_on_scheduler(eval, _RELEASE)
        except ImportError:
            on_scheduler = None
        if on_scheduler != __version__:
            raise _needs_release(address, "the scheduler")
        cluster = _Cluster(client, address)
        cluster.check_workers()
        yield cluster
        if client.status == "running":
            cluster.check_workers()


def _needs_release(address: str, where: str) -> InputError:
    return InputError(f"--scheduler {address}: install hydrocordon {__version__} on {where}.")


def _in_release(release: str, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """A worker that has joined since the last check must not answer with another release's code."""
    if release != __version__:
        raise RuntimeError(f"a worker has hydrocordon {__version__}, and not {release}")
    return work(*args, **kwargs)
