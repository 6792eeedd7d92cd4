"""Several archives, made to agree in schema, header, reference indices and query indices."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from itertools import accumulate

import numpy as np

from goby_py import kinds
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.descriptors import evolution
from goby_py.engine.decoding import BatchReader
from goby_py.engine.header import is_linked
from goby_py.errors import InputError, UsageError, located
from goby_py.kernels.arrays import Int64s
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats.base import Importer, Load
from goby_tools.operations.combine.fitting import (
    add_references,
    add_too_many_hits,
    queries_used,
    require_same_reads,
    shifted,
)
from goby_tools.operations.combine.headers import JoinedHeader, Translation, shared_order
from goby_tools.run import Run
from goby_tools.tiers.link_columns import reads_of
from goby_tools.tiers.link_importers import Permuted
from goby_tools.tiers.permutation import read_permutation


class Inputs:
    def __init__(self, run: Run, paths: Sequence[str], keeps_orders: bool = False) -> None:
        """With `keeps_orders`, an input that is sorted by position stays so under the joined header, if that can be."""
        self._run = run
        self.readers = [run.open_archive(path) for path in paths]
        self.schema, self.header = self.readers[0].header.schema, copy(self.readers[0].header.message)
        self.kind = kinds.of(self.schema).name
        self.is_linked = is_linked(self.header)
        self.translations: list[Translation] = []
        for reader in self.readers[1:]:
            with located(reader.name):
                self._admit(reader)
        for reader in self.readers:
            history = reader.schema_history
            with located(reader.name):
                if history[-1] is not self.schema.descriptor:
                    evolution.later(history[-1], self.schema.descriptor)
                    evolution.require_fit_for_earlier(history, self.schema.descriptor)
        if self.kind == "alignments":
            self._join_headers(keeps_orders)

    def _join_headers(self, keeps_orders: bool) -> None:
        stated = []
        for reader in self.readers:
            with located(reader.name):
                stated.append(BamHeader.parse(reader.header.message.source.header))
        joined = JoinedHeader(shared_order(stated) if keeps_orders else ())
        del self.header.references[:], self.header.variation_references[:], self.header.too_many_hits[:]
        for reader, own, first_query in zip(self.readers, stated, self._first_queries, strict=True):
            with located(reader.name):
                self.translations.append(joined.add(own, reader.name))
                add_references(self.header, reader.header.message, self.translations[-1])
            add_too_many_hits(self.header, reader.header.message, first_query)
        self.sam_header = joined.header()

    def _admit(self, reader: BatchReader) -> None:
        first, schema, own = self.readers[0], reader.header.schema, reader.header.message
        if kinds.of(schema).name != self.kind:
            raise UsageError(f"it holds {kinds.of(schema).name}, and {first.name} holds {self.kind}")
        if evolution.later(self.schema.descriptor, schema.descriptor) is schema.descriptor:
            self.schema = schema
        if own.reads.digest != self.header.reads.digest:
            raise InputError(f"it and {first.name} do not point to the same reads: recode both with --reads")
        self.header.dropped.extend(loss for loss in own.dropped if loss not in self.header.dropped)
        if self.kind == "reads":
            require_same_reads(first.header.message, own)
        if self.kind == "genome":
            if taken := {file.name for file in own.source.files} & {file.name for file in self.header.source.files}:
                raise InputError(f"an earlier input has a sample named {min(taken)} too")
            self.header.source.files.extend(own.source.files)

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

    @cached_property
    def _first_queries(self) -> list[int]:
        """By input: what is added to its query indices, so that those of different inputs stay apart."""
        return list(accumulate((queries_used(reader) for reader in self.readers[:-1]), initial=0))

    def is_unchanged(self, number: int) -> bool:
        """Whether an input's records can be copied as they are stored."""
        if self.kind == "alignments" and (
            self.translations[number].renamed or not self.translations[number].keeps_indices
        ):
            return False
        return not (self.is_linked or self._first_queries[number] or (self.kind == "genome" and number))

    def loaders(self, number: int, keeps_queries: bool = False) -> Iterator[Load]:
        """In linked records, `query_index` becomes the place of the read."""
        reader = self.readers[number]
        reader.check_reference()
        permutation = read_permutation(self._run, reader) if self.is_linked else None
        first_query = 0 if keeps_queries or self.is_linked else self._first_queries[number]
        return (partial(self._conformed, number, first_query, permutation, load) for load in reader.loaders())

    def _conformed(self, number: int, first_query: int, permutation: Int64s | None, load: Load) -> Batch:
        batch = shifted(load().with_layout(self.schema.layout), first_query)
        with located(self.readers[number].name):
            if permutation is not None:
                batch = batch.replacing({"query_index": Column(reads_of(batch, permutation).view(np.uint64))})
            if self.kind == "genome" and number:
                before = sum(len(reader.header.message.source.files) for reader in self.readers[:number])
                return batch.replacing({"sample": Column((batch.numbers("sample") + before).astype(np.uint32))})
            return self.translations[number].apply(batch) if self.translations else batch

    def importer(self, loaders: Callable[[Bounds], Iterator[Load]]) -> Importer:
        """Return the source of the joined archive, whose chunks `loaders` gives."""
        importer = _Joined(self, loaders)
        return Permuted(importer, self._run) if self.is_linked else importer


class _Joined(Importer):
    def __init__(self, inputs: Inputs, loaders: Callable[[Bounds], Iterator[Load]]) -> None:
        self.schema, self.header, self._loaders = inputs.schema, inputs.header, loaders
        if inputs.kind == "genome" and all(reader.index.source_digests for reader in inputs.readers):
            self.digests = [digest for reader in inputs.readers for digest in reader.index.source_digests]

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return self._loaders(bounds)
