"""Under `max`: distant genomes are modelled while there is room to hold them, and all else goes to the pool."""

from collections.abc import Callable, Iterator

from goby_codecs.genomes.encoder import GenomeEncoder, Method, by_sample
from goby_codecs.genomes.likeness import Seen, is_many_alike
from goby_codecs.genomes.pooled.encoder import CollectionEncoder, Matching
from goby_codecs.genomes.pooled.sources import has_script
from goby_py.columns.batch import Batch
from goby_py.columns.loads import already_loaded
from goby_py.parallel.jobs import Job
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder

_SMALL_SAMPLE = 1 << 17
"""Samples below this size gain more from sharing chunks than from being modelled."""
_DISTANT_PERMILLE, _VERY_DISTANT_PERMILLE = 7, 80
"""Sequence with less than this in new stretches is smaller as copies. They are empirical."""


class HandoverEncoder(Encoder):
    def __init__(self, codec: Codec, context: Context, method: Method, matching: Matching) -> None:
        super().__init__(codec, context)
        self._unbounded = CollectionEncoder(codec, context, matching, self._learn)
        self._bounded: GenomeEncoder | None = None
        is_sketched = any(earlier.shared_after for earlier in context.earlier)
        if not (is_sketched or any(has_script(earlier.open()[0]) for earlier in context.earlier[:1])):
            self._bounded = GenomeEncoder(codec, context, method, self._unbounded.history.take_bases)
        self._current: GenomeEncoder | CollectionEncoder = self._bounded or self._unbounded
        self.ahead = self._current.ahead
        self._sample = -1
        self._seen = Seen()
        self._lead = 0
        """The bases that were modelled, less the others."""

    def add(self, load: Callable[[], Batch], last: bool) -> Iterator[Job[list[Encoded]]]:
        self._unbounded.start()
        batches = by_sample(batch) if (batch := load()).count and self._bounded else [batch]
        for batch in batches:
            if self._bounded is not None and self._is_over(self._bounded, batch):
                self._bounded = None
            chosen = self._bounded if self._bounded and self._is_distant(batch) else self._unbounded
            if chosen is not self._current:
                yield from self._current.flush()
                self._current = chosen
            yield from chosen.add(already_loaded(batch), last and batch is batches[-1])
        if last and self._bounded is not None and not self._bounded.holds_all:
            yield from self._unbounded.store_sketches(1)

    def close(self) -> None:
        self._unbounded.close()

    def _learn(self, batch: Batch, id: int) -> None:
        if self._bounded is not None:
            self._bounded.learn(batch, id)

    def _is_distant(self, batch: Batch) -> bool:
        """Among many close relatives, copies gain more, and so does sharing a chunk."""
        is_distant = self._seen.add(batch) >= (_DISTANT_PERMILLE if self._lead >= 0 else _VERY_DISTANT_PERMILLE)
        self._lead += batch.size if is_distant else -batch.size
        return is_distant

    def _is_over(self, bounded: GenomeEncoder, batch: Batch) -> bool:
        before, self._sample = self._sample, int(batch.numbers("sample").max(initial=0))
        if before < 0 and not self.context.earlier:
            return batch.size < _SMALL_SAMPLE or is_many_alike(batch)
        return self._sample != before and not bounded.holds_all
