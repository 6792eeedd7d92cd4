"""Joins alignments: their SAM headers, their references and their query indices."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.container.index import Coverage, Index
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError, located
from goby_py.kinds.alignment_coverage import is_sorted, joined_coverage, stored_extents
from goby_py.kinds.coverage import Extent
from goby_py.parallel.jobs import Resident, in_parent
from goby_py.plugins.codec import Codec
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.bam_header import BamHeader
from goby_tools.alignments.joined_header import JoinedHeader, Translation, shared_order
from goby_tools.kinds.joining import Append, Join, Translate


class AlignmentJoin(Join):
    def __init__(self, readers: Sequence[BatchReader], header: Header) -> None:
        super().__init__(readers, header)
        self._translations: list[Translation] = []

    def join_headers(self, keeps_orders: bool) -> None:
        header, stated = self._header, []
        for reader in self._readers:
            with located(reader.name):
                stated.append(BamHeader.parse(reader.header.message.source.header))
        joined = JoinedHeader(shared_order(stated) if keeps_orders else ())
        del header.references[:], header.variation_references[:], header.too_many_hits[:]
        for reader, own, first_query in zip(self._readers, stated, self.first_queries, strict=True):
            with located(reader.name):
                self._translations.append(joined.add(own, reader.name))
                _add_references(header, reader.header.message, self._translations[-1])
            _add_too_many_hits(header, reader.header.message, first_query)
        header.source.header = joined.header().serialize()
        if not all(reader.header.message.references for reader in self._readers):
            self._readers[0].kind.list_other_sequences(header, self._readers[0].reference)

    def place_end_to_end(self, are_files: bool) -> list[Coverage] | None:
        coverage, source = joined_coverage(self._extents()) if are_files else None, self._header.source
        if len(self._readers) > 1:
            source.header = BamHeader.parse(source.header).for_joined_records(is_sorted(coverage)).serialize()
        return coverage

    def _extents(self) -> Iterator[Extent | None]:
        """Yield what each chunk covers, by the joined header's indices."""
        for reader, translation in zip(self._readers, self._translations, strict=True):
            indices = dict(enumerate(translation.indices.tolist()))
            for extent in stored_extents(reader.chunks):
                if extent is None:
                    yield None
                    continue
                spans = (
                    span._replace(sequence=indices.get(span.sequence, span.sequence)) for span in extent.coverage.spans
                )
                yield extent._replace(coverage=Coverage(0, tuple(spans)))

    def _queries_used(self, reader: BatchReader) -> int:
        return _stored_queries_end(reader) if _numbers_queries(reader.header.message) else 0

    def can_copy(self, number: int) -> bool:
        translation = self._translations[number]
        return not translation.renamed and translation.keeps_indices and super().can_copy(number)

    def reorders_sequences(self, number: int) -> bool:
        return bool((np.diff(self._translations[number].indices) < 0).any())

    def translated(self, number: int, batch: Batch) -> Batch:
        return self._translations[number].apply(batch)


class AlignmentAppend(Append, Resident):
    def __init__(self, reader: BatchReader, index: Index, codec: Codec) -> None:
        super().__init__(reader, index, codec)
        self._query_ends: list[int] = []
        self._has_counted_queries = False

    def first_query(self, known: Header, added: Header) -> int:
        if not (_numbers_queries(known) or _numbers_queries(added)):
            return 0
        if not self._has_counted_queries:
            self._query_ends.append(_stored_queries_end(self._reader))
            self._has_counted_queries = True
        return max(*self._query_ends, _listed_queries_end(known))

    def extend_header(self, header: Header, known: Header, added: Header, first_query: int) -> Translate:
        joined, own = JoinedHeader(), BamHeader.parse(added.source.header)
        if own.sequences and not known.source.header and self._index.records:
            raise InputError("the archive has no SAM header, so its reference sequences cannot be matched with these")
        joined.add(BamHeader.parse(known.source.header), self._reader.name)
        translation = joined.add(own, "this file")
        if added.source.header:
            header.source.header = joined.header().serialize()
        _add_references(header, added, translation)
        if not (known.references and self._codec.uses_reference):
            # The added records are coded without a reference, so the archive must not come to need theirs.
            del header.references[:]
            header.references.extend(known.references)
        _add_too_many_hits(header, added, first_query)
        return partial(self._translated, translation)

    def _translated(self, translation: Translation, batch: Batch) -> Batch:
        in_parent(self._note_queries_end, _queries_end(batch))
        return translation.apply(batch)

    def _note_queries_end(self, end: int) -> None:
        self._query_ends.append(end)


def _add_references(joined: Header, own: Header, translation: Translation) -> None:
    for field in ("references", "variation_references"):
        listed = getattr(joined, field)
        known = {item.index: item.md5 for item in listed}
        for item in map(copy, getattr(own, field)):
            if item.index >= len(translation.indices):
                raise InputError(f"its reference sequence {item.name} is not in its SAM header")
            item.index = int(translation.indices[item.index])
            if item.index not in known:
                listed.append(item)
            elif known[item.index] != item.md5:
                raise InputError(f"its sequence {item.name} has other bases than in an earlier input")
        listed.sort(key=lambda item: item.index)


def _add_too_many_hits(joined: Header, own: Header, first_query: int) -> None:
    for item in own.too_many_hits:
        joined.too_many_hits.add(query_index=item.query_index + first_query, hits=item.hits)


def _numbers_queries(header: Header) -> bool:
    """Whether the alignments are known by their query indices."""
    return "names" in header.dropped or header.source.format == "entries"


def _stored_queries_end(reader: BatchReader) -> int:
    ends = reader.map(_queries_end, reader.loaders(["query_index"]))
    return max([*ends, _listed_queries_end(reader.header.message)])


def _listed_queries_end(header: Header) -> int:
    return max((item.query_index + 1 for item in header.too_many_hits), default=0)


def _queries_end(batch: Batch) -> int:
    indices, present = batch.numbers("query_index"), batch["query_index"].present
    return int(np.max(indices if present is None else indices[present], initial=-1)) + 1
