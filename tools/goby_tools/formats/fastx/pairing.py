"""Tells by their names whether reads are each other's mates."""

from itertools import permutations

import numpy as np

from goby_py.columns.packed import Texts
from goby_py.columns.strings import equal_rows, gather, take
from goby_py.kernels.arrays import Bools, as_bytes, counting

_ENDINGS = [
    *permutations((b"/1", b"/2", b"/3", b"/4"), 2),
    *(
        (b"%c%s" % (mark, first), b"%c%s" % (mark, second))
        for mark in b"._-:/#"
        for first, second in ((b"1", b"2"), (b"R1", b"R2"), (b"f", b"r"), (b"F", b"R"))
    ),
    *((b"_F3", second) for second in (b"_R3", b"_F5", b"_F5-P2", b"_F5-BC", b"_F5-RNA", b"_F5-DNA")),
]
"""What sequencers and converters put after the name that two mates share."""


def first_unpaired(firsts: Texts, seconds: Texts) -> int | None:
    """Return the first row whose two titles are not those of mates. Only a title's first word counts."""
    words = [_first_words(firsts), _first_words(seconds)]
    rows = np.flatnonzero(~equal_rows(words[0], words[1], counting(firsts.rows)))
    for endings in _ENDINGS:
        if not len(rows):
            break
        (first, fits), (second, also_fits) = (
            _stems(take(own, rows), ending) for own, ending in zip(words, endings, strict=True)
        )
        rows = rows[~(fits & also_fits & equal_rows(first, second, counting(len(rows))))]
    return int(rows[0]) if len(rows) else None


def _first_words(titles: Texts) -> Texts:
    starts, blanks = titles.bounds[:-1], np.append(np.flatnonzero(titles.data <= ord(" ")), len(titles.data))
    return gather(titles.data, starts, np.minimum(blanks[np.searchsorted(blanks, starts)], titles.bounds[1:]) - starts)


def _stems(words: Texts, ending: bytes) -> tuple[Texts, Bools]:
    """Return the words less as many letters as the ending has, and whether those are the ending."""
    starts, lengths = words.bounds[:-1], np.maximum(words.lengths - len(ending), 0)
    tails = gather(words.data, starts + lengths, words.lengths - lengths)
    fits = equal_rows(tails, Texts.single(as_bytes(ending)), np.zeros(words.rows, np.int64))
    return gather(words.data, starts, lengths), fits
