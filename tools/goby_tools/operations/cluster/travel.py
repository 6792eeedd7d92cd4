"""Pickles a job for a worker that was not forked from us, and runs it there.

A forked worker has our encoder and our reference already, and reads the input from shared memory. This one builds the
first two from their descriptions, and reads BGZF input for itself.
"""

import io
import pickle
import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import version
from typing import Any, NamedTuple

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load, already_loaded
from goby_py.descriptors.schema import Schema
from goby_py.engine.reopening import absolute, changed, kept_reference
from goby_py.errors import InputError, UnsupportedError, located
from goby_py.io import bgzf_blocks
from goby_py.parallel.jobs import Job, Resident, StaysHere, run_in_worker
from goby_py.parallel.pieces import Origin, Pieces
from goby_py.plugins.codec import Context, Encoder
from goby_py.plugins.registry import codec_named
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import NeededSequences, Reference

Outcome = tuple[Any, list[Job[object]], float]
"""A job's result, its calls for the parent, and its seconds."""
# The job that reviews a plan is packed before those of the few chunks that precede its own.
_KEPT_WALKS = 64


class _Stretch(NamedTuple):
    """Some of a BGZF file's content."""

    path: str
    start: int
    end: int
    """Of the blocks that hold it."""
    skip: int
    size: int
    fingerprint: bytes

    def read(self) -> Pieces:
        with open(self.path, "rb") as file:
            try:
                if bgzf_blocks.Walk(file, self.start).advance(self.skip + self.size - 1) != self.fingerprint:
                    raise InputError
            except InputError:
                raise changed(self.path) from None
            file.seek(self.start)
            data = memoryview(file.read(self.end - self.start + bgzf_blocks.MOST_BLOCK))
        with located(self.path):
            contents = bgzf_blocks.inflate(data, 0, self.end - self.start + 1, self.start, len(data))[0]
        return Pieces(contents).between(self.skip, self.skip + self.size)


@dataclass(frozen=True)
class Loadable:
    """Marks a job that gives records. If it cannot travel, it runs here and its records do."""

    load: Load

    def __call__(self) -> Batch:
        return self.load()


class Luggage(ExitStack):
    """Packs the jobs of one run, in the order of their input."""

    def __init__(self) -> None:
        super().__init__()
        self._walks: dict[str, deque[bgzf_blocks.Walk]] = {}

    def pack(self, job: object) -> bytes:
        reduced = self._reduced

        class Pickler(pickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                return reduced(value)

        Pickler(file := io.BytesIO(), 5).dump(job)
        return file.getvalue()

    def _reduced(self, value: Any) -> Any:
        if isinstance(value, Loadable):
            try:
                return pickle.loads, (self.pack(value.load),)
            except StaysHere:
                return already_loaded, (value.load(),)
        if isinstance(value, Pieces) and value.origin is not None:
            return _Stretch.read, (self._stretch(value.origin, len(value)),)
        if isinstance(value, Reference):
            return kept_reference, (absolute(value.paths),)
        if isinstance(value, Encoder):
            codec, needed = value.codec, value.context.reference
            listed = Header(references=needed.listed.values()).SerializeToString()
            settings = tuple(codec.settings.items())
            return _encoder, (codec.name, codec.profile, settings, value.context.schema, listed, needed.reference)
        if isinstance(value, Resident):
            raise StaysHere
        return NotImplemented

    def _stretch(self, origin: Origin, size: int) -> _Stretch:
        path, start = origin
        if path not in self._walks:
            file = self.enter_context(open(path, "rb", buffering=0))  # noqa: SIM115
            self._walks[path] = deque([bgzf_blocks.Walk(file)], _KEPT_WALKS)
        walks = self._walks[path]
        walk = copy(next(walk for walk in reversed(walks) if walk.content <= start))
        with located(path):
            walk.advance(start)
            block, skip, fingerprint = walk.offset, start - walk.content, walk.advance(start + size - 1)
        walks.append(walk)
        return _Stretch(absolute([path])[0], block, walk.offset, skip, size, fingerprint)


@lru_cache(maxsize=2)
def _encoder(
    name: str, profile: str, settings: Sequence[tuple[str, str]], schema: Schema, listed: bytes, reference: Reference
) -> Encoder:
    needed = NeededSequences(Header.FromString(listed).references, reference)
    return codec_named(name)(profile, dict(settings)).encoder(Context(schema, needed))


@lru_cache(maxsize=1)
def release() -> str:
    return version("goby-py")


def run_part(sender: str, job: bytes) -> bytes:
    """Return the outcome or the failure, pickled. It writes nothing, so a part lost with its worker is run again."""
    if sender != release():
        raise UnsupportedError(f"a worker has goby-py {release()} and this is {sender}: install the same on all")
    return pickle.dumps(_outcome(job), 5)


def _outcome(job: bytes) -> Outcome | Exception:
    start = time.monotonic()
    try:
        return *run_in_worker(pickle.loads(job)), time.monotonic() - start
    except (FileNotFoundError, PermissionError) as error:
        return InputError(
            f"{error.filename}: a worker cannot read it ({error.strerror}): put it on storage that all workers see"
        )
    except Exception as error:
        return error
