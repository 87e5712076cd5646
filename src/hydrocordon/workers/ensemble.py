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
_ATTEMPTS = 3
_WINDOW = 256  # tasks in flight on an executor whose size is unknown; bounds memory


@dataclass(frozen=True)
class Crash:
    """What a task gives if every attempt at it failed."""

    why: str


class _InThisProcess(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@dataclass
class Ensemble(AbstractContextManager["Ensemble"]):
    """Runs on `executor`, or else on `workers` processes of its own; one worker means this process."""

    executor: Executor | None = None
    workers: int | None = None
    notices: list[str] = field(default_factory=list)
    _pool: Pool | None = None

    def __exit__(self, *_: object) -> None:
        self._discard_pool()

    def run(self, work: Callable[[Task], Any], tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        """Each task's position with its result or a Crash, as they finish."""
        if self.executor is None and self.workers == 1:
            yield from enumerate(map(work, tasks))
            return
        fresh, suspects = deque(range(len(tasks))), deque[int]()
        failures: Counter[int] = Counter()
        running: dict[Future[Any], int] = {}
        try:
            while fresh or suspects or running:
                # One crash fails every task in a pool. Trying those alone shows which was to blame.
                queue, room = (
                    (suspects, 1) if suspects or any(map(failures.get, running.values())) else (fresh, self._room())
                )
                while queue and len(running) < room:
                    running[self._submit(work, tasks[queue[0]], len(tasks))] = queue[0]
                    queue.popleft()
                for future in self._finished(running):
                    position = running.pop(future)
                    error = CancelledError("it was cancelled") if future.cancelled() else future.exception()
                    if error is None:
                        yield position, future.result()
                        continue
                    failures[position] += 1
                    if failures[position] < _ATTEMPTS:
                        suspects.append(position)
                    else:
                        why = "its worker crashed" if isinstance(error, BrokenExecutor) else repr(error)[:200]
                        yield position, Crash(f"it failed {_ATTEMPTS} times: {why}")
        finally:
            if self.executor is not None:
                for future in running:
                    future.cancel()

    def _room(self) -> int:
        if isinstance(self.executor, _InThisProcess):
            return 1
        return _WINDOW if self.executor else 2 * (self.workers or cores())

    def _finished(self, running: dict[Future[Any], int]) -> set[Future[Any]]:
        done = wait(running, timeout=1.0, return_when=FIRST_COMPLETED).done
        if not done and (check := getattr(self.executor, "check_alive", None)):
            check()
        return done | {future for future in running if future.cancelled()}

    def _submit(self, work: Callable[[Task], Any], task: Task, tasks: int) -> Future[Any]:
        if self.executor is not None:
            try:
                return self.executor.submit(work, task)
            except RuntimeError as error:
                self.notices.append(f"The executor stopped taking work ({error}), so the rest ran on this machine.")
                self.executor = None
        if self._pool is not None:
            try:
                return self._pool.submit(work, task)
            except RuntimeError:
                self._discard_pool()
        try:
            self._pool = Pool(min(self.workers or cores(), tasks))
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
