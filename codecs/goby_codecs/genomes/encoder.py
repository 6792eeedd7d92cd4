"""Encodes genomes against a dictionary that is held whole: a small reference, or else the first few genomes."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from goby_codecs.dna import kmers
from goby_codecs.dna.codes import MARGIN, PAD, inner
from goby_codecs.dna.kmers import KmerIndex
from goby_codecs.dna.letters import Split, split
from goby_codecs.dna.mixing.block import encode_block
from goby_codecs.dna.mixing.settings import Settings
from goby_codecs.genomes import dictionary, streams
from goby_codecs.genomes.dictionary import Basis, Dictionary
from goby_codecs.genomes.factor.framework import Configuration, Framework, as_factors
from goby_codecs.genomes.factor.parse import Factors, parse
from goby_codecs.planning.effort import EFFORTS
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import GENOME, NO_DOMAIN, catalog_for
from goby_codecs.streams.encoder import encode_alone
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.columns.selection import concatenate, take
from goby_py.container.framing import chunk_id
from goby_py.kernels.arrays import Bytes
from goby_py.kinds.genome import COLLECTIONS
from goby_py.parallel.jobs import Job
from goby_py.parallel.pipeline import publishing
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder, Resources

# Reading one genome decodes those that it builds on, so their number and their size are bounded.
MOST_BASE_BASES = 160_000_000
"""Under the default memory. More raises it in proportion, up to what the models and the indexes can address."""
_ADDRESSED_BASES = 1_800_000_000

# Empirical, and not part of the format: a denser index and a deeper search find more matches, and take longer.
_ENTRIES_WANTED = 1 << 23
_WIDEST_STEP = 16
_MOST_MODELLED_BYTES = 1 << 26
_SEARCH_DEPTH = {"fast": 4, "default": 16, "max": 64}
_BASES_PER_DISTANT_MATCH = 600
_LITERALS_STORED = {streams.LITERALS: streams.AS_IT_IS}


class Method(NamedTuple):
    """How one of the genome codecs, with its options, wants the bases coded."""

    base_models: Settings | None
    """For the bases that no match covers. None packs them."""
    configuration: Configuration | None
    """Of the multi-reference paper's framework. None uses the k-mer index."""
    most_references: int
    models_whole_chunks: bool
    """Whether all bases go to `base_models`, with no search for matches."""
    models_distant_genomes: bool
    """Whether they do so in a chunk whose matches turn out short."""
    is_greedy: bool


class Snapshot:
    """The dictionary as it was when a sample began, with its index."""

    def __init__(
        self, references: Dictionary, ids: list[Future[int]], index: KmerIndex | None, framework: Framework | None
    ) -> None:
        self.references = references
        self.ids = ids
        """By sequence: the chunk that holds it. Empty for reference files."""
        self.index = index
        self.framework = framework


def by_sample(batch: Batch) -> list[Batch]:
    starts = np.flatnonzero(np.diff(batch.numbers("sample"), prepend=-1)).tolist()
    if len(starts) == 1:
        return [batch]
    return [take(batch, np.arange(start, end)) for start, end in pairwise([*starts, batch.count])]


