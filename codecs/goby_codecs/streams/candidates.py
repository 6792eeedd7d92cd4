"""Which earlier streams an encoder tries as predictors of a stream."""

from collections.abc import Iterator, Sequence
from functools import partial

from goby_codecs.models.base import is_constant
from goby_codecs.models.sources import CHANGED, INDEX, LINK, REMAINING, SIZE, SWITCH, TEXT, VALUE, operand
from goby_codecs.streams.chunk_streams import ChunkStreams, TableSources
from goby_codecs.streams.ids import CHUNK, RECORDS, Form
from goby_py.columns.packed import Texts

_MOST_STREAMS = 48
_LONGEST_KEY = 64
_SMALL_RANGE = 8


def sources_for(chunk: ChunkStreams, order: Sequence[int], place: int) -> TableSources:
    """Return the sources of the stream at `place` in the order."""
    spec = chunk.catalog.spec(order[place])
    sources = TableSources(chunk, spec.table, partial(_candidates, chunk, order, place))
    sources.message = spec.message
    return sources


def _candidates(chunk: ChunkStreams, order: Sequence[int], place: int) -> list[int]:
    target = chunk.catalog.spec(order[place]).table
    lists = [table for table in chunk.ancestry(target)[2:] if chunk.catalog.spec(table).form == Form.COUNTS]
    found: list[list[int]] = []
    for stream in reversed(order[:place]):
        spec = chunk.catalog.spec(stream)
        if not spec.offered or not (spec.derive or chunk.holds(stream)) or not _reaches(chunk, spec.table, target):
            continue
        structural = spec.form in (Form.LINKS, Form.SWITCH)
        if (len(found) < _MOST_STREAMS or structural) and (views := chunk.memo(_views, stream)):
            # A parent's string does not line up byte for byte with the items of its list, so it gets no TEXT view.
            beside = all(table in chunk.ancestry(spec.table) for table in lists)
            found.append([operand(stream, view) for view in views if view != TEXT or beside])
    places = [operand(table, view) for table in lists for view in (INDEX, REMAINING)]
    return [name for names in reversed(found) for name in names] + places


def _reaches(chunk: ChunkStreams, source: int, target: int) -> bool:
    """Whether each row of the target has at most one row of the source."""
    shared = chunk.ancestry(target)
    if source == CHUNK or (RECORDS not in shared and source not in shared):
        return False
    return all(table in shared or chunk.catalog.spec(table).form == Form.PRESENCE for table in chunk.ancestry(source))


def _views(chunk: ChunkStreams, stream: int) -> list[int]:
    return list(_useful_views(chunk, stream))


def _useful_views(chunk: ChunkStreams, stream: int) -> Iterator[int]:
    form, values = chunk.catalog.spec(stream).form, chunk.get(stream)
    if isinstance(values, Texts):
        if len(values.data):
            yield from (TEXT, SIZE)
            yield from (VALUE, CHANGED) if len(values.data) <= _LONGEST_KEY * values.rows else ()
    elif not is_constant(values):
        if form == Form.LINKS:
            yield LINK
            return
        yield VALUE
        if form == Form.SWITCH:
            yield SWITCH
        elif int(values.max()) - int(values.min()) > _SMALL_RANGE:
            yield from (SIZE, CHANGED)
        elif form != Form.TEMPLATE:
            yield CHANGED
