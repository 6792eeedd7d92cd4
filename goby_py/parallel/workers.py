"""The worker processes of a pipeline. They are forked, so they start at once and need no `__main__` guard."""

import gc
import io
import multiprocessing
import os
import select
import signal
import stat
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from goby_py.parallel.forking import after_fork, leave_to_parent
from goby_py.parallel.jobs import Job, Sent, WorkerError, living_residents, run_in_worker
from goby_py.parallel.mailboxes import Letter, Mailboxes, NoRoomError, Packer

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_MOST_FILES = 32
_PART_SECONDS, _PART_BYTES = 0.15, 20 << 20
# Enough for the results that a command holds at once. Past them, results are copied out.
_LENT_PER_WORKER, _MOST_LENT = 12, 400

_mailboxes: Mailboxes | None = None


class Workers:
    """Safe to use from several threads, except for `fork` and `close`."""

    def __init__(self, most: int, run_here: Callable[[str, Job[Any], Future[Any]], None]) -> None:
        """`run_here` is given the cause, the job and its future, when a worker has no room for a result."""
        self._run_here = run_here
        self._mailboxes = Mailboxes(min(most, _MOST_FILES), min(most * _LENT_PER_WORKER, _MOST_LENT))
        self._pools: list[ProcessPoolExecutor] = []
        self._lock = threading.Lock()
        self.count = 0
        self.known: frozenset[int] = frozenset()
        """The residents that the workers have."""
        # The workers end when this pipe has a byte or no writer, so they cannot outlive a parent that is killed.
        watched, held = os.pipe()
        self._watched, self._held = io.FileIO(watched), io.FileIO(held, "w")
        after_fork(self, Workers._let_go)

    def _let_go(self) -> None:
        leave_to_parent(self)
        self._held.close()

    def fork(self, count: int) -> None:
        """Start workers that have all present residents. Any earlier ones finish their jobs first."""
        residents = living_residents()
        for resident in residents.values():
            resident.before_fork()
        with self._lock:
            self.count = 0
            while self._pools:
                self._pools.pop().shutdown()
            start = partial(_start_worker, self._mailboxes, self._watched.fileno(), _open_pipes(), residents)
            self._pools.append(pool := ProcessPoolExecutor(count, multiprocessing.get_context("fork"), start))
            with _while_forking():
                pool.submit(int)
            self.count, self.known = count, frozenset(residents)
            residents.clear()  # Only the workers are to keep them alive.

    def start(self, job: Job[Any], packer: Packer) -> Future[Any]:
        future: Sent[Any] = Sent()
        future.set_running_or_notify_cancel()
        future.share = packer.size / _PART_BYTES
        letter = self._mailboxes.post(packer, self._mailboxes.take(packer))
        try:
            with self._lock:
                answer = self._pools[-1].submit(_answer, letter)
        except BrokenProcessPool:
            raise _killed() from None
        # The job is held, since the worker may read its bytes where they lie.
        answer.add_done_callback(partial(self._deliver, future, letter.box, [job]))
        return future

    def _deliver(self, future: Sent[Any], box: int, held: list[Job[Any]], answer: Future[tuple[Letter, float]]) -> None:
        try:
            if (error := answer.exception()) is not None:
                self._mailboxes.free(box)
                raise _killed() if isinstance(error, BrokenProcessPool) else error
            letter, share = answer.result()
            future.share = max(future.share, share)
            result, calls = self._mailboxes.receive(letter)
            for call in calls:
                call()
        except NoRoomError as error:
            self._run_here(str(error), held[0], future)
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(result)
        held.clear()

    def close(self) -> None:
        """Jobs that are under way are given up."""
        if not self._held.closed:
            self._held.write(b"\0")
            while self._pools:
                self._pools.pop().shutdown()
            self._held.close()
            self._watched.close()
            self._mailboxes.close()


def _killed() -> WorkerError:
    return WorkerError("a worker process was killed, perhaps for lack of memory: try fewer --threads")


def _open_pipes() -> set[tuple[int, int]]:
    """Return the descriptor and the inode of each pipe and socket that is open, apart from standard error."""
    found = set()
    for descriptor in map(int, os.listdir("/dev/fd")):
        with suppress(OSError):
            status = os.fstat(descriptor)
            if descriptor != 2 and stat.S_IFMT(status.st_mode) in (stat.S_IFIFO, stat.S_IFSOCK):
                found.add((descriptor, status.st_ino))
    return found


_forking = threading.local()


@contextmanager
def _while_forking() -> Iterator[None]:
    """A signal waits until a worker has its own handlers. The pool's threads never get one."""
    before, _forking.is_on = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS), True
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork.*", DeprecationWarning)  # See `forking`.
            yield
    finally:
        _forking.is_on = False
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _leave_streams() -> None:
    """Another thread may have held their locks, and multiprocessing closes and flushes them in a child."""
    if getattr(_forking, "is_on", False):
        gc.freeze()  # Nor may the parent's garbage be finalized here.
        leave_to_parent((sys.stdin, sys.stdout, sys.stderr))
        sys.stdin = sys.stdout = sys.stderr = None
        with suppress(OSError):
            sys.stderr = open(2, "w", buffering=1, errors="backslashreplace", closefd=False)  # noqa: SIM115


os.register_at_fork(after_in_child=_leave_streams)


def _start_worker(mailboxes: Mailboxes, lifeline: int, pipes: set[tuple[int, int]], residents: object) -> None:
    global _mailboxes
    _mailboxes = mailboxes
    signal.set_wakeup_fd(-1)
    for number in _SIGNALS:  # The terminal signals the whole group, and the parent decides.
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
    # Whoever is at the other end of a pipe must see it close when the parent closes it.
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor, _ in pipes & _open_pipes():
        if descriptor != lifeline:
            os.dup2(nothing, descriptor)
    threading.Thread(target=_end_with_parent, args=[lifeline], daemon=True).start()


def _end_with_parent(lifeline: int) -> None:
    watch = select.poll()
    watch.register(lifeline, select.POLLIN)
    watch.poll()
    os._exit(0)


def _answer(letter: Letter) -> tuple[Letter, float]:
    """Return the result, and its `Sent.share`."""
    assert _mailboxes is not None
    start = time.monotonic()
    answer, size = _mailboxes.answer(letter, run_in_worker)
    return answer, max((time.monotonic() - start) / _PART_SECONDS, size / _PART_BYTES)
