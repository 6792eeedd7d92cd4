"""Questions about a batch of entries."""

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.kernels.arrays import Bools


def presence(entries: Batch, path: str) -> Bools:
    """Return which entries have a field that is not repeated, nor within one that is."""
    present = entries[path].present
    if present is not None:
        return present
    parent = path.rpartition(".")[0]
    return presence(entries, parent) if parent else np.ones(entries.count, np.bool_)
