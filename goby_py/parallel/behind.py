"""Takes the writing or the digesting off the thread that feeds the workers."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from goby_py.parallel.jobs import Job
from goby_py.parallel.pipeline import Pipeline

# One thread keeps up with fewer workers than this, and handing over would only cost time.
LEAST_WORKERS = 4
_MOST_BEHIND = 16


class Behind:
    """Makes calls in order, on a thread of its own while there are many workers. None goes on after the `with`."""

    def __init__(self, pipeline: Pipeline, may_block: bool = False) -> None:
        """Calls that `may_block`, as on a full pipe, stay with the caller, where a signal can stop them."""
        self._pipeline, self._may_block = pipeline, may_block
        self._thread = ThreadPoolExecutor(1, "goby-behind")
        self._calls: deque[Future[None]] = deque()
        self._has_failed = False

    def call(self, job: Job[object]) -> None:
        if not self._calls and (self._may_block or self._pipeline.workers < LEAST_WORKERS):
            job()
            return
        self._calls.append(self._thread.submit(self._run, job))
        if len(self._calls) > _MOST_BEHIND:
            self._calls.popleft().result()

    def _run(self, job: Job[object]) -> None:
        if not self._has_failed:
            self._has_failed = True
            job()
            self._has_failed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._thread.shutdown()
        while self._calls and failure is None:
            self._calls.popleft().result()
