"""The framework's match finding: what is tried before the index is asked."""

from typing import NamedTuple

import numpy as np

from goby_codecs.dna.codes import MARGIN, holds, match_length
from goby_codecs.genomes.factor.indexes import Index, longest_match
from goby_py.columns.strings import mix
from goby_py.kernels.arrays import Bytes, Int64Matrix, Int64s
from goby_py.kernels.intrinsics import load, store
from goby_py.kernels.jit import helper, kernel

FINDERS = ("base", "loma", "succ", "posi")
BASE, LOMA, SUCC, POSI = range(4)

# An entry is a row of these: a match, and then one base that differs.
PLACE, LENGTH, MISMATCH = range(3)
_KEY, _NEXT = 3, 4

_FARTHEST_LOCAL = 10
"""The paper's delta: how far local matching looks to each side of the expected place."""
_SHORTEST_LOCAL = 24
_GRAPH_HEADS = 1 << 20


class Graph(NamedTuple):
    """Which entries have followed each entry (SUCC), or each end of an entry (POSI), in earlier targets."""

    heads: Int64s
    edges: Int64Matrix
    """An entry, its key and the next edge of its chain. Row zero is unused."""


class Finder:
    """Factorizes targets one after another, against references that stay the same."""

    def __init__(self, index: Index, kind: int) -> None:
        self.index = index
        self.kind = kind
        self._graph = Graph(np.zeros(_GRAPH_HEADS if kind >= SUCC else 1, np.int64), np.zeros((1, 5), np.int64))

    def factorize(self, target: Bytes) -> Int64Matrix:
        """`target` is a text of one sequence."""
        entries, known = np.empty((len(target), 3), np.int64), self._graph.edges
        edges = np.empty((len(known) + len(target) * (self.kind >= SUCC), 5), np.int64)
        edges[: len(known)] = known
        count, edge_count = _factorize(
            self.index, self.kind, Graph(self._graph.heads, edges), len(known), target, entries
        )
        self._graph = Graph(self._graph.heads, edges[:edge_count].copy())
        return entries[:count].copy()


@helper
def _near(index: Index, target: Bytes, at: int, most: int, expected: int) -> tuple[int, int]:
    best = longest = 0
    for place in range(expected - _FARTHEST_LOCAL, expected + _FARTHEST_LOCAL + 1):
        length = match_length(index.text, place, target, at, most) if place >= 0 and holds(index.text, place, 1) else 0
        if length > longest:
            best, longest = place, length
    return best, longest if longest >= _SHORTEST_LOCAL else -1


@helper
def _predicted(index: Index, graph: Graph, key: int, target: Bytes, at: int, most: int) -> tuple[int, int]:
    """An entry that was once the longest match, and fits here with its mismatch, is the longest here too."""
    edge = load(graph.heads, key & (len(graph.heads) - 1))
    while edge:
        place, length = graph.edges[edge, PLACE], graph.edges[edge, LENGTH]
        fits = (
            graph.edges[edge, _KEY] == key
            and length <= most
            and load(target, at + length) == graph.edges[edge, MISMATCH]
        )
        if fits and match_length(index.text, place, target, at, length) == length:
            return place, length
        edge = graph.edges[edge, _NEXT]
    return 0, -1


@kernel
def _factorize(
    index: Index, kind: int, graph: Graph, edges: int, target: Bytes, entries: Int64Matrix
) -> tuple[int, int]:
    """Return the number of entries and of edges."""
    at, end = MARGIN, len(target) - MARGIN
    count = key = expected = 0
    while at < end:
        place, length, most = 0, -1, end - at - 1
        if kind == LOMA and count:
            place, length = _near(index, target, at, most, expected)
        elif kind >= SUCC:
            place, length = _predicted(index, graph, key, target, at, most)
        if length < 0:
            place, length = longest_match(index, target, at, most)
            # The last entry was cut short by the end of the target, so it may not be a longest match.
            if kind >= SUCC and length < most:
                head = key & (len(graph.heads) - 1)
                graph.edges[edges, PLACE], graph.edges[edges, LENGTH] = place, length
                graph.edges[edges, MISMATCH] = load(target, at + length)
                graph.edges[edges, _KEY], graph.edges[edges, _NEXT] = key, load(graph.heads, head)
                store(graph.heads, head, edges)
                edges += 1
        mismatch = load(target, at + length)
        entries[count, PLACE], entries[count, LENGTH], entries[count, MISMATCH] = place, length, mismatch
        at, count, expected = at + length + 1, count + 1, place + length + 1
        key = mix(0, expected) if kind == POSI else mix(mix(place, length << 32), mismatch)
    return count, edges
