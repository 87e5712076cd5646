"""An existing Dask cluster as an executor."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from hydrocordon.basics.errors import InputError, needs_extra
from hydrocordon.basics.version import __version__

PATIENCE = 60.0  # seconds for which a cluster may have no worker
_CHECK_EVERY = 2.0  # seconds between looks for new workers, each of which is a call to the scheduler
_CONNECT_SECONDS = 10
# For the builtin eval, because a machine without the package could not load a function of ours.
_RELEASE = "__import__('hydrocordon').__version__"


class _Cluster(Executor):
    """Dask's executor, with checks that the cluster has workers and that they run this release."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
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
        """Refuse workers with another release. They may join at any time, so this is called again and again."""
        with suppress(OSError):  # a worker has just left
            new = sorted(set(self._client.nthreads()) - self._checked)
            if new:
                self._check_release(new)
        self._next_check = time.monotonic() + _CHECK_EVERY

    def _check_release(self, workers: list[str]) -> None:
        answers = self._client.run(eval, _RELEASE, workers=workers, on_error="return")
        wrong = []
        for worker, answer in answers.items():
            has_left = isinstance(answer, OSError)
            if answer != __version__ and not has_left:
                wrong.append(worker)
        if wrong:
            raise _needs_release(self._address, ", ".join(wrong))
        self._checked.update(answers)

    def check_alive(self) -> None:
        """Give up on a cluster that has long had no worker. Dask would wait for ever for one to join."""
        with suppress(OSError):
            if self._client.status == "running" and self._client.nthreads():
                self._last_alive = time.monotonic()
                self.check_workers()
        if time.monotonic() - self._last_alive > PATIENCE:
            raise InputError(
                f"--scheduler {self._address}: the cluster has had no worker for {PATIENCE:g} s. Start some and "
                "run again; with -o DIR the finished events are kept."
            )


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address`, and give an executor that runs tasks on its workers."""
    with needs_extra("dask", "--scheduler"):
        from distributed import Client
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect ({error}). Check the address.") from None
    with client:
        if _release_on_scheduler(client) != __version__:
            raise _needs_release(address, "the scheduler")
        cluster = _Cluster(client, address)
        cluster.check_workers()
        yield cluster
        if client.status == "running":
            cluster.check_workers()


def _release_on_scheduler(client: Any) -> str | None:
    try:
        return client.run_on_scheduler(eval, _RELEASE)
    except ImportError:
        return None


def _needs_release(address: str, where: str) -> InputError:
    return InputError(f"--scheduler {address}: install hydrocordon {__version__} on {where}.")


def _in_release(release: str, work: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Run a task only in this release, since a worker may have joined after the last check."""
    if release != __version__:
        raise RuntimeError(f"a worker has hydrocordon {__version__}, and not {release}")
    return work(*args, **kwargs)