class GenomeEncoder(Encoder):
    def __init__(
        self, codec: Codec, context: Context, method: Method, share: Callable[[Bytes, Future[int]], None] | None = None
    ) -> None:
        """`share` is given the bases and the id of each chunk, for an encoder that may take over."""
        super().__init__(codec, context)
        self.holds_all = True
        """Whether the dictionary has had room for every chunk so far."""
        self._share = share
        self._warns = share is None
        self._method = method
        self._memory = context.resources.memory
        self._modelled_bytes = min(self._memory // 48, _MOST_MODELLED_BYTES)
        self._snapshot: Snapshot | None = None
        self._sample = -1
        self._held: list[Batch] = []
        self._grows = not context.reference.listed
        most = min(MOST_BASE_BASES * max(self._memory, Resources.memory) // Resources.memory, _ADDRESSED_BASES)
        self._text = np.empty(most + MARGIN if self._grows else MARGIN, np.uint8)
        self._text[:MARGIN] = PAD
        self._bounds = [MARGIN]
        self._samples: list[int] = []
        self._ids: list[Future[int]] = []
        for earlier in context.earlier if self._grows else ():
            if isinstance(basis := earlier.basis(), Basis):
                if (future := self._keep(basis)) is None:
                    self.holds_all = False
                    break
                future.set_result(earlier.id)
        if method.base_models:
            self.ahead = max(self._chunks_at_once(method.base_models) - 1, 1)

    def _chunks_at_once(self, models: Settings) -> int:
        tables = models.sized(self._modelled_bytes, self._memory // 4).memory
        return min(self._memory // (tables + 10 * self._modelled_bytes), self.context.resources.pipeline.threads + 1)

    def add(self, load: Callable[[], Batch], last: bool) -> Iterator[Job[list[Encoded]]]:
        for batch in by_sample(load()):
            if (sample := int(batch.numbers("sample")[0])) != self._sample:
                yield from self.flush()
                self._warn_if_full()
                self._sample, self._snapshot = sample, self._take_snapshot()
            self._held.append(batch)
            # Where all the bases are modelled, the models gain from a large chunk.
            gathers = (self._snapshot is None or self._method.models_whole_chunks) and self._method.base_models
            if not gathers or sum(held.size for held in self._held) >= self._modelled_bytes:
                yield from self.flush()
        if last:
            yield from self.flush()

    def _warn_if_full(self) -> None:
        if self.holds_all or not self._warns:
            return
        self._warns, genomes = False, len(set(self._samples))
        if genomes >= self._method.most_references:
            cause, more = f"the first {genomes:,} of them", ""
        else:
            more = "more --memory raises that, and " * (len(self._text) < _ADDRESSED_BASES)
            cause = f"{self._bounds[-1] - MARGIN * len(self._bounds):,} bases, since it holds those whole"
        logging.getLogger("goby_py").warning(
            "%s builds later genomes on only %s: %s--codec factor with no options has no such limit",
            "the paper's framework" if self._method.configuration else f"codec {self.codec.name}",
            cause,
            more,
        )

    def flush(self) -> Iterator[Job[list[Encoded]]]:
        if not self._held:
            return
        batch, self._held = concatenate(self._held), []
        letters = Texts.of(batch["bases"]).data
        separated: Callable[[], Split | None] = partial(split, letters)
        future, has_room = None, self._has_room(self._sample, len(letters))
        self.holds_all &= has_room or not self._grows
        # A chunk that builds on nothing costs nothing to offer to what is appended later.
        is_wanted = has_room or self._share is not None or (self._grows and self._snapshot is None)
        if is_wanted and (found := separated()) is not None:
            separated, future = lambda: found, self._keep(Basis(found.text, self._sample)) if has_room else Future()
            if self._share is not None and future is not None:
                self._share(inner(found.text), future)
        snapshot = self._snapshot
        match: Callable[[Bytes], Factors] = partial(self._match, snapshot)
        if snapshot and snapshot.framework and (serial := separated()) is not None:
            # The framework learns from each target, so it cannot run on the pool.
            factors = as_factors(snapshot.framework.factorize(serial.text))
            separated, match = lambda: serial, lambda _: factors
        job = partial(self._encode, batch, separated, snapshot, match, future is not None, has_room)
        yield job if future is None else partial(publishing, future, job, lambda chunks: chunk_id(chunks[0].payload))

    def learn(self, batch: Batch, id: int) -> None:
        """Hold a base chunk of another encoder's too, if there is room."""
        basis = self.codec.basis(batch)
        if self._has_room(basis.sample, len(basis.text)) and (future := self._keep(basis)) is not None:
            future.set_result(id)

    def _has_room(self, sample: int, size: int) -> bool:
        few = sample in self._samples or len(set(self._samples)) < self._method.most_references
        room = min(len(self._text), self._memory // 8)
        return self._grows and few and self._bounds[-1] + size + MARGIN <= room

    def _keep(self, basis: Basis) -> Future[int] | None:
        start, added = self._bounds[-1], basis.text[MARGIN:]
        if start + len(added) > len(self._text):
            return None
        self._text[start : start + len(added)] = added
        self._bounds.append(start + len(added))
        self._samples.append(basis.sample)
        self._ids.append(Future())
        return self._ids[-1]

    def _take_snapshot(self) -> Snapshot | None:
        before = self._snapshot
        if before is not None and len(before.ids) == len(self._ids):
            return before
        if not self._grows:
            references = self.context.memo.get(dictionary.from_references, self.context.reference)
        elif self._ids:
            references = Dictionary(
                self._text[: self._bounds[-1]], np.array(self._bounds), self._samples.count(self._samples[0])
            )
        else:
            return None
        index = framework = None
        if configuration := self._method.configuration:
            framework = Framework(configuration, references.text, references.sequences, references.first_reference)
        elif not self._method.models_whole_chunks:
            size = len(references.text)
            entries = _ENTRIES_WANTED // (4 if self.codec.profile == "fast" else 1)
            least = min(1 << (size // entries).bit_length(), _WIDEST_STEP)
            step = int(self.codec.settings.get("step", kmers.step_for(size, least, (self._memory - size) // 2)))
            k = int(self.codec.settings.get("k", 14 if size >> 24 == 0 else 20 if size >> 30 == 0 else 24))
            index = kmers.build(references.text, k, step, before.index if before else None)
        return Snapshot(references, self._ids[:], index, framework)

    def _match(self, snapshot: Snapshot | None, text: Bytes) -> Factors:
        assert snapshot is not None and snapshot.index is not None
        return parse(snapshot.index, text, _SEARCH_DEPTH[self.codec.profile], self._method.is_greedy)

    def _encode(
        self,
        batch: Batch,
        separate: Callable[[], Split | None],
        snapshot: Snapshot | None,
        match: Callable[[Bytes], Factors],
        is_base: bool,
        is_held: bool,
    ) -> list[Encoded]:
        separated = separate()
        chunk = catalog_for(self.context.schema, NO_DOMAIN if separated is None else GENOME).streams_of(
            batch, self.context
        )
        needed: list[Future[int]] = []
        if separated is not None:
            streams.put_letters(chunk, separated)
            needed = self._put_bases(chunk, separated.text, snapshot, match)
        encoded = encode_alone(
            batch, chunk, EFFORTS[self.codec.profile].for_bulk(), _LITERALS_STORED if separated else {}
        )
        if is_base and not is_held:  # Without this feature, a reader would hold every base chunk.
            encoded = encoded._replace(features=encoded.features | {COLLECTIONS})
        return [encoded._replace(needs=tuple(future.result() for future in needed), is_base=is_base)]

    def _put_bases(
        self, chunk: ChunkStreams, text: Bytes, snapshot: Snapshot | None, match: Callable[[Bytes], Factors]
    ) -> list[Future[int]]:
        """Return the chunks that decoding them needs."""
        codes, settings, memory = inner(text), self._method.base_models, self._memory // 4
        if snapshot is None or (settings is None and self._method.models_whole_chunks):
            streams.put_literals(chunk, encode_block(codes, settings, memory))
            return []
        factors = None if self._method.models_whole_chunks else match(text)
        if factors is None or (
            self._method.models_distant_genomes and _BASES_PER_DISTANT_MATCH * len(factors.starts) > len(codes)
        ):
            streams.put_literals(chunk, encode_block(codes, settings, memory, snapshot.references.text))
            return snapshot.ids
        stored, used = factors, np.zeros(0, np.int64)
        if snapshot.ids:
            # The chunk needs only the base chunks that its matches lie in, so places are renumbered over those.
            bounds = snapshot.references.bounds
            used, owners = np.unique(dictionary.sequences_at(factors.places, bounds), return_inverse=True)
            moves = dictionary.bounds_of(np.diff(bounds)[used] - MARGIN)[:-1] - bounds[used]
            stored = factors._replace(places=dictionary.shifted(factors.places, moves[owners]))
        literals = streams.put_matches(chunk, codes, stored, factors.places, snapshot.references.text)
        streams.put_literals(chunk, encode_block(literals, settings, memory))
        return [snapshot.ids[number] for number in used.tolist()]
