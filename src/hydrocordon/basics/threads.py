"""Running compiled work, which releases the GIL, on several threads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from hydrocordon.basics.progress import tell

Task = TypeVar("Task")
Result = TypeVar("Result")
_TASKS_AHEAD = 8  # for each thread; their results wait in memory until their turn


def in_threads(work: Callable[[Task], Result], tasks: Sequence[Task], stage: str, threads: int) -> Iterator[Result]:
    """Run `work` on each task and yield the results in the tasks' order, reporting progress as `stage`."""
    if threads == 1:
        for done, task in enumerate(tasks):
            tell(stage, done, len(tasks))
            yield work(task)
        return
    pool = ThreadPoolExecutor(threads)
    waiting: deque[Future[Result]] = deque()
    submitted = 0
    try:
        for done in range(len(tasks)):
            while submitted < len(tasks) and len(waiting) < _TASKS_AHEAD * threads:
                # A copy of the context carries the progress listener into the thread.
                waiting.append(pool.submit(copy_context().run, work, tasks[submitted]))
                submitted += 1
            tell(stage, done, len(tasks))
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
