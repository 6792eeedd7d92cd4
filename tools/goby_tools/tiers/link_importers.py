"""--reads: importers that leave names, bases and qualities to a reads archive, and their restoration."""

import os
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from goby_py import kinds
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.columns.loads import Load, already_loaded
from goby_py.columns.packed import Texts
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError, MissingReferenceError
from goby_py.kernels.arrays import Int64s, first_true
from goby_py.parallel.jobs import Portable
from goby_py.sequences.alignments import LAST_READ
from goby_py.sequences.cigars import with_real_cigars
from goby_tools.formats.base import Importer
from goby_tools.run import Run
from goby_tools.tiers.link_columns import link_columns, reads_of, restored, with_hard_clips_shown
from goby_tools.tiers.numbering import ABSENT, Numbering, number_keys
from goby_tools.tiers.permutation import read_permutation
from goby_tools.tiers.reads import ReadStore, read_store
from goby_tools.tiers.reduction import with_query_indices


class Linked(Importer):
    """Adds each record's link, and puts the place of its read in `query_index`."""

    def __init__(self, inner: Importer, name: str, store: ReadStore, is_exact: bool = True) -> None:
        self._inner, self._name, self._store, self._finder = inner, name, store, store.finder
        self._is_exact = is_exact
        self.schema, self.header = inner.schema, copy(inner.header)
        self.header.reads.digest, self.header.reads.name = store.digest, os.path.basename(store.name)

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        yield from (partial(self._linked, load) for load in self._inner.loaders(bounds))
        self.digests = self._inner.digests

    def _linked(self, load: Load) -> Batch:
        batch = load()
        batch = with_hard_clips_shown(batch) if self._is_exact else with_real_cigars(batch)
        names = Texts.of(batch["name"])
        reads, is_mate = self._finder.find(names, batch.numbers("flag") & LAST_READ != 0)
        if (row := first_true(reads == ABSENT)) is not None:
            raise InputError(
                f"{self._name}: record {batch.first_record + row + 1}: {self._store.name} has no read named "
                f"{names.item(row).decode(errors='replace')}"
            )
        links = link_columns(batch, self._store, reads, is_mate)
        return batch.replacing({**links, "query_index": Column(reads.view(np.uint64))})


class Permuted(Importer):
    """Takes records whose `query_index` is the place of their read, and numbers them as they come."""

    def __init__(self, inner: Importer, run: Run) -> None:
        self._inner, self._pipeline, self._numbering = inner, run.pipeline, Numbering(run.resources)
        self.schema, self.header = inner.schema, copy(inner.header)
        del self.header.references[:]

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        for batch in self._pipeline.run(map(Portable, self._inner.loaders(bounds))):
            if batch.count:
                batch = with_query_indices(batch, self._numbering.add(number_keys(batch.numbers("query_index"))))
                # In Tier II, empty bases mark the records that have no variations.
                bases = {} if kinds.of(self.schema).is_tier2(self.header) else {"bases": None}
                yield already_loaded(batch.replacing({"qualities": None, **bases}))
        self.digests = self._inner.digests

    def permutation(self) -> Int64s:
        return self._numbering.keys[:, 0]


def require_reads(run: Run, reader: BatchReader) -> None:
    if run.reads_path is None:
        name = reader.header.message.reads.name
        raise MissingReferenceError(
            f"{reader.name}: its names, bases and qualities are in the reads archive {name}: give --reads"
        )


def restorer(run: Run, reader: BatchReader) -> Callable[[Batch], Batch]:
    """Check --reads against a linked archive. Return a function that restores names, bases and qualities."""
    require_reads(run, reader)
    link = reader.header.message.reads
    permutation, store = read_permutation(run, reader), read_store(run)
    if store.digest != link.digest:
        raise MissingReferenceError(
            f"{reader.name}: {store.name} is the wrong reads archive: the alignments were stored against "
            f"{link.name}, with digest {link.digest.hex()}, and this has {store.digest.hex()}"
        )
    if ((permutation < 0) | (permutation >= store.count)).any():
        raise InputError(f"{reader.name}: its permutation points past the last read of {store.name}")
    return partial(_restored, store, permutation)


def _restored(store: ReadStore, permutation: Int64s, batch: Batch) -> Batch:
    return restored(batch, store, reads_of(batch, permutation))


def unlink(run: Run, reader: BatchReader) -> None:
    """Make the reader of a linked archive give whole records, under the header that whole records have."""
    reader.complete = restorer(run, reader)
    unlinked = copy(reader.header.message)
    unlinked.ClearField("reads")
    reader.header = replace(reader.header, message=unlinked)
