"""Reads as FASTQ, or as the FASTA and .qual files that they came in: one for each mate."""

from collections.abc import Callable
from copy import copy

from goby_py.columns.batch import Batch
from goby_py.engine.decoding import BatchReader
from goby_py.errors import located
from goby_tools.files.decoded import DecodedChunks, Parts
from goby_tools.files.file import Folder
from goby_tools.files.names import mate_stems
from goby_tools.files.text import Text, TextSource, encoded
from goby_tools.formats.fastx.groups import group_prefixes
from goby_tools.formats.fastx.reads import ReadRenderer
from goby_tools.kinds import kind_of


class ReadSource(TextSource):
    def __init__(self, reader: BatchReader, decoded: DecodedChunks, modified: int | None) -> None:
        super().__init__(reader, decoded, modified)
        header = copy(reader.header.message)
        if not header.source.files:
            first = (reader.loader_at(entry)() for entry in self.entries[:1])
            kind_of(reader.header.schema).make_up_source(header, first)
        self._of_one_mate = list(dict.fromkeys(file.format for file in header.source.files))
        self._mates = len(group_prefixes(header.source)) or 1 + header.source.paired
        with located(reader.name):
            self._renderer = ReadRenderer(header, reader.header.schema, self._of_one_mate * self._mates, tidy=False)
        self.stated = self._renderer.files

    def files(self, stem: str) -> Folder:
        if len(stems := mate_stems(stem)) != self._mates:
            stems = [stem] if self._mates == 1 else [f"{stem}_{mate + 1}" for mate in range(self._mates)]
        names = [f"{own}.{format}" for own in stems for format in self._of_one_mate]
        return {name: Text(self, number) for number, name in enumerate(names)}

    def renderer(self) -> Callable[[Batch], Parts]:
        renderer, records = self._renderer, self.reader.index.records

        def render(batch: Batch) -> Parts:
            texts = renderer.render(batch)
            if batch.first_record + batch.count < records:  # A file that was appended to may have lacked its line end.
                texts = [text if bytes(text[-1:]) in b"\r\n" else bytes(text) + b"\n" for text in texts]
            return dict(enumerate(map(encoded, texts, renderer.files)))

        return render

    def stated_sizes(self, number: int) -> dict[int, int]:
        sizes = dict.fromkeys(range(len(self.entries)), 0)
        for chunk, entry in enumerate(self.entries if len(self._of_one_mate) == 1 else ()):
            tally = self.reader.index.tallies.get(entry.offset, ())
            if len(tally) == self._mates and bool(tally[number].marked) == (self._of_one_mate == ["fastq"]):
                sizes[chunk] = tally[number].size
        return sizes
