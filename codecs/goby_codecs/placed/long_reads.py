"""Long reads have so many insertions and deletions that they are aligned in full, and stored as edits."""

from functools import partial

import numpy as np

from goby_codecs.edits.aligner import Alignment, extend
from goby_codecs.edits.chains import Anchors
from goby_codecs.edits.coding import write_edited
from goby_codecs.edits.text import PackedText
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.placed.packed import PackedReads
from goby_codecs.placed.placing import best_matches
from goby_codecs.placed.seeds import SeedIndex
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bools, Int64s, counts_of, owners_of, ranges

_SHORTEST_LONG_READ = 500
_WINDOW = 512
"""Each stretch of a read this long gives an anchor."""
_ENOUGH_GAIN = 100


def are_long(reads: Texts) -> Bools:
    """Where most letters are in long reads, the few short ones go with them."""
    lengths = reads.lengths
    is_long = lengths >= _SHORTEST_LONG_READ
    return lengths > 0 if 2 * lengths[is_long].sum() > len(reads.data) else is_long


def edited(index: SeedIndex, reads: Texts, level: int) -> bytes:
    """`level` is that of the models for the bases that are not on the text."""
    sink, text = Sink(), PackedText(index.text, index.shape.size)
    write_edited(sink, reads, text.gather, partial(_align, index, text), level)
    return bytes(sink.data)


def _align(index: SeedIndex, text: PackedText, reads: PackedText, bounds: Int64s) -> Alignment:
    counts = -(-counts_of(bounds) // _WINDOW)
    rows = owners_of(counts)
    windows = np.append(bounds[rows] + _WINDOW * ranges(np.zeros_like(counts), counts), bounds[-1])
    packed = PackedReads(reads.data, np.zeros_like(reads.data))
    starts, stops, diagonals, gains = best_matches(index, packed, windows, _ENOUGH_GAIN).T
    order = np.lexsort((-gains, rows))
    order = order[gains[order] > 0]
    middles = (starts + stops)[order] // 2
    places = middles + diagonals[order]
    # An anchor is on the text's forward strand, and on whichever of the read's agrees.
    turned = places >> 63
    return extend(text, reads, bounds, Anchors(rows[order], middles ^ turned, places ^ turned))
