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
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class Pool:
    def __init__(self, workers: int) -> None:
        # Unlike multiprocessing, loky does not run the user's script again in each worker.
        from loky import ProcessPoolExecutor

        # A killed worker cannot remove its scratch files, and on Windows they keep their names while open.
        self._scratch = tempfile.TemporaryDirectory(prefix="hydrocordon-", ignore_cleanup_errors=True)
        self._executor = ProcessPoolExecutor(
            min(workers, _MOST_WORKERS),
            timeout=300,
            initializer=_start_worker,
            initargs=(os.getpid(), self._scratch.name),
            # A crash is reported with its event. Unless this is set, loky also dumps the worker's stack.
            env=_ONE_THREAD | {"PYTHONFAULTHANDLER": os.environ.get("PYTHONFAULTHANDLER", "")},
        )
        self._started = False

    def submit(self, work: Callable[[Any], Any], task: object) -> Future[Any]:
        if self._started:
            return self._executor.submit(work, task)
        self._started = True
        with _ignoring_ctrl_c():  # the first task starts the workers
            return self._executor.submit(work, task)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._scratch.cleanup()


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Workers inherit this. Ctrl-C reaches them too, and one that is still importing would print a traceback."""
    with ExitStack() as undo:
        if machine.WINDOWS:
            set_handler = ctypes.windll.kernel32.SetConsoleCtrlHandler  # type: ignore[attr-defined, unused-ignore]
            set_handler(None, True)
            undo.callback(set_handler, None, False)
        elif threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is not None:
            undo.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        yield


def _start_worker(owner: int, scratch: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = scratch
    threading.Thread(target=_end_with, args=(owner, scratch), daemon=True).start()


def _end_with(owner: int, scratch: str) -> None:
    """getppid will not do: on Windows it never changes, and it may name a virtual environment's launcher."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(owner)
        # Windows has no zombies, and reads the table of all processes to give one's status.
        while process.is_running() and (machine.WINDOWS or process.status() != psutil.STATUS_ZOMBIE):
            time.sleep(1)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)
