"""Template compression: a set of columns is left out of each row in which all repeat the row before."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from goby_codecs.models.base import Model, is_constant
from goby_codecs.models.plain import MinimalBinary
from goby_codecs.models.sources import LINK, operand
from goby_codecs.models.strings import LinkedStrings, repeated_strings
from goby_codecs.models.transforms import LinkedNumbers, repeated_numbers
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.ids import Form
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bools, sum_rows

_LEAST_ROWS = 64


def _unchanged(chunk: ChunkStreams, table: int, stream: int) -> Bools:
    """Return, for each row of a table, whether a stream at or below it repeats the row before."""
    own, values = chunk.catalog.spec(stream).table, chunk.get(stream)
    before = np.minimum(np.arange(chunk.rows(table)), 1)
    distances = chunk.align_links(before, table, own)
    same = repeated_strings(values, distances) if isinstance(values, Texts) else repeated_numbers(values, distances)
    for inner in chunk.route(own, table)[0]:
        same = sum_rows(~same, chunk.offsets(inner)) == 0
    return same & (before > 0)


def propose(chunk: ChunkStreams, table: int, streams: Sequence[int]) -> tuple[int, ...]:
    """Return the streams whose template would leave out the most values; none if it would seldom apply."""
    below = [
        stream
        for stream in streams
        if table in chunk.ancestry(chunk.catalog.spec(stream).table)
        and chunk.catalog.spec(stream).form not in (Form.LINKS, Form.TEMPLATE)
        and chunk.catalog.spec(stream).message is None
    ]
    if not below or chunk.rows(table) < _LEAST_ROWS:
        return ()
    varied = [stream for stream in below if isinstance(values := chunk.get(stream), Texts) or not is_constant(values)]
    unchanged = {stream: _unchanged(chunk, table, stream) for stream in varied}
    changes = {stream: int(np.count_nonzero(~same)) for stream, same in unchanged.items()}
    ranked = sorted((stream for stream in varied if changes[stream] > _LEAST_ROWS // 2), key=changes.__getitem__)
    best, most, rows = 0, 0, chunk.rows(table)
    together, separate = np.ones(rows, np.bool_), 0
    for count, stream in enumerate(ranked, 1):
        together &= unchanged[stream]
        separate += changes[stream]
        # A template pays where its columns change together: one flag then stands for many.
        saved = separate - 2 * int(np.count_nonzero(~together))
        if 2 * np.count_nonzero(together) >= rows and saved > most:
            best, most = count, saved
    return tuple(ranked[:best])


def add_templates(chunk: ChunkStreams, order: list[int], members: Mapping[int, tuple[int, ...]]) -> list[int]:
    """Put each template's stream in the chunk. Return the order with it first among its table's streams."""
    order = list(order)
    for table, streams in members.items():
        own = chunk.catalog.templates[table]
        repeats = np.logical_and.reduce([_unchanged(chunk, table, stream) for stream in streams])
        chunk.put(own, repeats.astype(np.int64))
        order.insert(order.index(table) + 1 if table in order else 0, own)
    return order


def skip_repeats(chunk: ChunkStreams, template: int, stream: int, model: Any) -> Model:
    wrapper = LinkedStrings if isinstance(chunk.get(stream), Texts) else LinkedNumbers
    return wrapper(operand(template, LINK), MinimalBinary(), model)
