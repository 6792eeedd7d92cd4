"""What reads and genomes share: files of text, in the encoding that they had."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

from goby_py.columns.batch import Batch
from goby_py.kernels.arrays import Buffer, Bytes, as_bytes
from goby_py.schemas.container_pb2 import TextFile
from goby_tools.files.file import File, Layout
from goby_tools.files.source import Source
from goby_tools.formats.output import PLAIN
from goby_tools.operations.export.destination import prepare


def encoded(text: Buffer, stated: TextFile) -> Bytes:
    return as_bytes(prepare(text, stated, PLAIN).content)


class TextSource(Source):
    stated: Sequence[TextFile]

    @abstractmethod
    def stated_sizes(self, number: int) -> dict[int, int]:
        """Return, for each chunk that has text of this file, the size that the index gives it, or else zero."""

    def measurer(self) -> Callable[[Batch], dict[str, int]]:
        render = self.renderer()
        return lambda batch: {str(number): len(part) for number, part in render(batch).items()}


class Text(File):
    source: TextSource

    def lay_out(self) -> Layout:
        source, stated = self.source, self.source.stated[self._number]
        sizes = source.stated_sizes(self._number)
        untold = [chunk for chunk, size in sizes.items() if not size or stated.encoding]
        for chunk, found in source.scanned("text", untold, source.measurer).items():
            sizes[chunk] = found.get(str(self._number), 0)
        head = encoded("\ufeff".encode() * stated.byte_order_mark + stated.preamble, stated)
        return Layout(head.tobytes(), list(sizes), list(sizes.values()))
