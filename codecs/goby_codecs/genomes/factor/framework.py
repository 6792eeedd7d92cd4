"""The multi-reference paper's framework: an index, a way of finding matches, and reference extension.

With extension only the first reference is indexed. The others are factorized against it, and where a
target shares a run of entries with one of them, the run becomes a single entry into that reference.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import MARGIN, join
from goby_codecs.genomes.factor.finders import FINDERS, LENGTH, MISMATCH, PLACE, Finder
from goby_codecs.genomes.factor.indexes import INDEXES, build_index
from goby_codecs.genomes.factor.parse import Factors
from goby_py.kernels.arrays import Bytes, Int64Matrix, offsets_of

EXTENSIONS = ("none", "right", "left")

_SHORTEST_KEPT = 16
_MOST_OCCURRENCES = 64

Entry = tuple[int, int, int]


class Configuration(NamedTuple):
    index_kind: str = "esa"
    finder: str = "base"
    extension: str = "none"

    @property
    def is_possible(self) -> bool:
        """Prediction rests on entries being longest matches, which the k-mer index cannot promise."""
        return self.index_kind != "kmer" or self.finder in ("base", "loma")

    @property
    def is_optimal(self) -> bool:
        return self.index_kind != "kmer" and self.finder != "loma" and self.extension == "none"


CONFIGURATIONS = [item for item in map(Configuration._make, product(INDEXES, FINDERS, EXTENSIONS)) if item.is_possible]


class Framework:
    def __init__(
        self, configuration: Configuration, text: Bytes, sequences: Sequence[tuple[int, int]], firsts: int
    ) -> None:
        """`sequences` has the start and end of each one in `text`. The first reference is `firsts` of them."""
        self._direction = {"none": 0, "right": 1, "left": -1}[configuration.extension]
        indexed = text[: sequences[firsts - 1][1] + MARGIN] if self._direction else text
        self.finder = Finder(
            build_index(INDEXES.index(configuration.index_kind), indexed), FINDERS.index(configuration.finder)
        )
        self._entries: list[Entry | None] = [None]
        self._ends = [0]
        """By entry of the other references: the place of its mismatch in the text."""
        self._occurrences: dict[object, list[int]] = defaultdict(list)
        for start, end in sequences[firsts:] if self._direction else ():
            entries = self.finder.factorize(join([text[start:end]]))
            for number, entry in enumerate(_as_tuples(entries), len(self._entries)):
                self._occurrences[self._anchor(entry)].append(number)
            self._entries += [*_as_tuples(entries), None]
            self._ends += [*(start + offsets_of(entries[:, LENGTH] + 1)[1:] - 1).tolist(), 0]

    def _anchor(self, entry: Entry) -> object:
        """Going left, entries that share their end and their mismatch align, even if their starts differ."""
        return entry if self._direction > 0 else (entry[PLACE] + entry[LENGTH], entry[MISMATCH])

    def factorize(self, target: Bytes) -> Int64Matrix:
        """Return a row for each entry: its place, its length and its mismatch. One target at a time."""
        entries = self.finder.factorize(target)
        if not self._direction:
            return entries
        own, merged, step = _as_tuples(entries), [], self._direction
        at = 0 if step > 0 else len(own) - 1
        while 0 <= at < len(own):
            others = self._occurrences.get(self._anchor(own[at]), [])[:_MOST_OCCURRENCES]
            shared, other = max(((self._shared(own, at, other), other) for other in others), default=(0, 0))
            if shared < 2:
                merged.append(own[at])
            else:
                first, last = sorted((at, at + step * (shared - 1)))
                length = sum(entry[LENGTH] + 1 for entry in own[first : last + 1]) - 1
                merged.append((self._ends[other + last - at] - length, length, own[last][MISMATCH]))
            at += step * max(shared, 1)
        return np.array(merged[::step], np.int64).reshape(-1, 3)

    def _shared(self, own: list[Entry], at: int, other: int) -> int:
        """Return how many entries from `at` a reference has from `other`."""
        count = 0
        while 0 <= at < len(own) and (theirs := self._entries[other]) is not None:
            if theirs != own[at]:
                within = self._anchor(theirs) == self._anchor(own[at]) and own[at][LENGTH] < theirs[LENGTH]
                return count + within
            count, at, other = count + 1, at + self._direction, other + self._direction
        return count


def _as_tuples(entries: Int64Matrix) -> list[Entry]:
    return list(map(tuple, entries.tolist()))


def as_factors(entries: Int64Matrix) -> Factors:
    """Keep the matches that are worth storing. The rest become literals."""
    kept = entries[:, LENGTH] >= _SHORTEST_KEPT
    return Factors(offsets_of(entries[:, LENGTH] + 1)[:-1][kept], entries[kept, PLACE], entries[kept, LENGTH])
