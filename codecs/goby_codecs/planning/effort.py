"""The cost of a model: its bits, plus a price on its time.

The numbers here, and the thresholds throughout this package, are empirical choices that trade time against size.
None is part of the format.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.models.base import Model
from goby_codecs.models.sources import Sources
from goby_py.columns.packed import Texts
from goby_py.columns.strings import take
from goby_py.kernels.arrays import Int64s

Kind = TypeVar("Kind", bound=Model, covariant=True)
Tried = TypeVar("Tried", bound=Model)

_SAMPLE_BLOCKS = 4
_LEAST_BYTES = 1 << 13
_SHORTEST_READ = 64
LONGEST_BY_CYCLE = 320
"""Reads up to this long, of which many have one length, were sequenced a base at a time and get no search."""
_NANOSECONDS_PER_MILLISECOND = 1_000_000
_SEARCH_NANOSECONDS = 12_000_000


class Choice(NamedTuple, Generic[Kind]):
    model: Kind
    cost: int
    """In bits."""


def cheapest(*choices: Choice[Kind] | None) -> Choice[Kind]:
    return min(filter(None, choices), key=lambda choice: choice.cost)


@dataclass(frozen=True)
class Effort:
    price: int
    """The bits that a millisecond of coding must save."""
    sample_rows: int
    """The least rows that number models are compared on."""
    most_contexts: int
    mixing_sample: int
    """The bytes that mixing models are compared on. Zero rules them out."""
    gain_divisor: int
    """A gain of one part in this many of a chunk is worth searching for."""
    negligible_bits: int = 32
    """That gain, in bits."""
    sharing_chunks: int = 16
    """The chunks that are expected to share a table."""
    nesting: int = 0
    """How many serialized messages deep the column is."""

    @property
    def is_thorough(self) -> bool:
        return self.most_contexts > 3

    def for_only_chunk(self) -> "Effort":
        """Lower the price of time, which is mostly start-up in a file of one chunk, and share no tables."""
        return replace(self, price=self.price // 16, sharing_chunks=1)

    def for_regions(self) -> "Effort":
        """Raise the price of time, since a chunk of alignments is decoded again for each query that lands in it."""
        return replace(self, price=2 * self.price)

    def for_few_bytes(self) -> "Effort":
        """Search more widely, which takes little time in a small chunk."""
        return replace(
            self, price=self.price // 4, gain_divisor=self.gain_divisor * 4, most_contexts=max(self.most_contexts, 3)
        )

    def for_slow_records(self) -> "Effort":
        """Lower the price of time, for records that take long to parse for each bit that they come to."""
        return replace(self, price=self.price // 4)

    def for_bulk(self) -> "Effort":
        """Lower the price of time, for streams that are short compared with the bases that they encode."""
        return replace(self, price=self.price // 16)

    def for_chunk_bits(self, bits: int) -> "Effort":
        """Return the effort for a stream of a chunk that is known to take this many bits."""
        return replace(self, negligible_bits=max(self.negligible_bits, bits // self.gain_divisor))

    def unshared(self) -> "Effort":
        return replace(self, sharing_chunks=1)

    def time_cost(self, nanoseconds: int) -> int:
        return nanoseconds * self.price // _NANOSECONDS_PER_MILLISECOND

    def repays(self, bits: int, nanoseconds: int) -> bool:
        return bits > self.time_cost(nanoseconds)

    def repays_search(self, bits: int) -> bool:
        """Whether saving this much in one chunk is worth the time of a search that serves no other."""
        return self.repays(bits, _SEARCH_NANOSECONDS)

    def trial(self, model: Tried, write: Callable[..., None], *arguments: Any) -> Choice[Tried]:
        """Encode a stream and return its cost. `write` is `write_numbers`, `write_texts` or `write_bytes`."""
        tables = dict.fromkeys(model.tables(), 0)
        sink = Sink(tables)
        write(sink, model, *arguments)
        return Choice(
            model, 8 * len(sink.data) + 8 * sum(map(len, tables)) // self.sharing_chunks + self.time_cost(sink.work)
        )


EFFORTS = {
    "fast": Effort(price=50_000, sample_rows=1024, most_contexts=1, mixing_sample=0, gain_divisor=300),
    "default": Effort(price=10_000, sample_rows=2048, most_contexts=2, mixing_sample=1 << 14, gain_divisor=1500),
    "max": Effort(price=30, sample_rows=16384, most_contexts=8, mixing_sample=1 << 17, gain_divisor=50_000),
}


def sample_rows(rows: int, wanted: int) -> Int64s | None:
    """Return a few evenly spread runs of rows, or None if a sample would be most of them."""
    if 2 * rows <= 3 * wanted:
        return None
    block = max(wanted // _SAMPLE_BLOCKS, 1)
    blocks = min(_SAMPLE_BLOCKS, rows // block)
    starts = (2 * np.arange(blocks) + 1) * rows // (2 * blocks) - block // 2
    return (np.minimum(starts, rows - block)[:, None] + np.arange(block)).reshape(-1)


def are_reads(texts: Texts) -> bool:
    """Whether the strings may be per-base values that follow the bases more than the cycle."""
    lengths = texts.lengths[texts.lengths > 0]
    if len(texts.data) < max(_LEAST_BYTES, _SHORTEST_READ * len(lengths)):
        return False
    longest = int(lengths.max())
    return longest > LONGEST_BY_CYCLE or 8 * int(np.count_nonzero(lengths >= longest - 2)) < len(lengths)


def are_bases(counts: Int64s) -> bool:
    """`counts` is by byte."""
    return bool(10 * counts[list(b"ACGT")].sum() > 9 * counts.sum())


def spread_rows(lengths: Int64s, size: int) -> Int64s:
    """Return rows of about `size` bytes in all, at even steps through those that are not empty."""
    rows = np.flatnonzero(lengths)
    wanted = min(len(rows) * size // int(lengths.sum()) + 1, len(rows))
    return rows[(2 * np.arange(wanted) + 1) * len(rows) // (2 * wanted)]


def spread_sample(texts: Texts, sources: Sources, size: int) -> tuple[Texts, Sources]:
    """Return whole strings of about `size` bytes in all."""
    if 2 * len(texts.data) <= 3 * size:
        return texts, sources
    rows = spread_rows(texts.lengths, size)
    return take(texts, rows), sources.subset(rows)


def sample_texts(texts: Texts, sources: Sources, size: int) -> tuple[Texts, Sources]:
    """Return strings of about `size` bytes in all, cut short if they are very long."""
    rows = sample_rows(texts.rows, max(texts.rows * size // max(len(texts.data), 1), 1))
    if rows is not None and texts.lengths[rows].any():
        texts, sources = take(texts, rows), sources.subset(rows)
    if len(texts.data) > 2 * size:
        texts = Texts(np.minimum(texts.bounds, size), texts.data[:size])
    return texts, sources
