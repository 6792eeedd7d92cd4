"""The .perm file: for each query index of an alignment archive, the place of its read in the reads archive."""

import os

import numpy as np
import xxhash

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.loads import already_loaded
from goby_py.container.writer import ContainerWriter
from goby_py.descriptors.schema import Schema
from goby_py.engine.decoding import BatchReader
from goby_py.engine.encoding import BatchWriter, chunk_bounds, make_header
from goby_py.errors import InputError, UsageError
from goby_py.io.storage import is_url
from goby_py.kernels.arrays import Int64s
from goby_py.plugins.registry import codec_named
from goby_py.schemas.container_pb2 import Header, ReadsLink
from goby_py.schemas.permutation_pb2 import Query
from goby_tools.formats.input import PIPE
from goby_tools.run import Run
from goby_tools.tiers.numbering import zeros

SUFFIX = ".perm"


def _digest(permutation: Int64s) -> bytes:
    return xxhash.xxh3_128_digest(np.ascontiguousarray(permutation).data)


class PermutationWriter:
    def __init__(self, run: Run, output: str, link: ReadsLink) -> None:
        if output == PIPE:
            raise UsageError(f"an archive that points to reads has a {SUFFIX} file beside it, so -o must name a file")
        self._run, self._link = run, link
        self._file = run.open_output(output + SUFFIX)

    def write(self, permutation: Int64s) -> bytes:
        """Return its digest, which the index of the alignments records."""
        schema, codec = Schema.of(Query), codec_named("act")("default", {})
        header = make_header(schema, codec, Header(reads=self._link))
        writer = BatchWriter(ContainerWriter(self._file), header, codec, self._run.reference, self._run.resources)
        size = chunk_bounds(schema, None)[0]
        for start in range(0, len(permutation), size):
            part = permutation[start : start + size].astype(np.uint64)
            writer.add(already_loaded(Batch(schema.layout, len(part), {"read_index": Column(part)})))
        writer.finish()
        return _digest(permutation)


def read_permutation(run: Run, alignments: BatchReader) -> Int64s:
    wanted, path = alignments.index.permutation_digest, alignments.name + SUFFIX
    if not is_url(path) and not os.path.exists(path):
        raise InputError(f"{path} is missing: it leads from the alignments to their reads")
    reader = run.open_archive(path)
    if not reader.header.schema.extends(Query):
        raise InputError(f"{path}: it holds {reader.header.schema.name} records, not a permutation")
    permutation, done = zeros(reader.index.records, run.resources), 0
    for part in reader.map(lambda batch: batch.numbers("read_index")):
        permutation[done : done + len(part)] = part
        done += len(part)
    if _digest(permutation) != wanted:
        raise InputError(f"{path}: it is the permutation of another archive than {alignments.name}")
    return permutation
