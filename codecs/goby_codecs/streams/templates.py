"""Template compression: a set of columns is left out of each row in which all repeat the row before."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from goby_codecs.models.base import Model, is_constant
from goby_codecs.models.plain import MinimalBinary
from goby_codecs.models.sources import LINK, operand
from goby_codecs.models.strings import LinkedStrings, repeated_strings
from goby_codecs.models.transforms import LinkedNumbers, repeated_numbers
from goby_codecs.streams.catalog import Form
from goby_codecs.streams.frame import Frame
from goby_py.columns.packed import Texts
from goby_py.kernels.arrays import Bools, sum_rows

_LEAST_ROWS = 64


def _unchanged(frame: Frame, table: int, stream: int) -> Bools:
    """Return, for each row of a table, whether a stream at or below it repeats the row before."""
    own, values = frame.catalog.spec(stream).table, frame.get(stream)
    before = np.minimum(np.arange(frame.rows(table)), 1)
    distances = frame.align_links(before, table, own)
    same = repeated_strings(values, distances) if isinstance(values, Texts) else repeated_numbers(values, distances)
    for inner in frame.route(own, table)[0]:
        same = sum_rows(~same, frame.offsets(inner)) == 0
    return same & (before > 0)


def propose(frame: Frame, table: int, streams: Sequence[int]) -> tuple[int, ...]:
    """Return the streams whose template would leave out the most values; none if it would seldom apply."""
    below = [
        stream
        for stream in streams
        if table in frame.ancestry(frame.catalog.spec(stream).table)
        and frame.catalog.spec(stream).form not in (Form.LINKS, Form.TEMPLATE)
        and frame.catalog.spec(stream).message is None
    ]
    if not below or frame.rows(table) < _LEAST_ROWS:
        return ()
    varied = [stream for stream in below if isinstance(values := frame.get(stream), Texts) or not is_constant(values)]
    unchanged = {stream: _unchanged(frame, table, stream) for stream in varied}
    changes = {stream: int(np.count_nonzero(~same)) for stream, same in unchanged.items()}
    ranked = sorted((stream for stream in varied if changes[stream] > _LEAST_ROWS // 2), key=changes.__getitem__)
    best, most, rows = 0, 0, frame.rows(table)
    together, separate = np.ones(rows, np.bool_), 0
    for count, stream in enumerate(ranked, 1):
        together &= unchanged[stream]
        separate += changes[stream]
        # A template pays where its columns change together: one flag then stands for many.
        saved = separate - 2 * int(np.count_nonzero(~together))
        if 2 * np.count_nonzero(together) >= rows and saved > most:
            best, most = count, saved
    return tuple(ranked[:best])


def add_templates(frame: Frame, order: list[int], members: Mapping[int, tuple[int, ...]]) -> list[int]:
    """Put each template's stream in the frame. Return the order with it first among its table's streams."""
    order = list(order)
    for table, streams in members.items():
        own = frame.catalog.templates[table]
        repeats = np.logical_and.reduce([_unchanged(frame, table, stream) for stream in streams])
        frame.put(own, repeats.astype(np.int64))
        order.insert(order.index(table) + 1 if table in order else 0, own)
    return order


def skip_repeats(frame: Frame, template: int, stream: int, model: Any) -> Model:
    wrapper = LinkedStrings if isinstance(frame.get(stream), Texts) else LinkedNumbers
    return wrapper(operand(template, LINK), MinimalBinary(), model)
