"""Sends a plan's parts to a Dask scheduler, and writes their chunks in order."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from goby_py.columns.bounds import Bounds
from goby_py.engine.encoding import BatchWriter, Framed
from goby_py.engine.reopening import absolute
from goby_py.errors import GobyError, UsageError
from goby_py.extras import require
from goby_py.plugins.codec import Codec
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import Reference
from goby_tools.formats.base import Load
from goby_tools.operations.cluster.parts import Part, Recipe, Source, run_part

# A part has at least this many chunks, to repay the opening of its input.
LEAST_CHUNKS = 32
# Parts that wait to be written stay in the workers' memory, so only so many are under way.
_PARTS_PER_THREAD = 2


class ClusterError(GobyError):
    """The scheduler or its workers failed."""


class Job:
    def __init__(self, address: str, source: Source, reference: Reference, drop: str | None, verify: bool) -> None:
        require("dask", "--scheduler")
        if not address:
            raise UsageError("--scheduler needs an address, such as tcp://HOST:8786")
        self._address, self._source, self._drop, self._verify = address, source, drop, verify
        self._references = absolute(reference.paths)

    def encode(
        self, writer: BatchWriter, header: Header, codec: Codec, loaders: Iterator[Load], bounds: Bounds
    ) -> None:
        """Give `writer` the chunks that it would have made of `loaders`."""
        if writer.period is None:
            raise UsageError(
                f"codec {codec.name} needs the whole file in one place: give --codec act, or leave out --scheduler"
            )
        recipe = Recipe(
            version("goby-py"),
            header.SerializeToString(),
            codec.name,
            codec.profile,
            codec.settings,
            self._references,
            bounds,
            self._drop,
            self._verify,
        )
        chunks = -(-LEAST_CHUNKS // writer.period) * writer.period
        with _connected(self._address) as client:
            for framed in _results(client, recipe, self._source.plan(loaders, chunks, bounds[0])):
                writer.write(framed)


class _Task:
    """Dask rebuilds the dataclasses and tuples that it finds among a task's arguments. It leaves this alone."""

    def __init__(self, recipe: Recipe, part: Part) -> None:
        self._recipe, self._part = recipe, part

    def __call__(self) -> list[Framed]:
        return run_part(self._recipe, self._part)


def _results(client: Any, recipe: Recipe, parts: Iterable[Part]) -> Iterator[list[Framed]]:
    if not client.nthreads():
        logging.getLogger("goby_py").info("%s: waiting for a worker", client.scheduler.address)
    running: deque[Any] = deque()
    for number, part in enumerate(parts):
        key = f"goby-part-{client.id}-{number}"
        running.append(client.submit(_Task(recipe, part), key=key, priority=-number))
        while len(running) > _PARTS_PER_THREAD * max(sum(client.nthreads().values()), 1):
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    from distributed import Client, KilledWorker
    from distributed.comm.core import CommClosedError

    # What goes wrong is said once, in one line.
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        try:
            client: Any = Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError, RuntimeError) as error:
            raise ClusterError(f"{address}: no Dask scheduler answers there ({_first_line(error)})") from None
        with client:
            try:
                yield client
            except KilledWorker:
                raise ClusterError(f"{address}: one part ended several workers: they may need more memory") from None
            except ImportError as error:
                raise ClusterError(f"{address}: {error}: install goby-py[dask] on every worker") from None
            except Exception as error:
                lost = isinstance(error, CancelledError | CommClosedError) or client.status != "running"
                if isinstance(error, GobyError) or not lost:
                    raise
                raise ClusterError(f"{address}: the scheduler dropped the job ({_first_line(error)})") from None
    finally:
        logger.disabled = was_disabled


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__
