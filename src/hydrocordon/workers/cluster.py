"""An existing Dask cluster as an executor."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from hydrocordon.basics.errors import InputError, needs_extra
from hydrocordon.basics.version import __version__

PATIENCE = 60.0  # seconds for which a cluster may have no worker


class _Cluster(Executor):
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        self._last_alive = time.monotonic()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if self._client.status != "running":
            raise RuntimeError("the scheduler is gone")
        return self._executor.submit(fn, *args, **kwargs)

    def check_alive(self) -> None:
        """Dask would wait for ever for a worker to join."""
        try:
            if self._client.status == "running" and self._client.nthreads():
                self._last_alive = time.monotonic()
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
        # A builtin, because a worker without the package could not load a function of ours.
        found = client.run(eval, "__import__('hydrocordon').__version__", on_error="return")
        if others := [worker for worker, version in found.items() if version != __version__]:
            raise InputError(f"--scheduler {address}: install hydrocordon {__version__} on {', '.join(others)}.")
        yield _Cluster(client, address)
