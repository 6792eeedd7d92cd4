"""Joins collections of genomes. Each input's samples are numbered after the last one's."""

from collections.abc import Sequence

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.loads import unchanged
from goby_py.errors import InputError
from goby_py.schemas.container_pb2 import Header
from goby_tools.kinds.joining import Append, Join, Translate


class GenomeJoin(Join):
    def admit(self, added: Header) -> None:
        files = self._header.source.files
        if taken := {file.name for file in added.source.files} & {file.name for file in files}:
            raise InputError(f"an earlier input has a sample named {min(taken)} too")
        files.extend(added.source.files)

    def can_copy(self, number: int) -> bool:
        return False

    def translated(self, number: int, batch: Batch) -> Batch:
        if not number:
            return batch
        before = sum(len(reader.header.message.source.files) for reader in self._readers[:number])
        return batch.replacing({"sample": Column((batch.numbers("sample") + before).astype(np.uint32))})

    def source_digests(self) -> Sequence[bytes]:
        if not all(reader.index.source_digests for reader in self._readers):
            return ()
        return [digest for reader in self._readers for digest in reader.index.source_digests]


class GenomeAppend(Append):
    def extend_header(self, header: Header, known: Header, added: Header, first_query: int) -> Translate:
        """The importer has listed the archive's samples before its own, and numbered its own after them."""
        header.source.CopyFrom(added.source)
        return unchanged
