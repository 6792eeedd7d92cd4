"""Finds which order by name the inputs of a merge are in. Most headers say only SO:queryname."""

from collections.abc import Callable
from functools import partial

from goby_py.columns.batch import Batch
from goby_py.columns.loads import Load
from goby_py.errors import InputError, located
from goby_py.kernels.arrays import AnyArray, first_true
from goby_py.sequences.bam_header import BamHeader
from goby_tools.operations.combine.inputs import Inputs
from goby_tools.operations.combine.orders import LEXICOGRAPHICAL, NATURAL, NATURAL_WITH_ZEROS, Order
from goby_tools.operations.combine.sort import naming
from goby_tools.run import Run

_WRITTEN = (NATURAL, LEXICOGRAPHICAL)


def shared_name_order(run: Run, inputs: Inputs) -> Order | None:
    """Return None if each input is sorted by name, but they are not known to be in one order that can be stated."""
    if not inputs.shares_queries:
        return NATURAL
    named = naming(run, inputs)
    found = [_orders_of(run, inputs, number, named) for number in range(len(inputs.readers))]
    preferred = [*_stated(inputs.sam_header), *_WRITTEN]
    return next((order for order in preferred if all(order in own for own in found)), None)


def _stated(header: BamHeader) -> list[Order]:
    return [order for order in _WRITTEN if header.stated(b"SS") == f"{order.stated}:{order.sub_order}"]


def _orders_of(run: Run, inputs: Inputs, number: int, named: Callable[[Batch], Batch]) -> list[Order]:
    reader = inputs.readers[number]
    if not reader.container.seekable:
        # A pipe is read once, so its header is all there is to go by.
        header = BamHeader.parse(reader.header.message.source.header)
        return _stated(header) if header.stated(b"SO") == "queryname" else [NATURAL]
    orders = [*_WRITTEN, NATURAL_WITH_ZEROS]

    def keyed(load: Load) -> tuple[int, dict[Order, AnyArray]]:
        batch = load()
        with located(reader.name):
            whole = named(batch)
        return batch.first_record, {order: order.essential(order.keys(whole)) for order in tuple(orders)}

    loaders = inputs.loaders(number) if inputs.is_linked else reader.loaders(["name", "query_index", "flag"])
    last: dict[Order, bytes] = {}
    for first_record, keys in run.pipeline.run(partial(keyed, load) for load in loaders):
        furthest = 0
        for order in [order for order in orders if len(keys[order])]:
            own = keys[order]
            fall = -1 if own[0] < last.get(order, b"") else first_true(own[1:] < own[:-1])
            last[order] = own[-1]
            if fall is not None:
                orders.remove(order)
                furthest = max(furthest, fall + 1)
        if not orders:
            raise InputError(
                f"{reader.name}: record {first_record + furthest + 1}: it is not sorted by name: use sort first"
            )
    return orders
