"""Several archives, made to agree in schema, header, reference indices and query indices."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property, partial
from itertools import accumulate

import numpy as np

from goby_py import evolution
from goby_py.arrays import Int64s
from goby_py.bam_header import BamHeader
from goby_py.batch import Batch, Column
from goby_py.errors import InputError, UsageError, located
from goby_py.header import is_linked
from goby_py.reading import Reader
from goby_py.schemas.container_pb2 import Header, ReferenceSequence
from goby_tools.formats.base import Importer, Load
from goby_tools.joining.headers import JoinedHeader, Translation
from goby_tools.joining.orders import with_order
from goby_tools.operations.append import queries_used, require_fit, shifted
from goby_tools.operations.run import Run
from goby_tools.tiers.linking import Permuted
from goby_tools.tiers.links import reads_of
from goby_tools.tiers.permutation import read_permutation


class Inputs:
    def __init__(self, run: Run, paths: Sequence[str]) -> None:
        self._run = run
        self.readers = [run.open_archive(path) for path in paths]
        self.schema, self.header = self.readers[0].header.schema, copy(self.readers[0].header.message)
        self.kind = self.schema.kind
        self.is_linked = is_linked(self.header)
        self.translations: list[Translation] = []
        joined = JoinedHeader()
        for number, reader in enumerate(self.readers):
            with located(reader.name):
                if number:
                    self._admit(reader)
                if self.kind == "alignments":
                    stated = BamHeader.parse(reader.header.message.source.header)
                    self.translations.append(joined.add(stated, reader.name))
                    self._add_references(reader.header.message, self.translations[-1])
        if self.kind == "alignments":
            self.header.source.header = joined.header().serialize()
            del self.header.too_many_hits[:]
            for reader, first in zip(self.readers, self._first_queries, strict=True):
                for item in reader.header.message.too_many_hits:
                    self.header.too_many_hits.add(query_index=item.query_index + first, hits=item.hits)

    def _admit(self, reader: Reader) -> None:
        first, schema, own = self.readers[0], reader.header.schema, reader.header.message
        if schema.kind != self.kind:
            raise UsageError(f"it holds {schema.kind}, and {first.name} holds {self.kind}")
        if evolution.later(self.schema.descriptor, schema.descriptor) is schema.descriptor:
            self.schema = schema
        if own.reads.digest != self.header.reads.digest:
            raise InputError(f"it and {first.name} do not point to the same reads: recode both with --reads")
        self.header.dropped.extend(loss for loss in own.dropped if loss not in self.header.dropped)
        if self.kind == "reads":
            require_fit(first.header, own)
        if self.kind == "genome":
            if taken := {file.name for file in own.source.files} & {file.name for file in self.header.source.files}:
                raise InputError(f"an earlier input has a sample named {min(taken)} too")
            self.header.source.files.extend(own.source.files)

    def _add_references(self, own: Header, translation: Translation) -> None:
        for field in ("references", "variation_references"):
            known: dict[int, ReferenceSequence] = {item.index: item for item in getattr(self.header, field)}
            for item in map(copy, getattr(own, field)):
                if item.index >= len(translation.indices):
                    raise InputError(f"its reference sequence {item.name} is not in its SAM header")
                item.index = int(translation.indices[item.index])
                if item.index not in known:
                    getattr(self.header, field).append(item)
                elif known[item.index].md5 != item.md5:
                    raise InputError(f"its sequence {item.name} has other bases than in an earlier input")

    def state_order(self, stated: str) -> None:
        self.header.source.header = with_order(BamHeader.parse(self.header.source.header), stated).serialize()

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

    def importer(self, loaders: Callable[[int, int], Iterator[Load]]) -> Importer:
        """Return the source of the joined archive, whose chunks `loaders` gives."""
        importer = _Joined(self, loaders)
        return Permuted(importer, self._run) if self.is_linked else importer


class _Joined(Importer):
    def __init__(self, inputs: Inputs, loaders: Callable[[int, int], Iterator[Load]]) -> None:
        self.schema, self.header, self._loaders = inputs.schema, inputs.header, loaders
        if inputs.kind == "genome" and all(reader.index.source_digests for reader in inputs.readers):
            self.digests = [digest for reader in inputs.readers for digest in reader.index.source_digests]

    def loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
        return self._loaders(most_records, most_bytes)
