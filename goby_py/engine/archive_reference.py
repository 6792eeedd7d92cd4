"""A genome archive read as a reference."""

import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby
from typing import TYPE_CHECKING

from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError, UsageError
from goby_py.io.atomic import StrPath
from goby_py.io.opening import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.contig import Contig, Copy, JoinedContig, Spool, slices
from goby_py.sequences.reference import Reference
from goby_py.sequences.reference_file import ReferenceFile, in_runs

if TYPE_CHECKING:
    from goby_py.engine.regions import Regions

# Looking up a sequence may take a pass over all names, so for more than this many the archive is read whole.
MOST_LOOKED_UP = 64


def open_reference(paths: StrPath | Sequence[StrPath] | None) -> Reference:
    """The files may be FASTA or genome archives."""
    return Reference(paths, GenomeFile)


class GenomeFile(ReferenceFile):
    def __init__(self, path: str, reference: Reference, spool: Spool) -> None:
        super().__init__(spool)
        self._path, self._reference = path, reference
        self._reader = BatchReader(open_storage(path), reference, Pipeline(1))
        weakref.finalize(self, self._reader.container.storage.close)
        if not self._reader.kind.has_samples:
            raise UsageError(f"{path}: it holds {self._reader.kind.name}, and a reference must be a genome")
        self._lookups = 0
        self._samples: list[int] = []
        """For each of `contigs`: the genome that it is of."""

    @property
    def suits_workers(self) -> bool:
        return self._contigs is not None

    def expect(self, count: int) -> None:
        if count > MOST_LOOKED_UP:
            self._lookups = count

    def _read(self) -> list[Contig]:
        spans: list[tuple[str, int]] = []
        self._samples = []

        def pieces() -> Iterator[bytes]:
            size = 0
            with BatchReader(open_storage(self._path), self._reference, Pipeline()) as reader:
                for batch in reader.map(lambda batch: batch):
                    names, bases, samples = Texts.of(batch["name"]), Texts.of(batch["bases"]), batch.numbers("sample")
                    for row, start in enumerate(batch.numbers("start").tolist()):
                        if not start:
                            spans.append((names.item(row).decode(errors="replace"), size))
                            self._samples.append(int(samples[row]))
                        size += len(piece := bases.item(row))
                        yield piece

        text = self.spool.keep(pieces())
        if not spans:
            raise InputError(f"{self._path}: the archive has no sequences, so it is no reference")
        ends = [start for _, start in spans[1:]] + [len(text)]
        contigs = [
            Contig(name, partial(slices, text, start, end), end - start, self.spool)
            for (name, start), end in zip(spans, ends, strict=True)
        ]
        self.made.update(enumerate(contigs))
        return contigs

    def former_files(self, length: int) -> Iterator[Contig]:
        """Each genome was a file, and the genomes up to it were the archive before an append."""
        contigs, start, total = self.contigs, 0, 0
        for _, own in groupby(self._samples):
            end = start + len(list(own))
            total += (size := sum(contig.size for contig in contigs[start:end]))
            if length in (size, total):
                parts = contigs[start if size == length else 0 : end]
                yield parts[0] if len(parts) == 1 else JoinedContig(parts, self.spool, None)
            start = end

    @cached_property
    def _regions(self) -> "Regions":
        from goby_py.engine.regions import Regions

        return Regions(self._reader)

    def _look_up(self, name: str) -> Callable[[int, int], Iterable[Callable[[], Batch]]] | None:
        """Return what gives the jobs for a stretch of the first genome that has such a sequence."""
        from goby_py.kinds.regions import Region

        if self._contigs is not None or self._reader.index.coverage is None:
            return None
        samples: list[str | None] = [file.name for file in self._reader.header.message.source.files]
        for sample in samples or [None]:
            if self._regions.locator.knows(name, sample):
                return lambda start, end: self._regions.jobs(Region(name, start, end), sample)
        return None

    def likely(self, name: str, length: int) -> Contig | None:
        with self._lock:
            if (name, length) not in self.made:
                self._lookups += 1
                if self._lookups > MOST_LOOKED_UP or (jobs := self._look_up(name)) is None:
                    return None
                with Pipeline() as pipeline:
                    # One base more shows a sequence that only starts as the one wanted does.
                    text = self.spool.keep(map(_bases_of, pipeline.run(jobs(0, length + 1))))
                self.made[name, length] = Contig(name, partial(slices, text, 0, len(text)), len(text), self.spool)
            return self.made[name, length]

    def glance(self, name: str, length: int) -> Copy | None:
        if (jobs := self._look_up(name)) is None:
            return None
        return in_runs(lambda start, end: b"".join(_bases_of(job()) for job in jobs(start, end)))


def _bases_of(batch: Batch) -> bytes:
    bases = Texts.of(batch["bases"])
    return bases.data[bases.bounds[0] : bases.bounds[-1]].tobytes()
