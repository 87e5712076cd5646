"""Worker processes that leave Ctrl-C to their parent, and leave neither a process nor a file behind."""

import ctypes
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from hydrocordon.basics import machine

_MOST_WORKERS = 60  # Windows waits on at most 63 handles
_IDLE_SECONDS = 300  # after which a worker ends; another starts when there is work again
# Each worker has one core, so its libraries should start no threads.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class Pool:
    """Worker processes on this machine, with a scratch folder that goes when they do."""

    def __init__(self, workers: int) -> None:
        # Unlike multiprocessing, loky does not run the user's script again in each worker.
        from loky import ProcessPoolExecutor

        # A killed worker cannot remove its scratch files, and on Windows they keep their names while open.
        self._scratch = tempfile.TemporaryDirectory(prefix="hydrocordon-", ignore_cleanup_errors=True)
        self._executor = ProcessPoolExecutor(
            min(workers, _MOST_WORKERS),
            timeout=_IDLE_SECONDS,
            initializer=_start_worker,
            initargs=(os.getpid(), self._scratch.name),
            # A crash is reported with its event. Unless this is set, loky also dumps the worker's stack.
            env=_ONE_THREAD | {"PYTHONFAULTHANDLER": os.environ.get("PYTHONFAULTHANDLER", "")},
        )
        self._started = False

    def submit(self, work: Callable[[Any], Any], task: object) -> Future[Any]:
        """Have a worker call `work(task)`."""
        if self._started:
            return self._executor.submit(work, task)
        self._started = True
        with _ignoring_ctrl_c():  # the first task starts the workers
            return self._executor.submit(work, task)

    def close(self) -> None:
        """Kill the workers, even in the middle of a task, and remove their files."""
        self._executor.shutdown(kill_workers=True)
        self._scratch.cleanup()


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignore Ctrl-C while workers start, so that they inherit that.

    Ctrl-C reaches them too, and one that is still importing would print a traceback.
    """
    with ExitStack() as undo:
        if machine.WINDOWS:
            set_handler = ctypes.windll.kernel32.SetConsoleCtrlHandler  # type: ignore[attr-defined, unused-ignore]
            set_handler(None, True)
            undo.callback(set_handler, None, False)
        elif threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is not None:
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            undo.callback(signal.signal, signal.SIGINT, handler)
        yield


def _start_worker(owner: int, scratch: str) -> None:
    """Runs first in each worker. `owner` is the id of the process that has the pool."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = scratch
    threading.Thread(target=_end_with_owner, args=(owner, scratch), daemon=True).start()


def _end_with_owner(owner: int, scratch: str) -> None:
    """Wait until the pool's owner is gone, as when it is killed. Then clean up, and end this worker.

    getppid will not do: on Windows it never changes, and it may name a virtual environment's launcher.
    """
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(owner)
        # Windows has no zombies, and reads the table of all processes to give one's status.
        while process.is_running() and (machine.WINDOWS or process.status() != psutil.STATUS_ZOMBIE):
            time.sleep(1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)
