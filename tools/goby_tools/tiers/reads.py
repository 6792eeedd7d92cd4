"""A reads archive, laid out in temporary files so that any read can be looked up."""

import tempfile
from contextlib import ExitStack, closing
from functools import cached_property

import numpy as np
import xxhash

from goby_py import kinds
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.strings import equal_rows, gather, hashes, interleave, take
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_py.kernels.arrays import AnyArray, Bools, Bytes, Int64s
from goby_py.plugins.codec import Resources
from goby_tools import flag_use
from goby_tools.run import Run
from goby_tools.tiers.numbering import ABSENT, Numbering, grown, hashed_names

FIELDS = ("name", "bases", "qualities")
_NAMES_AT_ONCE = 1 << 16


def template_names(titles: Texts) -> Texts:
    """Return what aligners make of title lines: the first word, less a final /1 or /2."""
    starts, data = titles.bounds[:-1], np.append(titles.data, np.zeros(2, np.uint8))
    blanks = np.flatnonzero(data <= ord(" "))
    ends = np.minimum(blanks[np.searchsorted(blanks, starts)], titles.bounds[1:])
    suffixed = (ends - starts > 2) & (data[ends - 2] == ord("/")) & np.isin(data[ends - 1], list(b"12"))
    return gather(data, starts, ends - starts - 2 * suffixed)


class _MappedStrings:
    """Strings, appended to a file and then mapped."""

    def __init__(self, folder: str | None, exits: ExitStack) -> None:
        self._files = [exits.enter_context(tempfile.TemporaryFile(dir=folder)) for _ in Texts._fields]  # noqa: SIM115
        self._size = 0
        self._files[0].write(bytes(8))

    def add(self, texts: Texts) -> None:
        self._files[0].write((texts.bounds[1:] + self._size).data)
        self._files[1].write(texts.data.data)
        self._size += len(texts.data)

    def texts(self) -> Texts:
        def mapped(number: int, dtype: type) -> AnyArray:
            self._files[number].flush()
            return np.asarray(np.memmap(self._files[number], dtype, "r"))

        data: Bytes = mapped(1, np.uint8) if self._size else np.zeros(0, np.uint8)
        return Texts(mapped(0, np.int64), data)


class ReadStore:
    """Row 2i is read i, and row 2i + 1 its mate."""

    def __init__(self, reader: BatchReader, resources: Resources) -> None:
        if reader.kind is not kinds.READS:
            raise UsageError(f"{reader.name}: --reads needs an archive of reads, and this holds {reader.kind.name}")
        self.name, self._resources = reader.name, resources
        digest = xxhash.xxh3_128()
        with ExitStack() as exits:
            columns = [_MappedStrings(resources.tmp_dir, exits) for _ in FIELDS]
            for parts, hashed in reader.map(_interleaved_mates, in_workers=True):
                digest.update(hashed.data)
                for column, part in zip(columns, parts, strict=True):
                    column.add(part)
            self.names, self.bases, self.qualities = (column.texts() for column in columns)
        self.digest = digest.digest()
        self.count = self.names.rows // 2

    def has_mate(self, reads: Int64s) -> Bools:
        rows = 2 * reads + 1
        return (self.names.bounds[rows + 1] > self.names.bounds[rows]) | (
            self.bases.bounds[rows + 1] > self.bases.bounds[rows]
        )

    @cached_property
    def finder(self) -> "Finder":
        return Finder(self, self._resources)


def read_store(run: Run) -> ReadStore:
    """Return the archive that --reads names. It is decoded once in a run."""
    return run.once(_open_store)


def _open_store(run: Run) -> ReadStore:
    assert run.reads_path is not None
    flag_use.use("--reads")
    with closing(run.open_storage(run.reads_path)) as storage:
        return ReadStore(BatchReader(storage, run.reference, run.pipeline), run.resources)


def _interleaved_mates(batch: Batch) -> tuple[list[Texts], Int64s]:
    rows = 2 * np.arange(batch.count)
    parts = [
        interleave(2 * batch.count, [(rows, Texts.of(batch[path])), (rows + 1, Texts.of(batch[f"mate.{path}"]))])
        for path in FIELDS
    ]
    hashed = np.stack([hashes(part) for part in parts], axis=1)
    return [template_names(parts[0]), *parts[1:]], hashed.reshape(-1)


class Finder:
    """Finds reads by name. The second of two neighbours with one name is taken for the first one's mate."""

    def __init__(self, store: ReadStore, resources: Resources) -> None:
        self._store, self._numbering = store, Numbering(resources)
        self._reads = np.zeros(0, np.int64)
        for start in range(0, store.count, _NAMES_AT_ONCE):
            reads = np.arange(start, min(start + _NAMES_AT_ONCE, store.count))
            known = self._numbering.count
            numbers = self._numbering.add(hashed_names(take(store.names, 2 * reads)))
            self._reads = grown(self._reads, self._numbering.count, resources)
            self._reads[numbers[numbers >= known][::-1]] = reads[numbers >= known][::-1]

    def find(self, names: Texts, is_last: Bools) -> tuple[Int64s, Bools]:
        """Return each record's read, or ABSENT, and whether it is of the read's mate."""
        store, numbers = self._store, self._numbering.find(hashed_names(template_names(names)))
        if (numbers == ABSENT).any():
            return numbers, is_last
        reads = self._reads[numbers]
        is_mate = is_last & store.has_mate(reads)
        apart = np.flatnonzero(is_last & ~is_mate & (reads + 1 < store.count))
        own, following = (take(store.names, 2 * reads[apart] + step) for step in (0, 2))
        reads[apart] += equal_rows(own, following, np.arange(len(apart)))
        return reads, is_mate
