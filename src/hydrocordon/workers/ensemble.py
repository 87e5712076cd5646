"""Running many tasks on any executor, so that a dead worker costs neither results nor the run."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from hydrocordon.basics.machine import cores
from hydrocordon.workers.pool import Pool

Task = TypeVar("Task")
_ATTEMPTS = 3  # a task's first failure may be another's fault
_MOST_IN_FLIGHT = 256  # tasks on an executor whose size is unknown; bounds memory
_IN_FLIGHT_PER_WORKER = 2  # on our own processes, so that each has its next task ready
_POLL = 1.0  # seconds without a result, after which a cluster is asked whether it is alive
_MOST_ERROR_CHARACTERS = 200  # of an error that is shown to the user


@dataclass(frozen=True)
class Crash:
    """What a task gives if every attempt at it failed."""

    why: str


class _InThisProcess(Executor):
    """Runs each task as it is submitted, where no worker can be started."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@dataclass
class Ensemble(AbstractContextManager["Ensemble"]):
    """Runs tasks on `executor`, or else on `workers` processes of its own; one worker means this process."""

    executor: Executor | None = None
    workers: int | None = None
    notices: list[str] = field(default_factory=list)  # for the user, if tasks did not run where they were meant to
    _pool: Pool | None = None

    def __exit__(self, *_: object) -> None:
        self._discard_pool()

    @property
    def local_workers(self) -> int:
        """How many tasks may run at once on this machine: as many as were asked for, or one on each core."""
        return self.workers if self.workers else cores()

    def run(self, work: Callable[[Task], Any], tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        """Call `work` on each task. Yields each task's position with its result or a Crash, as they finish."""
        if self.executor is None and self.workers == 1:
            yield from enumerate(map(work, tasks))
            return
        # Tasks are known by their positions.
        untried = deque(range(len(tasks)))
        to_retry: deque[int] = deque()
        failures: Counter[int] = Counter()
        running: dict[Future[Any], int] = {}
        try:
            while untried or to_retry or running:
                is_retrying = any(failures[position] for position in running.values())
                if to_retry or is_retrying:
                    # One crash fails every task in a pool. Trying those alone shows which was to blame.
                    queue = to_retry
                    most_running = 1
                else:
                    queue = untried
                    most_running = self._most_in_flight()
                while queue and len(running) < most_running:
                    position = queue.popleft()
                    running[self._submit(work, tasks[position], len(tasks))] = position

                for future in self._finished(running):
                    position = running.pop(future)
                    error = CancelledError("it was cancelled") if future.cancelled() else future.exception()
                    if error is None:
                        yield position, future.result()
                        continue
                    failures[position] += 1
                    if failures[position] < _ATTEMPTS:
                        to_retry.append(position)
                    else:
                        yield position, _crash_from(error)
        finally:
            if self.executor is not None:
                for future in running:
                    future.cancel()

    def _most_in_flight(self) -> int:
        if self.executor is None:
            return _IN_FLIGHT_PER_WORKER * self.local_workers
        if isinstance(self.executor, _InThisProcess):
            return 1
        return _MOST_IN_FLIGHT

    def _finished(self, running: dict[Future[Any], int]) -> set[Future[Any]]:
        """Wait a moment for a task to end, and give all that have ended or were cancelled."""
        done = wait(running, timeout=_POLL, return_when=FIRST_COMPLETED).done
        check_alive = getattr(self.executor, "check_alive", None)  # only a cluster has it
        if not done and check_alive is not None:
            check_alive()
        return done | {future for future in running if future.cancelled()}

    def _submit(self, work: Callable[[Task], Any], task: Task, task_count: int) -> Future[Any]:
        """Hand a task to the first that takes it: the executor, the pool, a new pool, or this process."""
        if self.executor is not None:
            try:
                return self.executor.submit(work, task)
            except RuntimeError as error:
                self.notices.append(f"The executor stopped taking work ({error}), so the rest ran on this machine.")
                self.executor = None
        if self._pool is not None:
            try:
                return self._pool.submit(work, task)
            except RuntimeError:  # a crash has broken it
                self._discard_pool()
        try:
            self._pool = Pool(min(self.local_workers, task_count))
            return self._pool.submit(work, task)
        except (OSError, NotImplementedError) as error:  # as where the folder for shared memory is read-only
            self._discard_pool()
            self.notices.append(f"Worker processes could not be started ({error}), so the work ran on one core.")
            self.executor = _InThisProcess()
            return self.executor.submit(work, task)

    def _discard_pool(self) -> None:
        if self._pool is not None:
            self._pool.close()
            self._pool = None


def _crash_from(error: BaseException) -> Crash:
    why = "its worker crashed" if isinstance(error, BrokenExecutor) else repr(error)[:_MOST_ERROR_CHARACTERS]
    return Crash(f"it failed {_ATTEMPTS} times: {why}")
