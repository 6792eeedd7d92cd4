"""Under `max`: the encoder that models whole genomes, while it can hold them all, and then the one with no bound."""

from collections.abc import Callable, Iterator

from goby_codecs.genomes.encoder import GenomeEncoder, Method, by_sample
from goby_codecs.genomes.likeness import is_many_alike
from goby_codecs.genomes.pooled.encoder import CollectionEncoder, Matching
from goby_codecs.genomes.pooled.sources import has_script
from goby_py.columns.batch import Batch
from goby_py.columns.loads import already_loaded
from goby_py.parallel.jobs import Job
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder

_SMALL_SAMPLE = 1 << 17
"""Samples below this size gain more from sharing chunks than from being modelled."""


class HandoverEncoder(Encoder):
    def __init__(self, codec: Codec, context: Context, method: Method, matching: Matching) -> None:
        super().__init__(codec, context)
        self._unbounded = CollectionEncoder(codec, context, matching)
        self._bounded: GenomeEncoder | None = None
        if not any(has_script(earlier.open()[0]) for earlier in context.earlier[-1:]):
            self._bounded = GenomeEncoder(codec, context, method, self._unbounded.history.take_bases)
        self.ahead = (self._bounded or self._unbounded).ahead
        self._sample = -1

    def add(self, load: Callable[[], Batch], last: bool) -> Iterator[Job[list[Encoded]]]:
        self._unbounded.start()
        batches = by_sample(batch) if (batch := load()).count and self._bounded else [batch]
        for batch in batches:
            if self._bounded is not None and self._is_time(self._bounded, batch):
                yield from self._bounded.flush()
                self._bounded = None
            yield from (self._bounded or self._unbounded).add(already_loaded(batch), last and batch is batches[-1])

    def close(self) -> None:
        self._unbounded.close()

    def _is_time(self, bounded: GenomeEncoder, batch: Batch) -> bool:
        before, self._sample = self._sample, int(batch.numbers("sample").max(initial=0))
        if before < 0 and not self.context.earlier:
            return batch.size < _SMALL_SAMPLE or is_many_alike(batch)
        return self._sample != before and not bounded.holds_all
