"""The archives that a server was given, by the ids that clients ask for."""

import os
from collections.abc import Sequence

import numpy as np

from goby_py.columns.selection import take
from goby_py.engine.archive_reference import open_reference
from goby_py.engine.decoding import BatchReader
from goby_py.engine.regions import CACHE_BYTES, Regions
from goby_py.errors import UsageError, located
from goby_py.io.opening import open_storage
from goby_py.io.storage import is_url
from goby_py.kinds.regions import Region
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.bam_header import BamHeader
from goby_py.sequences.reference import Reference
from goby_py.sequences.samples import sample_name
from goby_tools.files.names import free_name
from goby_tools.files.tree import Tree
from goby_tools.formats import bgzf
from goby_tools.formats.input import PIPE
from goby_tools.kinds import kind_of
from goby_tools.operations.open_records import open_records
from goby_tools.run import Run
from goby_tools.server.genomes import ArchiveGenome, FastaGenome, Genome

_LEVEL = 1
_RESERVED_IDS = ("service-info",)


class Track:
    """Alignments that have regions, as runs of BGZF blocks that make a BAM file when they are joined."""

    def __init__(self, reader: BatchReader, cache_bytes: int) -> None:
        self.regions = Regions(reader, cache_bytes)
        reader.check_reference()
        self.path = reader.name
        self._reader = reader
        self._entries = reader.index.record_entries
        self._renderer = kind_of(reader.header.schema).renderer(reader, ["bam"])
        self.chunk_count = len(self._entries)
        self.header = BamHeader.parse(reader.header.message.source.header)
        self.header_blocks = b"".join(bgzf.compress(self._renderer.files[0].preamble, _LEVEL))

    def blocks(self, chunk: int, region: Region | None, least_position: int | None) -> bytes:
        """Return a chunk's records in a region, less any that start before `least_position`."""
        batch = self.regions.select(chunk, region) if region else self._reader.loader_at(self._entries[chunk])()
        if least_position is not None:
            batch = take(batch, np.flatnonzero(batch.numbers("position") >= least_position))
        if not batch.count:
            return b""
        with located(self.path):
            return b"".join(bgzf.compress(self._renderer.render(self._reader.complete(batch))[0], _LEVEL))


class Library:
    def __init__(self, run: Run, paths: Sequence[str]) -> None:
        if not paths or PIPE in paths:
            raise UsageError("expected the files or URLs of the archives to serve")
        given = run.reference
        archives = [path for path in paths if is_url(path) or not os.path.isdir(path)]
        _add_genomes_to_reference(run, archives)
        self.tree = Tree(run, paths)
        self.tracks: dict[str, Track] = {}
        self.genomes: dict[str, Genome] = {}
        cache_bytes = CACHE_BYTES // len(paths)
        for path in archives:
            reader = open_records(run, path)
            if reader.index.coverage is None:  # It has no regions, and is offered only as files.
                self.tree.check(path)
                reader.check_reference()
                continue
            name = os.path.basename(reader.name).removesuffix(".goby")
            if not reader.kind.has_samples:
                self.tracks[free_name(name, self.tracks, _RESERVED_IDS)] = Track(reader, cache_bytes)
                continue
            reader.check_reference()
            regions, files = Regions(reader, cache_bytes), reader.header.message.source.files
            samples: Sequence[str | None] = [sample_name(file.name) for file in files] if len(files) > 1 else [None]
            for sample in samples:
                self.genomes[free_name(sample or name, self.genomes, _RESERVED_IDS)] = ArchiveGenome(regions, sample)
        if given.paths:
            self.genomes[free_name("reference", self.genomes)] = FastaGenome(given)


def _add_genomes_to_reference(run: Run, paths: Sequence[str]) -> None:
    """Without --reference, use the served genomes as one. They are unpacked whole, so only if one is needed."""
    if run.reference.paths or len(paths) == 1:
        return
    genomes, is_needed = [], False
    for path in paths:
        with BatchReader(open_storage(path), Reference(), Pipeline(1)) as reader:
            header = reader.header
        if not header.kind.has_samples:
            is_needed |= bool(header.message.references or header.message.variation_references)
        elif not is_url(path):
            genomes.append(path)
    if is_needed:
        run.reference = open_reference(genomes)
