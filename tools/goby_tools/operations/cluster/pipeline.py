"""A pipeline whose Portable jobs run on a Dask cluster, a few to a task."""

import logging
import pickle
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any

from goby_py.errors import GobyError, UsageError
from goby_py.extras import require
from goby_py.parallel.jobs import Job, Portable, Result, Sent, StaysHere, WorkerError
from goby_py.parallel.pipeline import Pipeline
from goby_tools.operations.cluster.travel import Luggage, Outcome, release, run_part

PART_SECONDS = 0.3
"""A task costs the scheduler a good part of what a chunk costs a worker."""
_LEAST_THREADS = 4
_SECONDS_PER_COUNT = 2


class ClusterError(WorkerError):
    """The scheduler or its workers failed."""


class _Answer(Sent[Any]):
    """Whoever first asks for the result waits for the task, and makes the calls that it left for the parent."""

    def __init__(self, outcome: Job[Outcome]) -> None:
        super().__init__()
        self._outcome = outcome

    def result(self, timeout: float | None = None) -> Any:
        if not self.done():
            result, calls, seconds = self._outcome()
            for call in calls:
                call()
            self.share = seconds / PART_SECONDS
            self.set_result(result)
        return super().result()


class ClusterPipeline(Pipeline):
    """It connects when the first job comes. `threads` then follows the cluster, and sets how many are under way."""

    def __init__(self, address: str) -> None:
        require("dask", "--scheduler")
        if not address:
            raise UsageError("--scheduler needs an address, such as tcp://HOST:8786")
        super().__init__(_LEAST_THREADS)
        self._address, self._exits = address, ExitStack()
        self._luggage = self._exits.enter_context(Luggage())
        self._sent, self._counted = 0, -float("inf")

    @cached_property
    def _client(self) -> Any:
        from distributed import Client

        # What goes wrong is said once, in one line.
        logger = logging.getLogger("distributed.client")
        self._exits.callback(setattr, logger, "disabled", logger.disabled)
        logger.disabled = True
        try:
            client: Any = Client(self._address, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError, RuntimeError) as error:
            raise ClusterError(f"{self._address}: no Dask scheduler answers there ({_first_line(error)})") from None
        if not self._exits.enter_context(client).nthreads():
            logging.getLogger("goby_py").info("%s: waiting for a worker", self._address)
        return client

    def start(self, job: Job[Result]) -> Future[Result]:
        try:
            if not isinstance(job, Portable):
                raise StaysHere
            packed = self._luggage.pack(job)
        except StaysHere:
            return super().start(job)
        client, self._sent = self._client, self._sent + 1
        with self._explaining():
            key = f"goby-part-{client.id}-{self._sent}"
            task = client.submit(run_part, release(), packed, key=key, priority=-self._sent)
            if time.monotonic() > self._counted + _SECONDS_PER_COUNT:
                self._counted = time.monotonic()
                self.threads = max(sum(client.nthreads().values()), _LEAST_THREADS)
        return _Answer(partial(self._outcome, task))

    def _outcome(self, task: Any) -> Outcome:
        with self._explaining():
            outcome: Outcome | Exception = pickle.loads(task.result())
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        try:
            yield
        except KilledWorker:
            raise ClusterError(f"{self._address}: one part ended several workers: they may need more memory") from None
        except ImportError as error:
            raise ClusterError(f"{self._address}: {error}: install goby-py[dask] on every worker") from None
        except Exception as error:
            lost = isinstance(error, CancelledError | CommClosedError) or self._client.status != "running"
            if isinstance(error, GobyError) or not lost:
                raise
            raise ClusterError(f"{self._address}: the scheduler dropped the job ({_first_line(error)})") from None

    def close(self) -> None:
        super().close()
        self._exits.close()


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
