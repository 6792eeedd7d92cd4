"""The bases or letters of a chunk that are no copy. They are in blocks, so that a few can be had quickly."""

from typing import Self

import numpy as np
import zstandard

from goby_codecs.dna.codes import pack
from goby_codecs.dna.mixing.block import decode_block, encode_block
from goby_codecs.dna.mixing.settings import Settings
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import read_bytes, write_bytes
from goby_codecs.models.general import Zstd
from goby_codecs.models.sources import Sources
from goby_py.columns.packed import Texts
from goby_py.container.framing import unpack_zstd
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Buffer, Bytes, Int64s, as_bytes
from goby_py.parallel.forking import Lock

BASES, MODELLED_BASES, LETTERS = range(3)
_BLOCK_BITS = 16
# Repeats were taken out already, so what gains is the Huffman code, and short matches would only spoil it.
_ZSTD = zstandard.ZstdCompressionParameters(
    strategy=zstandard.STRATEGY_FAST, window_log=_BLOCK_BITS, hash_log=8, min_match=7
)


def write_literals(sink: Sink, symbols: Bytes, are_letters: bool, models: Settings | None, memory: int) -> None:
    if models is not None and not are_letters:
        sink.number(MODELLED_BASES)
        sink.blob(encode_block(symbols, models, memory))
        return
    sink.number(LETTERS if are_letters else BASES)
    data, compressor = symbols.tobytes() if are_letters else pack(symbols), zstandard.ZstdCompressor(0, None, _ZSTD)
    for at in range(0, len(data), 1 << _BLOCK_BITS):
        block = data[at : at + (1 << _BLOCK_BITS)]
        sink.blob(_coded_letters(as_bytes(block)) if are_letters else min(block, compressor.compress(block), key=len))


def _coded_letters(letters: Bytes) -> bytearray:
    from goby_codecs.planning.tables import one_table

    sinks = Sink(), Sink()
    for sink, model in zip(sinks, (Zstd(1), one_table(letters, 1)), strict=True):
        write_bytes(sink, model, Texts.single(letters), Sources(1))
    return min((sink.data for sink in sinks), key=len)


class Literals:
    """Safe to use from several threads."""

    def __init__(self, form: int, count: int, blocks: list[Buffer]) -> None:
        self.form, self.count = form, count
        self.data = np.empty(count if form == LETTERS else (count + 3) // 4, np.uint8)
        """Letters, or packed bases, as far as they were asked for."""
        self._blocks = blocks
        self._is_due = np.ones(len(blocks), np.bool_)
        self._lock = Lock()

    @classmethod
    def read(cls, cursor: Cursor, count: int) -> Self:
        form = cursor.number(LETTERS, "a form of literals")
        bits = _BLOCK_BITS + 2 * (form == BASES)
        blocks = 1 if form == MODELLED_BASES else -(-count >> bits)
        return cls(form, count, [cursor.blob() for _ in range(blocks)])

    @classmethod
    def of_bases(cls, codes: Bytes) -> Self:
        literals = cls(MODELLED_BASES, len(codes), [])
        literals.data = as_bytes(pack(codes))
        return literals

    def decode(self, starts: Int64s, lengths: Int64s) -> None:
        """Make `data` right for these stretches, which lie within it."""
        if not len(starts) or not self._is_due.any():
            return
        bits = 62 if self.form == MODELLED_BASES else _BLOCK_BITS + 2 * (self.form == BASES)
        opened = np.bincount(starts >> bits, minlength=len(self._blocks) + 1)
        closed = np.bincount((starts + lengths - 1 >> bits) + 1, minlength=len(self._blocks) + 1)
        with self._lock:
            for number in np.flatnonzero(self._is_due & ((opened - closed).cumsum()[:-1] > 0)).tolist():
                self._decode(number)
                self._is_due[number] = False

    def _decode(self, number: int) -> None:
        block = self._blocks[number]
        if self.form == MODELLED_BASES:
            self.data[:] = as_bytes(pack(decode_block(block, self.count)))
            return
        room = self.data[number << _BLOCK_BITS : number + 1 << _BLOCK_BITS]
        if self.form == LETTERS:
            room[:] = read_bytes(cursor := Cursor(block), np.array([0, len(room)]), Sources(1))
            cursor.finish()
            return
        data = as_bytes(block if len(block) == len(room) else unpack_zstd(memoryview(block), len(room)))
        if len(data) != len(room):
            raise DamagedArchiveError(f"expected {len(room)} bytes of literals, found {len(data)}", "coded-data")
        room[:] = data
