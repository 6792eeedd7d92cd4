"""Tells a collection in one file from a single genome."""

import numpy as np

from goby_codecs.dna.letters import split
from goby_codecs.dna.sketch import repeated_permille
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts

_REPEATED_PERMILLE = 500


def is_many_alike(batch: Batch) -> bool:
    """Whether it has several sequences, which repeat each other or are not DNA."""
    if np.count_nonzero(batch.numbers("start") == 0) < 2:
        return False
    letters = Texts.of(batch["bases"]).data
    return repeated_permille(letters) >= _REPEATED_PERMILLE or split(letters) is None
