"""merge: sorted archives into one, or each read's best alignments out of several."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load, already_loaded
from goby_py.columns.selection import concatenate, recut, take
from goby_py.engine.sorting import Keyed
from goby_py.errors import InputError
from goby_py.kernels.arrays import AnyArray, first_true
from goby_py.parallel.jobs import Portable
from goby_py.parallel.pipeline import PARTS_PER_THREAD
from goby_tools.kinds import ALIGNMENTS
from goby_tools.operations.combine.best import best_loaders
from goby_tools.operations.combine.inputs import Inputs
from goby_tools.operations.combine.name_orders import shared_name_order
from goby_tools.operations.combine.orders import Order, order_named
from goby_tools.operations.combine.sort import keying, sorted_jobs
from goby_tools.operations.compress.command import store
from goby_tools.run import Run
from goby_tools.settings import Coding


def merge(run: Run, paths: Sequence[str], output: str, by: str | None, best: bool, coding: Coding) -> None:
    inputs = Inputs(run, paths, keeps_orders=not best)
    ALIGNMENTS.require(inputs.readers[0], "merge is for alignments")
    by = by or ("name" if inputs.sam_header.stated(b"SO") == "queryname" else "coordinate")
    usual = order_named(by, inputs.sam_header)
    shared = None if best else shared_name_order(run, inputs) if by == "name" else usual
    order = shared or usual
    key = keying(run, inputs, order)

    def merged(bounds: Bounds) -> Iterator[Load]:
        if shared is None:
            every = ((number, load) for number in range(len(paths)) for load in inputs.loaders(number))
            jobs = (Portable(key, number, load) for number, load in (best_loaders(run, inputs) if best else every))
            return sorted_jobs(run, jobs, bounds)
        ahead = max(PARTS_PER_THREAD * run.pipeline.threads // len(paths), 1)
        streams = [
            _checked(
                run.pipeline.run(map(partial(Portable, key, number), inputs.loaders(number)), ahead),
                order,
                inputs,
                number,
            )
            for number in range(len(paths))
        ]
        return map(already_loaded, recut(_interleaved(streams), bounds))

    store(run, inputs.importer(merged), output, coding, "merging")


def _checked(keyed: Iterable[Keyed], order: Order, inputs: Inputs, number: int) -> Iterator[Keyed]:
    """Yield keys that never fall: where a record may follow one with a higher key, it takes that key."""
    last: AnyArray | None = None
    for batch, keys in keyed:
        if not batch.count:
            continue
        keys = np.concatenate([keys[:1] if last is None else last, keys])
        essential = order.essential(keys)
        if (row := first_true(essential[1:] < essential[:-1])) is not None:
            reordered = inputs.join.reorders_sequences(number) and order.title == "coordinate"
            cause = (
                "its reference sequences are in another order than in an earlier input: use concat, then sort"
                if reordered
                else f"it is not sorted by {order.title}: use sort first"
            )
            raise InputError(f"{inputs.readers[number].name}: record {batch.first_record + row + 1}: {cause}")
        distinct, ranks = np.unique(keys, return_inverse=True)
        keys = distinct[np.maximum.accumulate(ranks)[1:]]
        last = keys[-1:]
        yield batch, keys


def _interleaved(streams: Sequence[Iterator[Keyed]]) -> Iterator[Batch]:
    """Of records with one key, those of an earlier input come first."""
    heads = {number: head for number, stream in enumerate(streams) if (head := next(stream, None))}
    done = dict.fromkeys(heads, 0)
    while heads:
        bound, owner = min((keys[-1], number) for number, (_, keys) in heads.items())
        parts: list[Keyed] = []
        for number, (batch, keys) in list(heads.items()):
            start, end = done[number], int(np.searchsorted(keys, bound, "right" if number <= owner else "left"))
            if end > start:
                parts.append((take(batch, np.arange(start, end)), keys[start:end]))
                done[number] = end
            if end == batch.count:
                if head := next(streams[number], None):
                    heads[number], done[number] = head, 0
                else:
                    del heads[number]
        rows = np.argsort(np.concatenate([keys for _, keys in parts]), kind="stable")
        yield take(concatenate([batch for batch, _ in parts]), rows)
