"""Counts the records again, since flagstat, idxstats and mount trust what the index says of them."""

from collections import Counter

from goby_py.columns.batch import Batch
from goby_py.container.index import Index, Tally, as_one_share
from goby_py.descriptors.schema import Schema
from goby_py.engine.decoding import BatchReader
from goby_py.errors import DamagedArchiveError
from goby_py.parallel.jobs import Resident, in_parent


class Recount(Resident):
    """Sees each chunk that the reader decodes from now on. On a pipe, the index comes only after them."""

    def __init__(self, reader: BatchReader) -> None:
        self._name, self._kind, schema = reader.name, reader.kind, reader.header.schema
        self._measure = self._kind.coverage_builder(Index(), schema).measure
        self._found: dict[int, tuple[Tally, dict[int, int]]] = {}
        index, message = reader.container.index, self._kind.message
        if message is not None and (index is None or index.tallies or index.flag_classes):
            self._paths = Schema.of(message).layout.by_path.keys()  # An older schema may lack some.
            reader.inspect = self._count

    def _count(self, offset: int, batch: Batch) -> None:
        if batch.count and batch.layout.by_path.keys() >= self._paths:
            tally = self._kind.tally(batch, self._measure(batch) is not None)
            in_parent(self._note, offset, tally, self._kind.flag_classes(batch))

    def _note(self, offset: int, tally: Tally, classes: dict[int, int]) -> None:
        self._found[offset] = tally, classes

    def compare(self, index: Index) -> None:
        """Call it once all chunks are decoded."""
        classes = Counter[int]()
        for offset, (tally, own) in sorted(self._found.items()):
            classes.update(own)
            if not _agree(index.tallies.get(offset, ()), tally):
                raise self._wrong(f"the size or the counts of the chunk at byte {offset}")
        if index.flag_classes and classes.total() == index.records and classes != index.flag_classes:
            raise self._wrong("the counts of their flags")

    def _wrong(self, what: str) -> DamagedArchiveError:
        return DamagedArchiveError(
            f"{self._name}: the records are whole, but the index is wrong about {what}: recode makes it anew", "index"
        )


def _agree(stated: Tally, found: Tally) -> bool:
    """Either may be empty or lack its sizes, and one share may stand for all."""
    if len(stated) == 1 < len(found):
        found = as_one_share(found)
    if not (stated and found):
        return True
    return len(stated) == len(found) and all(
        one[1:] == other[1:] and (one.size == other.size or not (one.size and other.size))
        for one, other in zip(stated, found, strict=True)
    )
