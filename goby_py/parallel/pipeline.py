"""The ordered, bounded pipeline that every command shares."""

import logging
import math
import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

from goby_py.errors import GobyError, UsageError
from goby_py.parallel.cores import usable_cores
from goby_py.parallel.forking import after_fork, can_fork_workers
from goby_py.parallel.jobs import Job, Portable, Sent, StaysHere, WorkerError, settle

if TYPE_CHECKING:
    from goby_py.parallel.workers import Workers

Result = TypeVar("Result")
Part = TypeVar("Part")

PARTS_PER_THREAD = 2
BYTES_PER_WORKER = 12 << 20
"""The content that repays a worker's start. With less than two workers' worth, every job runs on a thread."""
_FREE_FORKS = 4
_MOST_PER_PART = 16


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
    """Threads, and perhaps worker processes, that any number of stages share. With one thread, jobs run in the caller.

    Jobs start in the order given. So a job may wait for an earlier one, but never for a later one. A Portable job
    waits for none. A forked child gets threads of its own, and no workers.
    """

    def __init__(self, threads: int | None = None, processes: bool = False) -> None:
        """With `processes`, Portable jobs go to as many workers as there are threads, once there is enough to do."""
        self.threads = usable_cores() if threads is None else threads
        if self.threads < 1:
            raise UsageError(f"expected at least 1 thread, found {threads}")
        self._renew()
        self._may_fork = processes and self.threads > 1 and can_fork_workers()
        after_fork(self, Pipeline._renew)

    def _renew(self) -> None:
        self._pool = ThreadPoolExecutor(self.threads, "goby") if self.threads > 1 else None
        self._on_threads: set[Future[Any]] = set()
        self._workers: Workers | None = None
        self._may_fork = False
        self._owner = threading.get_ident()
        self._expected = self._expected_at_fork = self._forks = 0

    @property
    def workers(self) -> int:
        """The worker processes that run now."""
        return 0 if self._workers is None else self._workers.count

    @property
    def wants_workers(self) -> bool:
        return self._may_fork and self._expected >= 2 * BYTES_PER_WORKER

    def expect(self, size: int) -> None:
        """Say that jobs are coming for about this many more bytes of content."""
        self._expected += size

    def start(self, job: Job[Result]) -> Future[Result]:
        if self._pool is None:
            future: Future[Result] = Future()
            future.set_result(job())
            return future
        if isinstance(job, Portable) and (sent := self._send(job)) is not None:
            return sent
        self._on_threads.add(future := self._pool.submit(job))
        future.add_done_callback(self._on_threads.discard)
        return future

    def _send(self, job: Job[Result]) -> Future[Result] | None:
        """Return None if the job has to run on a thread."""
        if not self.wants_workers:
            return None
        from goby_py.parallel.mailboxes import Packer
        from goby_py.parallel.workers import Workers

        wanted = min(self._expected // BYTES_PER_WORKER, self.threads)
        try:
            packer, workers = Packer(job), self._workers
            has_residents = workers is not None and workers.count and packer.residents <= workers.known
            if threading.get_ident() != self._owner:  # Only the owner knows that it is safe to fork.
                return workers.start(job, packer) if workers and has_residents else None
            workers = self._workers = workers or Workers(self.threads, self._run_here)
            if not has_residents or wanted >= min(2 * workers.count, self.threads) > workers.count:
                # As when many small files are appended, each with an encoder of its own.
                if self._forks >= _FREE_FORKS and self._expected - self._expected_at_fork < 2 * BYTES_PER_WORKER:
                    return None
                self._forks, self._expected_at_fork = self._forks + 1, self._expected
                wait(list(self._on_threads))
                workers.fork(wanted)
            return workers.start(job, packer)
        except StaysHere:
            return None
        except (OSError, NotImplementedError, pickle.PicklingError) as error:
            self._do_without_workers(getattr(error, "strerror", None) or str(error))
            return None

    def _do_without_workers(self, cause: str) -> None:
        if self._may_fork:
            self._may_fork = False
            logging.getLogger("goby_py").warning(
                "worker processes or their shared memory cannot be had (%s): going on with threads, which is slower",
                cause,
            )

    def _run_here(self, cause: str, job: Job[Result], future: Future[Result]) -> None:
        assert self._pool is not None
        self._do_without_workers(cause)
        self._pool.submit(settle, future, job)

    def later(self, job: Job[Result]) -> Job[Result]:
        """Start a job outside any stage, and return what waits for it. With one thread it runs when first asked for."""
        if self._pool is not None:
            return _Task(self, job).result
        outcome = [job]
        return partial(_Task.run, outcome)

    def run(
        self, jobs: Iterable[Job[Result]], ahead: int | None = None, most_per_part: int = _MOST_PER_PART
    ) -> Iterator[Result]:
        """Yield the jobs' results in order, taking a job only when there is room for it."""
        stage: Stage[Result] = Stage(self, ahead, most_per_part)
        try:
            for job in jobs:
                yield from stage.push(job)
            yield from stage.drain()
        finally:
            stage.cancel()

    def close(self) -> None:
        self._may_fork = False
        if self._workers is not None:
            self._workers.close()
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
        self._future = pipeline.start(job if isinstance(job, Portable) else partial(self.run, self._outcome))

    @staticmethod
    def run(outcome: list[Job[Result]]) -> Result:
        result = outcome[0]()
        outcome[0] = lambda: result
        return result

    def result(self) -> Result:
        return self._future.result() if self._process == os.getpid() else self._outcome[0]()

    def next_part_size(self, jobs: int) -> int:
        """Given that this was a part of so many jobs."""
        share = self._future.share if isinstance(self._future, Sent) else math.inf
        return max(int(jobs / max(share, 1 / 2)), 1)

    def cancel(self) -> bool:
        return self._process == os.getpid() and self._future.cancel()


def _run_all(jobs: Sequence[Job[Result]]) -> list[Result]:
    return [job() for job in jobs]


class Stage(Generic[Result]):
    """A window of jobs under way, for a caller that is handed its work rather than iterating over it.

    Portable jobs are sent in parts of several, since the parent spends far less on one part than on each of its jobs.
    """

    def __init__(self, pipeline: Pipeline, ahead: int | None = None, most_per_part: int = _MOST_PER_PART) -> None:
        self._pipeline = pipeline
        self._usual, self._most_per_part = ahead, most_per_part
        self._most_at_once: int | None = None
        self._running: deque[tuple[list[Job[Result]], _Task[list[Result]]]] = deque()
        self._part: list[Job[Result]] = []
        self._part_size = 1

    def limit(self, jobs: int) -> None:
        """Run no more than this many jobs at once, but at least one."""
        self._most_at_once = jobs

    @property
    def _ahead(self) -> int:
        threads = self._pipeline.threads
        if self._most_at_once is not None and self._most_at_once < threads:
            return max(self._most_at_once - 1, 0)
        # Parts of several jobs are alike in length, so fewer need to wait.
        usual = PARTS_PER_THREAD * threads if self._part_size == 1 else threads + (threads + 1) // 2
        return 0 if threads == 1 else self._usual or usual

    def push(self, job: Job[Result]) -> Iterator[Result]:
        """Queue a job. Return the oldest results if the window is full: they must be iterated over."""
        if not isinstance(job, Portable):
            self._start_part()
        self._part.append(job)
        if not isinstance(job, Portable) or len(self._part) >= self._part_size:
            self._start_part()
        return self._oldest(len(self._running) - self._ahead)

    def drain(self) -> Iterator[Result]:
        self._start_part()
        return self._oldest(len(self._running))

    def _start_part(self) -> None:
        if self._part:
            jobs, self._part = self._part, []
            make = Portable if isinstance(jobs[0], Portable) else partial
            self._running.append((jobs, _Task(self._pipeline, make(_run_all, jobs))))

    def _oldest(self, parts: int) -> Iterator[Result]:
        for _ in range(parts):
            jobs, task = self._running.popleft()
            try:
                results = task.result()
            except GobyError as error:
                if len(jobs) > 1 and not isinstance(error, WorkerError):
                    yield from (job() for job in jobs)  # The results before the failure are still due.
                raise
            self._part_size = min(task.next_part_size(len(jobs)), self._most_per_part)
            del jobs, task
            results.reverse()
            while results:
                yield results.pop()

    def cancel(self) -> None:
        # Newest first: a job that has started may be waiting for an older one.
        while self._running and self._running.pop()[1].cancel():
            pass
        self._running.clear()
        self._part.clear()
