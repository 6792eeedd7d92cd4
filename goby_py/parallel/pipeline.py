"""The ordered, bounded thread pipeline that every command shares."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Generic, Self, TypeVar

from goby_py.errors import UsageError
from goby_py.parallel.forking import after_fork

Result = TypeVar("Result")
Part = TypeVar("Part")
Job = Callable[[], Result]

JOBS_PER_THREAD = 2


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def settle(future: Future[Result], job: Job[Result]) -> None:
    """Run a job and put its result, or its failure, in `future`."""
    try:
        future.set_result(job())
    except BaseException as error:
        future.set_exception(error)


def publishing(future: Future[Part], job: Job[Result], part: Callable[[Result], Part]) -> Result:
    """Run a job, and give a part of its result to the later jobs that wait for it. They hear of a failure too."""
    try:
        result = job()
        future.set_result(part(result))
    except BaseException as error:
        future.set_exception(error)
        raise
    return result


class Pipeline:
    """A pool that any number of stages share. With one thread, jobs run in the caller.

    Jobs start in the order given. So a job may wait for an earlier one, but never for a later one.
    A forked child gets threads of its own.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = usable_cores() if threads is None else threads
        if self.threads < 1:
            raise UsageError(f"expected at least 1 thread, found {threads}")
        self._make_pool()
        after_fork(self, Pipeline._make_pool)

    def _make_pool(self) -> None:
        self._pool = ThreadPoolExecutor(self.threads, "goby") if self.threads > 1 else None

    def start(self, job: Job[Result]) -> Future[Result]:
        if self._pool is not None:
            return self._pool.submit(job)
        future: Future[Result] = Future()
        future.set_result(job())
        return future

    def run(self, jobs: Iterable[Job[Result]], ahead: int | None = None) -> Iterator[Result]:
        """Yield the jobs' results in order, taking a job only when there is room for it."""
        stage: Stage[Result] = Stage(self, ahead)
        try:
            for job in jobs:
                yield from stage.push(job)
            yield from stage.drain()
        finally:
            stage.cancel()

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Task(Generic[Result]):
    """A job under way. A child that is forked meanwhile cannot use the future, so it runs what is unfinished."""

    def __init__(self, pipeline: Pipeline, job: Job[Result]) -> None:
        self._process = os.getpid()
        # The pool is not given the task itself, so that no cycle keeps a result alive.
        self._outcome: list[Job[Result]] = [job]
        self._future = pipeline.start(partial(self._run, self._outcome))

    @staticmethod
    def _run(outcome: list[Job[Result]]) -> Result:
        result = outcome[0]()
        outcome[0] = lambda: result
        return result

    def result(self) -> Result:
        return self._future.result() if self._process == os.getpid() else self._outcome[0]()

    def cancel(self) -> bool:
        return self._process == os.getpid() and self._future.cancel()


class Stage(Generic[Result]):
    """A window of jobs under way, for a caller that is handed its work rather than iterating over it."""

    def __init__(self, pipeline: Pipeline, ahead: int | None = None) -> None:
        self._pipeline = pipeline
        self._usual = self._ahead = 0 if pipeline.threads == 1 else ahead or JOBS_PER_THREAD * pipeline.threads
        self._running: deque[_Task[Result]] = deque()

    def limit(self, jobs: int) -> None:
        """Run no more than this many jobs at once, but at least one."""
        self._ahead = self._usual if jobs >= self._pipeline.threads else max(jobs - 1, 0)

    def push(self, job: Job[Result]) -> list[Result]:
        """Start a job. Return the oldest results if the window is full."""
        self._running.append(_Task(self._pipeline, job))
        return [self._running.popleft().result() for _ in range(len(self._running) - self._ahead)]

    def drain(self) -> Iterator[Result]:
        while self._running:
            yield self._running.popleft().result()

    def cancel(self) -> None:
        # Newest first: a job that has started may be waiting for an older one.
        while self._running and self._running.pop().cancel():
            pass
        self._running.clear()
