"""What one run of a command shares: its pool, its reference and its clean-up."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import BinaryIO

from goby_py.container.storage import FileStorage, open_storage
from goby_py.pipeline import Pipeline
from goby_py.reading import Reader
from goby_py.reference import Reference
from goby_tools.formats.input import PIPE, Input
from goby_tools.formats.output import open_output
from goby_tools.progress import progress


class Run(ExitStack):
    def __init__(
        self, threads: int | None = None, references: Sequence[str] | None = None, force: bool = False
    ) -> None:
        super().__init__()
        self.pipeline = self.enter_context(Pipeline(threads))
        self.force = force
        self._references = list(references or ())
        self._inputs = self._references[:]

    @cached_property
    def reference(self) -> Reference:
        return Reference(self._references)

    def open_input(self, path: str) -> Input:
        self._inputs.append(path)
        return self.enter_context(Input(path, self.pipeline))

    def open_archive(self, path: str) -> Reader:
        self._inputs.append(path)
        storage = FileStorage(sys.stdin.buffer, "standard input", owned=False) if path == PIPE else open_storage(path)
        self.callback(storage.close)
        return Reader(storage, self.reference, self.pipeline)

    def open_output(self, path: str, binary: bool = True) -> BinaryIO:
        """The file gets its name when the run ends well. Open the inputs first."""
        return self.enter_context(open_output(path, self.force, self._inputs, binary))

    def show_progress(self, label: str, sources: Sequence[Input | Reader], shown: bool = True) -> None:
        sizes = [source.size for source in sources if source.size is not None]
        total = sum(sizes) if len(sizes) == len(sources) else None
        self.enter_context(progress(label, total, lambda: sum(source.position for source in sources), shown))
