"""What one run of a command shares: its pool, its reference and its clean-up."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property
from typing import Any, BinaryIO, TypeVar

from goby_py.engine.archive_reference import open_reference
from goby_py.engine.decoding import BatchReader
from goby_py.errors import UsageError
from goby_py.io.opening import open_storage
from goby_py.io.storage import FileStorage, Storage, is_url
from goby_py.parallel.cores import usable_cores
from goby_py.parallel.pipeline import Pipeline
from goby_py.plugins.codec import Resources
from goby_py.sequences.reference import Reference
from goby_tools import flag_use
from goby_tools.compilers import BESIDE
from goby_tools.formats.input import PIPE, Input, is_pipe, is_read_once, open_source
from goby_tools.formats.output import open_output, output_descriptor
from goby_tools.formats.served_pipes import served_inputs, served_outputs
from goby_tools.progress import progress

Made = TypeVar("Made")


class Run(ExitStack):
    def __init__(
        self,
        threads: int | None = None,
        reference: Sequence[str] = (),
        force: bool = False,
        memory: int | None = None,
        tmp_dir: str | None = None,
        reads: str | None = None,
        processes: bool = False,
    ) -> None:
        super().__init__()
        if tmp_dir is not None and not os.path.isdir(tmp_dir):
            raise UsageError(f"{tmp_dir}: --tmp-dir needs a folder that exists")
        if tmp_dir is not None:
            self.callback(setattr, tempfile, "tempdir", tempfile.tempdir)
            tempfile.tempdir = os.path.abspath(tmp_dir)
        self.pipeline = self.enter_context(Pipeline(usable_cores(memory) if threads is None else threads, processes))
        self.resources = Resources(self.pipeline, memory or Resources.memory, tmp_dir)
        BESIDE.cores = self.pipeline.threads
        self.force, self.processes = force, processes
        self.decodes = True
        """False where archives are only described."""
        self.offers_reference = False
        """Whether alignments and genomes that are read are to be stored against the reference."""
        self._served: dict[str, BinaryIO] = {}
        self.references = list(reference)
        self._sources: dict[str, Input | BatchReader] = {}
        self._protected = list(reference)
        self._outputs: set[str] = set()
        self.opened: dict[str, BinaryIO] = {}
        """By path: the outputs that `open_output` has given."""
        self._made: dict[object, Any] = {}
        self.reads_path = reads
        if reads is not None:
            self.protect(reads)

    def protect(self, path: str) -> None:
        """Refuse this file as an output."""
        self._protected.append(path)

    def once(self, make: Callable[["Run"], Made]) -> Made:
        """Return `make(self)`, which is called only the first time."""
        if make not in self._made:
            self._made[make] = make(self)
        return self._made[make]

    @cached_property
    def reference(self) -> Reference:
        return open_reference(self.references)

    def serve(self, paths: Sequence[str]) -> None:
        """Name inputs that are read side by side. One program may write them all, in any order."""
        pipes = [path for path in dict.fromkeys(paths) if path not in self._served and is_pipe(path)]
        if len(pipes) > 1:
            files = self.enter_context(served_inputs(list(map(open_source, pipes))))
            self._served.update(zip(pipes, files, strict=True))

    def open_input(self, path: str) -> Input:
        self._sources[path] = source = self.enter_context(Input(path, self.pipeline, self._served.get(path)))
        return source

    def open_storage(self, path: str) -> Storage:
        if is_url(path) or not is_read_once(path):
            return open_storage(path)
        file = self._served.get(path) or self.enter_context(open_source(path))
        return FileStorage(file, "standard input" if path == PIPE else path, owned=False)

    def open_archive(self, path: str) -> BatchReader:
        storage = self.open_storage(path)
        self.callback(storage.close)
        self._sources[path] = reader = BatchReader(storage, self.reference, self.pipeline)
        reader.checks_digests = True
        reader.work_within(self.resources.memory)
        header = reader.header.message
        has_variations = reader.kind.is_tier2(header) or header.source.format == "entries"
        needs_reference = header.references or header.variation_references or has_variations
        flag_use.use("--reference", when=needs_reference and self.decodes)
        return reader

    def open_output(self, path: str, binary: bool = True) -> BinaryIO:
        """The file appears under its name only if the run succeeds. Open the inputs first."""
        self.opened[path] = self.enter_context(self._output(path, binary))
        return self.opened[path]

    @contextmanager
    def open_outputs(self, paths: Sequence[str], binary: bool = True) -> Iterator[list[BinaryIO]]:
        """Open outputs that are written side by side. One program may read them all, in any order."""
        pipes = [path for path in paths if is_pipe(path, 1)]
        outputs = [self._output(path, binary) for path in pipes] if len(pipes) > 1 else []
        with served_outputs(outputs) as served:
            by_path = dict(zip(pipes, served, strict=False))
            yield [by_path.get(path) or self.open_output(path, binary) for path in paths]

    def _output(self, path: str, binary: bool) -> AbstractContextManager[BinaryIO]:
        descriptor = output_descriptor(path)
        place = os.path.realpath(path if descriptor is None else f"/dev/fd/{descriptor}")
        if place in self._outputs and place != os.devnull:
            raise UsageError(f"{path}: it is given twice as an output")
        self._outputs.add(place)
        flag_use.use("--force")
        return open_output(path, self.force, self.input_paths, binary)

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
