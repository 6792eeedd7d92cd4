"""dna.md: texts, blocks and letters."""

from collections.abc import Iterable
from typing import NamedTuple

from basics import Cursor, Numbers, require, spans, within
from geco import MARGIN, decode_bases

TO_LETTERS = bytes.maketrans(bytes(range(4)), b"ACGT")


def make_text(sequences: Iterable[bytes]) -> bytes:
    kept = (bytes(b"ACGT".index(letter) for letter in letters.upper() if letter in b"ACGT") for letters in sequences)
    return MARGIN + b"".join(bases + MARGIN for bases in kept)


def decode_block(block: bytes, count: int, reference: bytes = MARGIN) -> bytes:
    cursor = Cursor(block)
    if method := cursor.number(2):
        return decode_bases(cursor, count, reference if method == 2 else MARGIN)
    require(len(block) == 1 + (count + 3) // 4, "coded-data", "the packed bases have another size")
    return bytes(block[1 + at // 4] >> 2 * (at % 4) & 3 for at in range(count))


class Runs(NamedTuple):
    gaps: Numbers
    lengths: Numbers
    letters: Numbers

    def places(self, size: int) -> list[range]:
        steps = within((step for pair in zip(self.gaps, self.lengths, strict=True) for step in pair), size)
        within([sum(steps)], size)
        return spans(steps)[1::2]

    def outside(self, size: int) -> int:
        return size - sum(map(len, self.places(size)))


def make_letters(bases: bytes, size: int, lower: Runs, others: Runs) -> bytes:
    out, plain = bytearray(), Cursor(bases.translate(TO_LETTERS), rule="structure")
    for run, letter in zip(others.places(size), others.letters, strict=True):
        out += plain.take(run.start - len(out)) + bytes([letter & 255]) * len(run)
    out += plain.take(size - len(out))
    for run in lower.places(size):
        for at in run:
            out[at] |= 0x20
    return bytes(out)
