"""Running compiled work, which releases the GIL, on several threads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from hydrocordon.basics.progress import tell

Task = TypeVar("Task")
Result = TypeVar("Result")
_AHEAD = 8  # tasks for each thread; their results wait in memory until their turn


def in_threads(work: Callable[[Task], Result], tasks: Sequence[Task], stage: str, threads: int) -> Iterator[Result]:
    """The result of each task, in order, with progress told under the name of the stage."""
    if threads == 1:
        for done, task in enumerate(tasks):
            tell(stage, done, len(tasks))
            yield work(task)
        return
    pool = ThreadPoolExecutor(threads)
    waiting: deque[Future[Result]] = deque()
    try:
        for done in range(len(tasks)):
            while len(waiting) < _AHEAD * threads and done + len(waiting) < len(tasks):
                waiting.append(pool.submit(copy_context().run, work, tasks[done + len(waiting)]))
            tell(stage, done, len(tasks))
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
