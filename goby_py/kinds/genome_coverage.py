"""The stretches of sequence that a chunk of a genome covers."""

import xxhash

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.container.index import Coverage, Span
from goby_py.kinds.coverage import Extent

# A chunk with more sequences than this lists none, and has to be opened to see what it holds.
_MOST_NAMES = 64


def name_key(name: bytes) -> int:
    return xxhash.xxh32_intdigest(name)


def measure_genome(batch: Batch) -> Extent | None:
    samples, names, bases = batch.numbers("sample"), Texts.of(batch["name"]), Texts.of(batch["bases"])
    starts = batch.numbers("start")
    if not batch.count or samples.min() != samples.max() or (starts >> 61).any():
        return None
    spans: list[Span] = []
    for row, (start, length) in enumerate(zip(starts.tolist(), bases.lengths.tolist(), strict=True)):
        key = name_key(names.item(row))
        if spans and start and (spans[-1].sequence, spans[-1].end) == (key, start):
            spans[-1] = spans[-1]._replace(end=start + length)
        elif len(spans) == _MOST_NAMES:
            return Extent(Coverage(int(samples[0]), ()))
        else:
            spans.append(Span(key, start, start + length))
    return Extent(Coverage(int(samples[0]), tuple(spans)))
