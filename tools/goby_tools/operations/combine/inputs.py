"""Several archives, made to agree in schema, header, reference indices and query indices."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.columns.loads import Load
from goby_py.descriptors import evolution
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError, UsageError, located
from goby_py.kernels.arrays import Int64s
from goby_py.parallel.jobs import Resident, ResidentFunction
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats.base import Importer
from goby_tools.kinds import kind_of
from goby_tools.kinds.joining import shifted
from goby_tools.run import Run
from goby_tools.tiers.link_columns import reads_of
from goby_tools.tiers.link_importers import Permuted
from goby_tools.tiers.permutation import read_permutation


class Inputs(Resident):
    def __init__(self, run: Run, paths: Sequence[str], keeps_orders: bool = False) -> None:
        """With `keeps_orders`, an input that is sorted by position stays so under the joined header, if possible."""
        self._run = run
        self.readers = [run.open_archive(path) for path in paths]
        self.schema, self.header = self.readers[0].header.schema, copy(self.readers[0].header.message)
        self.kind = kind_of(self.schema)
        self.is_linked = self.kind.is_linked(self.header)
        self.join = self.kind.start_join(self.readers, self.header)
        for reader in self.readers[1:]:
            with located(reader.name):
                self._admit(reader)
        for reader in self.readers:
            history = reader.schema_history
            with located(reader.name):
                if history[-1] is not self.schema.descriptor:
                    evolution.later(history[-1], self.schema.descriptor)
                    evolution.require_fit_for_earlier(history, self.schema.descriptor)
        self.join.join_headers(keeps_orders)

    def _admit(self, reader: BatchReader) -> None:
        first, schema, own = self.readers[0], reader.header.schema, reader.header.message
        if kind_of(schema) is not self.kind:
            raise UsageError(f"it holds {reader.kind.name}, and {first.name} holds {self.kind.name}")
        if evolution.later(self.schema.descriptor, schema.descriptor) is schema.descriptor:
            self.schema = schema
        if own.reads.digest != self.header.reads.digest:
            raise InputError(f"it and {first.name} do not point to the same reads: recode both with --reads")
        self.header.dropped.extend(loss for loss in own.dropped if loss not in self.header.dropped)
        self.join.admit(own)

    @property
    def sam_header(self) -> BamHeader:
        return BamHeader.parse(self.header.source.header)

    @sam_header.setter
    def sam_header(self, header: BamHeader) -> None:
        self.header.source.header = header.serialize()

    @property
    def shares_queries(self) -> bool:
        """Whether the records of one read can be recognized across inputs."""
        return self.is_linked or "names" not in self.header.dropped

    def can_copy(self, number: int) -> bool:
        """Whether an input's chunks can be copied as they are stored."""
        return not self.is_linked and self.join.can_copy(number)

    def loaders(self, number: int, keeps_queries: bool = False) -> Iterator[Load]:
        """In linked records, `query_index` becomes the place of the read."""
        reader = self.readers[number]
        reader.check_reference()
        permutation = read_permutation(self._run, reader) if self.is_linked else None
        first_query = 0 if keeps_queries or self.is_linked else self.join.first_queries[number]
        conformed: Callable[[Load], Batch] = partial(self._conformed, number, first_query, permutation)
        if permutation is not None:  # It is too large to go with each job.
            conformed = ResidentFunction(conformed)
        return (partial(conformed, load) for load in reader.loaders())

    def _conformed(self, number: int, first_query: int, permutation: Int64s | None, load: Load) -> Batch:
        batch = shifted(load().with_layout(self.schema.layout), first_query)
        with located(self.readers[number].name):
            if permutation is not None:
                batch = batch.replacing({"query_index": Column(reads_of(batch, permutation).view(np.uint64))})
            return self.join.translated(number, batch)

    def importer(self, loaders: Callable[[Bounds], Iterator[Load]]) -> Importer:
        """Return the source of the joined archive, whose chunks `loaders` gives."""
        importer = _Joined(self, loaders)
        return Permuted(importer, self._run) if self.is_linked else importer


class _Joined(Importer):
    def __init__(self, inputs: Inputs, loaders: Callable[[Bounds], Iterator[Load]]) -> None:
        self.schema, self.header, self._loaders = inputs.schema, inputs.header, loaders
        self.digests = inputs.join.source_digests()

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return self._loaders(bounds)
