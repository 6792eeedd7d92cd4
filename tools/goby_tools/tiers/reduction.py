"""Importers that replace names with query indices, and that reduce alignments to Tier II."""

from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.columns.loads import Load, already_loaded
from goby_py.columns.packed import Texts
from goby_py.columns.selection import take
from goby_py.errors import located
from goby_py.kernels.arrays import Int64s
from goby_py.kinds.alignments import UNPLACED_READS
from goby_py.parallel.jobs import Portable
from goby_py.plugins.codec import Resources
from goby_py.sequences.cigars import with_real_cigars
from goby_py.sequences.reference import NeededSequences, Reference
from goby_tools.alignments.differences import with_variations
from goby_tools.alignments.tags import with_only_tag
from goby_tools.formats.base import Importer
from goby_tools.tiers.numbering import Numbering, hashed_names, number_keys

TIER2_LOSSES = ("qualities", "tags", UNPLACED_READS)


def template_keys(batch: Batch, group: int = 0) -> Int64s:
    """Key each record by its query index, or else its name. Indices of different `group`s give different keys."""
    keys, indexed = hashed_names(Texts.of(batch["name"])), batch["query_index"].present
    rows = slice(None) if indexed is None else indexed
    keys[rows] = number_keys(batch.numbers("query_index")[rows], group)
    return keys


def with_query_indices(batch: Batch, numbers: Int64s) -> Batch:
    return batch.replacing({"name": None, "query_index": Column(numbers.view(np.uint64))})


class Numbered(Importer):
    """Gives query indices in place of names."""

    def __init__(self, inner: Importer, resources: Resources) -> None:
        self._inner, self._resources = inner, resources
        self.schema, self.header = inner.schema, copy(inner.header)
        if "names" not in self.header.dropped:
            self.header.dropped.append("names")

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        numbering = Numbering(self._resources)
        jobs = (Portable(_keyed, load) for load in self._inner.loaders(bounds))
        for batch, keys in self._resources.pipeline.run(jobs):
            if batch.count:
                yield already_loaded(with_query_indices(batch, numbering.add(keys)))


def _keyed(load: Load) -> tuple[Batch, Int64s]:
    batch = load()
    return batch, template_keys(batch)


class Tier2(Importer):
    """Reduces alignments to Tier II, but leaves names to `Numbered`. A chunk of unplaced reads comes out empty."""

    def __init__(self, inner: Importer, name: str, reference: Reference) -> None:
        self._inner, self._name = inner, name
        self.schema, self.header = inner.schema, copy(inner.header)
        self.header.dropped.extend(loss for loss in TIER2_LOSSES if loss not in inner.header.dropped)
        if not self.header.variation_references:
            self.header.variation_references.extend(inner.header.references)
        del self.header.references[:]
        self._sequences = NeededSequences(inner.header.references, reference)

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return (partial(self._reduced, load) for load in self._inner.loaders(bounds))

    def _reduced(self, load: Load) -> Batch:
        batch = with_real_cigars(load())
        with located(self._name):
            batch = with_only_tag(with_variations(batch, self._sequences), b"RG").replacing({"bin": None})
        placed = np.flatnonzero(batch.numbers("reference_index") >= 0)
        return batch if len(placed) == batch.count else take(batch, placed)
