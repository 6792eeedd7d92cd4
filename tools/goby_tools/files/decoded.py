"""Keeps the chunks that were lately rendered, and renders those that readers are about to want."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, Self, TypeVar
from weakref import WeakSet

from goby_py.kernels.arrays import Bytes
from goby_py.parallel.jobs import Job, settle
from goby_py.parallel.pipeline import PARTS_PER_THREAD, Pipeline

Result = TypeVar("Result")
Parts = Mapping[int, Bytes]
"""What a chunk adds to each of its archive's files, by the file's number. A file may keep more under other numbers."""

_LEAST_ROOM, _ROOM_PER_THREAD = 96 << 20, 32 << 20


class Work(NamedTuple):
    size: int
    """About how many bytes the job handles."""
    make: Callable[[], Job[Parts]]


class _Kept(NamedTuple):
    future: Future[Parts]
    size: int


class DecodedChunks:
    """Safe to use from several threads. A chunk that is needed now does not queue behind those that are expected."""

    def __init__(self, threads: int, processes: bool) -> None:
        self._room = _LEAST_ROOM + threads * _ROOM_PER_THREAD
        self._kept: OrderedDict[Hashable, _Kept] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()
        # The allocator keeps memory for each thread that has decoded, so readers do not decode on their own.
        self._urgent = ThreadPoolExecutor(threads, "goby-now")
        # Only the thread that made a pipeline forks its workers, and readers come on threads of their own.
        self._owner = ThreadPoolExecutor(1, "goby-ahead")
        self._pipeline = self._owner.submit(Pipeline, threads, processes).result()
        self._streams: WeakSet[object] = WeakSet()

    def get(self, key: Hashable, work: Work) -> Parts:
        future, is_new = self._reserve(key, work.size)
        if is_new:
            settle(future, partial(self._run, work))
            self._settled(key, future)
        # A failure may be a killed worker's, and each caller needs an error of its own.
        return future.result() if is_new or future.exception() is None else self._run(work)

    def expect(self, key: Hashable, work: Work) -> None:
        future, is_new = self._reserve(key, work.size)
        if is_new:
            future.add_done_callback(partial(self._settled, key))
            self._owner.submit(self._start, work.size, work.make, future)

    def drop(self, key: Hashable) -> None:
        with self._lock:
            if key in self._kept:
                self._size -= self._kept.pop(key).size

    def depth(self, stream: object, chunk_size: int) -> int:
        """Return how many chunks one reader may have ahead of it. Until it leaves, others share the room with it."""
        self._streams.add(stream)
        share = self._room // (2 * max(len(self._streams), 1) * max(chunk_size, 1))
        return min(PARTS_PER_THREAD * self._pipeline.threads, share)

    def leave(self, stream: object) -> None:
        self._streams.discard(stream)

    def each(self, jobs: Iterable[tuple[int, Callable[[], Job[Result]]]]) -> Iterator[Result]:
        """Run jobs on all cores, and yield their results in order. Each comes with its size, as in `Work`."""
        running: list[Future[Result]] = []
        for size, make in jobs:
            running.append(Future())
            self._owner.submit(self._start, size, make, running[-1])
            if len(running) > PARTS_PER_THREAD * self._pipeline.threads:
                yield running.pop(0).result()
        yield from (future.result() for future in running)

    def _run(self, work: Work) -> Parts:
        return self._urgent.submit(lambda: work.make()()).result()

    def _start(self, size: int, make: Callable[[], Job[Result]], future: Future[Result]) -> None:
        try:
            self._pipeline.expect(size)
            self._pipeline.start(make()).add_done_callback(lambda done: settle(future, done.result))
        except Exception as error:
            future.set_exception(error)

    def _reserve(self, key: Hashable, size: int) -> tuple[Future[Parts], bool]:
        with self._lock:
            if is_new := key not in self._kept:
                self._keep(key, _Kept(Future(), size))
            self._kept.move_to_end(key)
            return self._kept[key].future, is_new

    def _settled(self, key: Hashable, future: Future[Parts]) -> None:
        with self._lock:
            if key in self._kept and self._kept[key].future is future:
                self._size -= self._kept.pop(key).size
                if future.exception() is None:
                    self._keep(key, _Kept(future, sum(map(len, future.result().values()))))

    def _keep(self, key: Hashable, kept: _Kept) -> None:
        self._size += kept.size
        while self._size > self._room and self._kept:
            self._size -= self._kept.popitem(last=False)[1].size
        self._kept[key] = kept

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._urgent.shutdown()
        self._owner.shutdown()
        self._pipeline.close()
