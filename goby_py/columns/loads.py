"""Jobs that give a chunk's records. They are made of module-level functions, so that they pickle."""

from collections.abc import Callable
from functools import partial

from goby_py.columns.batch import Batch

Load = Callable[[], Batch]


def already_loaded(batch: Batch) -> Load:
    return partial(unchanged, batch)


def unchanged(batch: Batch) -> Batch:
    return batch


def changed(change: Callable[[Batch], Batch], load: Load) -> Load:
    """The job pickles if both parts do."""
    return partial(_load_changed, change, load)


def _load_changed(change: Callable[[Batch], Batch], load: Load) -> Batch:
    return change(load())
