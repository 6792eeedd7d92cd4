"""What one run of a command shares: its pool, its reference and its clean-up."""

import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from typing import TYPE_CHECKING, BinaryIO

from goby_py.codec import Resources
from goby_py.container.storage import FileStorage, open_storage
from goby_py.errors import UsageError
from goby_py.header import is_linked
from goby_py.pipeline import Pipeline
from goby_py.reading import Reader
from goby_py.reference import Reference
from goby_tools.formats.input import PIPE, Input
from goby_tools.formats.output import open_output
from goby_tools.progress import progress

if TYPE_CHECKING:
    from goby_tools.tiers.reads import ReadStore


class Run(ExitStack):
    def __init__(
        self,
        threads: int | None = None,
        reference: Sequence[str] = (),
        force: bool = False,
        memory: int | None = None,
        tmp_dir: str | None = None,
        reads: str | None = None,
    ) -> None:
        super().__init__()
        if tmp_dir is not None and not os.path.isdir(tmp_dir):
            raise UsageError(f"{tmp_dir}: --tmp-dir needs a folder that exists")
        self.pipeline = self.enter_context(Pipeline(threads))
        self.resources = Resources(self.pipeline, memory or Resources.memory, tmp_dir)
        self.force = force
        self._references = list(reference)
        self._sources: dict[str, Input | Reader] = {}
        self._protected = list(reference)
        self._outputs: set[str] = set()
        self.reads_path = reads
        if reads is not None:
            self.protect(reads)

    def protect(self, path: str) -> None:
        """Refuse this file as an output."""
        self._protected.append(path)

    @cached_property
    def reads(self) -> "ReadStore":
        from goby_tools.tiers.reads import ReadStore

        assert self.reads_path is not None
        with closing(open_storage(self.reads_path)) as storage:
            return ReadStore(Reader(storage, self.reference, self.pipeline), self.resources)

    @cached_property
    def reference(self) -> Reference:
        return Reference(self._references)

    def open_input(self, path: str) -> Input:
        self._sources[path] = source = self.enter_context(Input(path, self.pipeline))
        return source

    def open_archive(self, path: str) -> Reader:
        storage = FileStorage(sys.stdin.buffer, "standard input", owned=False) if path == PIPE else open_storage(path)
        self.callback(storage.close)
        self._sources[path] = reader = Reader(storage, self.reference, self.pipeline)
        reader.checks_digests = True
        return reader

    def open_records(self, path: str, whole: bool = False) -> Reader:
        """Open an archive whose records get back what they left to --reads. With `whole` they must."""
        reader = self.open_archive(path)
        if (
            is_linked(reader.header.message)
            and reader.header.schema.kind == "alignments"
            and (self.reads_path is not None or whole)
        ):
            from goby_tools.tiers.linking import restorer

            reader.complete = restorer(self, reader)
            reader.header.message.ClearField("reads")
        return reader

    def open_output(self, path: str, binary: bool = True) -> BinaryIO:
        """The file gets its name when the run ends well. Open the inputs first."""
        if os.path.realpath(path) in self._outputs and path != os.devnull:
            raise UsageError(f"{path}: it is given twice as an output")
        self._outputs.add(os.path.realpath(path))
        return self.enter_context(open_output(path, self.force, self.input_paths, binary))

    @property
    def input_paths(self) -> list[str]:
        return [*self._protected, *self._sources]

    @property
    def content_size(self) -> int | None:
        """About how many bytes the inputs have once decompressed. None where that is not known."""
        sizes = [source.content_size if isinstance(source, Input) else None for source in self._sources.values()]
        return None if None in sizes else sum(filter(None, sizes))

    def show_progress(self, label: str, shown: bool = True) -> None:
        """Follow the inputs that have been opened so far."""
        sizes = [source.size for source in self._sources.values() if source.size is not None]
        total = sum(sizes) if len(sizes) == len(self._sources) else None
        self.enter_context(
            progress(label, total, lambda: sum(source.position for source in list(self._sources.values())), shown)
        )
