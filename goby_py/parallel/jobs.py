"""Jobs that can run in another process: a function and plain data, pickled."""

import itertools
import pickle
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any, Generic, ParamSpec, Self, TypeVar
from weakref import WeakKeyDictionary, WeakValueDictionary

from goby_py.errors import GobyError
from goby_py.parallel.forking import Lock

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
Job = Callable[[], Result]
Room = Callable[[int], memoryview | None]


def settle(future: Future[Result], job: Job[Result]) -> None:
    """Run a job and put its result, or its failure, in `future`."""
    try:
        future.set_result(job())
    except BaseException as error:
        future.set_exception(error)


class Portable(partial[Result]):
    """A job that a worker may run. What it changes is lost with the worker, except through `in_parent`."""


class Sent(Future[Result]):
    """The result of a job that runs in another process."""

    share = 1.0
    """Once it is done: how much it took of the time or the memory that a part of several jobs should take."""


class WorkerError(GobyError):
    """A worker process ended before its job did."""


class StaysHere(Exception):
    """Raised while pickling something that is not worth sending. The job then runs on a thread."""


class Resident:
    """An object that jobs name by number. Workers are forked after it is made, and so have a copy.

    The copy is of the moment of the fork, so jobs must read only what is settled before the first of them starts.
    """

    def __new__(cls, *_: Any, **__: Any) -> Self:
        made = super().__new__(cls)
        with _registering:
            _numbers[made] = number = next(_counter)
            _residents[number] = made
        return made

    def before_fork(self) -> None:
        """Open whatever the workers are to share."""


class ResidentFunction(Resident, Generic[Arguments, Result]):
    """Lets a job call a closure."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        self._function = function

    def __call__(self, *arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        return self._function(*arguments, **named)


class Sealed(Generic[Result]):
    """A value that many jobs carry. It is pickled once, and unpickled once in each process that opens it."""

    def __init__(self, value: Result) -> None:
        self._contents: list[Result] = [value]
        self._pickled = b""

    def open(self) -> Result:
        return self._contents[0] if self._contents else _opened(self._pickled)

    def __getstate__(self) -> bytes:
        self._pickled = self._pickled or pickle.dumps(self._contents[0], 5)
        return self._pickled

    def __setstate__(self, pickled: bytes) -> None:
        self._contents, self._pickled = [], pickled


_opened = lru_cache(maxsize=4)(pickle.loads)
_registering = Lock()
_counter = itertools.count()
_numbers: WeakKeyDictionary[Resident, int] = WeakKeyDictionary()
_residents: WeakValueDictionary[int, Resident] = WeakValueDictionary()
_for_parent: ContextVar[list[Job[object]]] = ContextVar("for_parent")
_room: ContextVar[Room | None] = ContextVar("room")


def number_of(resident: Resident) -> int:
    return _numbers[resident]


def resident_numbered(number: int) -> Resident:
    return _residents[number]


def living_residents() -> dict[int, Resident]:
    with _registering:
        return dict(_residents)


def in_worker() -> bool:
    return _for_parent.get(None) is not None


def in_parent(function: Callable[..., object], *arguments: object) -> None:
    """Make a call on the parent's objects, before the job's result is handed over. Jobs' calls come in any order."""
    if (calls := _for_parent.get(None)) is None:
        function(*arguments)
    else:
        calls.append(partial(function, *arguments))


def room_for_result(size: int) -> memoryview | None:
    """Return memory that reaches the parent with no copy, if there is any. The job must not keep it."""
    room = _room.get(None)
    return None if room is None else room(size)


def run_in_worker(job: Job[Result], room: Room | None = None) -> tuple[Result, list[Job[object]]]:
    """Return the job's result, and the calls that it left for the parent."""
    token, _ = _for_parent.set(calls := list[Job[object]]()), _room.set(room)
    try:
        return job(), calls
    finally:
        _for_parent.reset(token)
        _room.set(None)
