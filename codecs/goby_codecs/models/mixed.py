"""Bytes under context mixing: the slowest byte model, and usually the one with the smallest output."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from goby_codecs.entropy import symbols
from goby_codecs.entropy.integers import PREVIOUS
from goby_codecs.entropy.mixing import MOST_COUNT, MOST_INPUTS, MOST_TABLE_BITS
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.entropy.symbols import MATCH_STRENGTH, MATCHED
from goby_codecs.models.adaptive import Adaptive, ModelContext
from goby_codecs.models.base import ByteModel, read_numbers, write_numbers
from goby_codecs.models.sources import Sources
from goby_codecs.models.taps import MEAN, Tap, tap_bytes
from goby_py.columns.packed import Texts
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s

MOST_TAPS = 8
REPEAT = 1 << MATCHED | 1 << MATCH_STRENGTH

_CODE_LENGTHS = Adaptive((ModelContext(PREVIOUS),))


class ByteContext(NamedTuple):
    """What one input of the mixer is conditioned on."""

    order: int = 0
    """The number of previous bytes, as far as 64 bits hold their ranks."""
    derived: int = 0
    """A bit for each byte of the derived word."""
    taps: frozenset[Tap] = frozenset()
    coarse: int = 0
    """The low bits to drop from the position and from the running means."""


@dataclass(frozen=True)
class Mixed(ByteModel, id=34):
    contexts: tuple[ByteContext, ...]
    match_order: int = 12
    restarts: bool = True
    count_limit: int = 1023
    learning_rate: int = 2
    overhead: ClassVar = 500_000

    def write(self, sink: Sink, texts: Texts, sources: Sources) -> None:
        taps = sorted({tap for context in self.contexts for tap in context.taps})
        lengths = symbols.code_lengths(np.bincount(texts.data, minlength=256))
        table_bits = min(max((len(texts.data) * len(self.contexts) * 8).bit_length(), 12), 22)
        settings = symbols.Settings(table_bits, self.count_limit, self.learning_rate)
        write_numbers(sink, _CODE_LENGTHS, lengths)
        for number in (*settings, self.match_order << 1 | self.restarts, len(taps)):
            sink.number(number)
        for tap in taps:
            tap.write(sink)
        sink.number(len(self.contexts) - 1)
        for context in self.contexts:
            chosen = sum(1 << taps.index(tap) for tap in context.taps)
            sink.number(context.order)
            sink.number(chosen << 8 | context.coarse << 5 | context.derived)
        tree = symbols.build_tree(lengths)
        data, decisions = symbols.encode(texts, tree, self._model(tree, taps, texts.bounds, sources), settings)
        sink.blob(data)
        sink.work += self.work(len(texts.data), decisions)

    def work(self, size: int, decisions: int) -> int:
        return decisions * (7 + 5 * len(self.contexts)) + size * (10 + 6 * len(self.contexts))

    @staticmethod
    def read(cursor: Cursor, bounds: Int64s, sources: Sources) -> Bytes:
        tree = symbols.build_tree(read_numbers(cursor, Sources(256)))
        settings = symbols.Settings(
            cursor.number(MOST_TABLE_BITS, "a table size"),
            cursor.number(MOST_COUNT, "a patience"),
            cursor.number(255, "a learning rate"),
        )
        match_order, restarts = divmod(cursor.number(129, "a match order"), 2)
        taps = [Tap.read(cursor) for _ in range(cursor.number(MOST_TAPS, "a number of taps"))]
        if not settings.table_bits or len(set(taps)) < len(taps) or any(tap.kind == MEAN for tap in taps):
            raise DamagedArchiveError("a setting of the mixing coder is out of range", "model")
        contexts = []
        for _ in range(cursor.number(MOST_INPUTS - 1, "a number of contexts") + 1):
            order, bits = cursor.number(64, "an order"), cursor.number((256 << len(taps)) - 1, "a context")
            chosen = frozenset(tap for place, tap in enumerate(taps) if bits >> 8 + place & 1)
            contexts.append(ByteContext(order, bits & 31, chosen, bits >> 5 & 7))
        model = Mixed(tuple(contexts), match_order, bool(restarts))._model(tree, taps, bounds, sources)
        return symbols.decode(cursor.blob(), bounds, tree, model, settings)

    def _model(self, tree: symbols.Tree, taps: list[Tap], bounds: Int64s, sources: Sources) -> symbols.Model:
        def history(order: int) -> int:
            return (1 << min(order * tree.rank_bits, 64)) - 1

        masks = []
        for context in self.contexts:
            coarse = 255 >> context.coarse << context.coarse
            derived = [coarse if byte == symbols.AVERAGE else 255 for byte in range(MATCH_STRENGTH + 1)]
            masks += [
                history(context.order),
                sum(mask << 8 * byte for byte, mask in enumerate(derived) if context.derived >> byte & 1),
                sum((255 if tap.kind else coarse) << 8 * byte for byte, tap in enumerate(taps) if tap in context.taps),
            ]
        side = np.zeros((bounds[-1] if taps else 0, MOST_TAPS), np.uint8)
        for byte, tap in enumerate(taps):
            side[:, byte] = tap_bytes(tap, bounds, sources, None)
        repeats = any(context.derived & REPEAT for context in self.contexts)
        words = np.array([*masks, history(self.match_order) * repeats], np.uint64).view(np.int64)
        return symbols.Model(words[:-1], side.reshape(-1).view(np.int64), int(words[-1]), self.restarts)
