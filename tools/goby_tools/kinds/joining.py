"""How inputs are made to agree when they are joined or appended. Records of any schema need no change."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.loads import unchanged
from goby_py.container.index import Coverage, Index
from goby_py.engine.decoding import BatchReader
from goby_py.plugins.codec import Codec
from goby_py.schemas.container_pb2 import Header

Translate = Callable[[Batch], Batch]


class Join:
    """For concat, sort and merge. Call `admit` for each input after the first, and then `join_headers`."""

    def __init__(self, readers: Sequence[BatchReader], header: Header) -> None:
        self._readers, self._header = readers, header

    def admit(self, added: Header) -> None:
        """Refuse an input that does not fit those before it."""

    def join_headers(self, keeps_orders: bool) -> None:
        """With `keeps_orders`, an input that is sorted by position stays so under the joined header, if possible."""

    def place_end_to_end(self, are_files: bool) -> list[Coverage] | None:
        """Make the header true of the inputs one after another. Return their coverage, if they then have regions."""
        return None

    @cached_property
    def first_queries(self) -> list[int]:
        """By input: what is added to its query indices, so that those of different inputs stay apart."""
        return list(accumulate(map(self._queries_used, self._readers[:-1]), initial=0))

    def _queries_used(self, reader: BatchReader) -> int:
        """Return the lowest query index past all those of an input."""
        return 0

    def can_copy(self, number: int) -> bool:
        """Whether an input's chunks can be copied as they are stored."""
        return not self.first_queries[number]

    def reorders_sequences(self, number: int) -> bool:
        """Whether the joined header has an input's reference sequences in another order."""
        return False

    def translated(self, number: int, batch: Batch) -> Batch:
        """Return an input's records in the terms of the joined header."""
        return batch

    def source_digests(self) -> Sequence[bytes]:
        """Return the digests of source files that the joined archive can still restore."""
        return ()


class Append:
    """For each input of append, `known` is the archive's header so far and `added` is the input's."""

    def __init__(self, reader: BatchReader, index: Index, codec: Codec) -> None:
        self._reader, self._index, self._codec = reader, index, codec

    def first_query(self, known: Header, added: Header) -> int:
        """Return what is added to the input's query indices, so that they follow the archive's."""
        return 0

    def require_fit(self, known: Header, added: Header) -> None:
        """Refuse an input that does not fit the archive."""

    def extend_header(self, header: Header, known: Header, added: Header, first_query: int) -> Translate:
        """Add what the input needs to `header`, the archive's next. Return what puts its records in those terms."""
        return unchanged


def shifted(batch: Batch, first_query: int) -> Batch:
    if first_query and (indices := batch.columns.get("query_index")) is not None:
        moved = (batch.numbers("query_index") + first_query) * (True if indices.present is None else indices.present)
        return batch.replacing({"query_index": Column(moved.view("uint64"), present=indices.present)})
    return batch
