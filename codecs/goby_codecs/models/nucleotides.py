"""Bytes that are nearly all A, C, G and T: packed, or under the genome models."""

from dataclasses import dataclass
from typing import ClassVar

from goby_codecs.dna.codes import inner
from goby_codecs.dna.letters import Runs, join_letters, split
from goby_codecs.dna.mixing.block import decode_block, encode_block
from goby_codecs.dna.mixing.settings import PRESETS
from goby_codecs.entropy.recipe_io import Cursor, Sink, checked_offsets
from goby_codecs.models.adaptive import Adaptive
from goby_codecs.models.base import ByteModel, read_bytes, read_numbers, write_bytes, write_numbers
from goby_codecs.models.general import Zstd
from goby_codecs.models.sources import Sources
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bytes, Int64s

_RUNS = Adaptive(depth=2)
_MODEL_BYTES = 1 << 27
_NANOSECONDS_PER_BASE = {0: 2, 2: 450}
LEVELS = tuple(_NANOSECONDS_PER_BASE)


@dataclass(frozen=True)
class Nucleotides(ByteModel, id=35):
    level: int
    overhead: ClassVar = 100_000

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        separated = split(texts.data)
        sink.number(separated is not None)
        if separated is None:
            write_bytes(sink, Zstd(9), texts, sources)
            return
        for runs in (separated.lower[:2], separated.others):
            sink.number(len(runs[0]))
            for values in runs:
                write_numbers(sink, _RUNS, values)
        sink.blob(encode_block(inner(separated.text), PRESETS.get(self.level), _MODEL_BYTES))
        sink.work += self.work(len(texts.data))

    def work(self, size: int) -> int:
        return _NANOSECONDS_PER_BASE[self.level] * size

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        if not cursor.number(1, "a flag"):
            return read_bytes(cursor, bounds, sources)
        size = int(bounds[-1])

        def read_runs(parts: int) -> list[Int64s]:
            rows = Sources(cursor.number(size, "a number of runs"))
            return [read_numbers(cursor, rows) for _ in range(parts)]

        gaps, lengths = read_runs(2)
        lower, others = Runs(gaps, lengths, lengths), Runs(*read_runs(3))
        codes = decode_block(
            cursor.blob(), size - int(checked_offsets(others.lengths, size, "the length of a run")[-1])
        )
        return join_letters(codes, size, lower, others)
