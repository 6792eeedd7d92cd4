"""The model that codes reads against the consensus, and the shared chunks that hold the consensus."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from goby_codecs.dna.mixing.block import decode_block
from goby_codecs.edits.aligner import align
from goby_codecs.edits.coding import read_edited, write_edited
from goby_codecs.edits.seeds import SeedIndex
from goby_codecs.edits.text import PackedText
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import ByteModel
from goby_codecs.models.sources import Sources, Wrapped
from goby_codecs.streams.chunk_streams import TableSources
from goby_codecs.streams.payload import shared_of_kind
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bytes, Int64s
from goby_py.parallel.jobs import Resident, resident_numbered

FEATURE = "long-reads"
LONG_CONSENSUS = 6
"""The first byte of a shared chunk that holds a piece of the consensus."""
MOST_PIECE_BASES = 1 << 26


def piece_payload(count: int, block: bytes) -> bytes:
    sink = Sink()
    sink.number(LONG_CONSENSUS)
    sink.number(count)
    sink.blob(block)
    return bytes(sink.data)


def _decode_consensus(payloads: list[bytes]) -> PackedText:
    cursors = [Cursor(memoryview(payload)[1:]) for payload in payloads]
    sizes = [cursor.number(MOST_PIECE_BASES, "the bases of a consensus") for cursor in cursors]
    text = PackedText.with_room(sum(sizes))
    for cursor, size in zip(cursors, sizes, strict=True):
        text.append(decode_block(cursor.blob(), size))
        cursor.finish()
    return text


@dataclass(eq=False)
class IndexedConsensus(Resident):
    text: PackedText
    index: SeedIndex


@dataclass(frozen=True)
class Edited(ByteModel, id=48):
    consensus: int
    """The number of an IndexedConsensus, since a plan travels to the workers and that is too large to."""
    level: int
    """That of the models for the bases that the consensus lacks."""
    features: ClassVar = frozenset({FEATURE})

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        own = resident_numbered(self.consensus)
        assert isinstance(own, IndexedConsensus)
        write_edited(sink, texts, own.text.gather, partial(align, own.text, own.index), self.level)

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        while isinstance(sources, Wrapped):
            sources = sources.inner
        consensus = PackedText()
        if isinstance(sources, TableSources):
            context = sources.chunk.context
            consensus = context.memo.get(_decode_consensus, shared_of_kind(context.shared, LONG_CONSENSUS))
        return read_edited(cursor, bounds, consensus.gather)
