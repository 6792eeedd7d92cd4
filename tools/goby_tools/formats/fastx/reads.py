"""Reads from FASTQ, FASTA or CSFASTA with its .qual file; single, interleaved, or in several files in step."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from goby_py import limits
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.column import Column
from goby_py.columns.loads import Load
from goby_py.columns.packed import Texts
from goby_py.columns.strings import equal_rows, interleave, take
from goby_py.descriptors.schema import Schema
from goby_py.errors import DamagedArchiveError, InputError, UsageError
from goby_py.kernels.arrays import Bools, Buffer, Int64s, counting, first_true
from goby_py.parallel.pieces import Pieces
from goby_py.schemas.container_pb2 import Header, Source, TextFile
from goby_py.schemas.reads_pb2 import Read
from goby_tools.formats.base import Importer, KindRenderer, RenderRequest, WarnOnce, numbered
from goby_tools.formats.fastx.files import RecordFile, RecordText
from goby_tools.formats.fastx.groups import PAIR, choose_sides, group_prefixes, group_schema, side_prefixes
from goby_tools.formats.fastx.lines import FASTQ, FORMATS, LINE_FEED, QUAL, RETURN
from goby_tools.formats.fastx.pairing import first_unpaired
from goby_tools.formats.fastx.parsing import Fields
from goby_tools.formats.fastx.rendering import map_layouts, render, with_line_end, with_line_feeds
from goby_tools.formats.input import Input
from goby_tools.formats.request import ImportRequest

CONSTANT_QUALITY = 30
"""What FASTQ gets for qualities that were not stored."""

_SHAPES = [["fastq"], ["fasta"], ["fasta", "qual"]]


class ReadImporter(Importer):
    @classmethod
    def open(cls, request: ImportRequest) -> Self:
        sources, formats = zip(*request.sources, strict=True)
        sides = [file.side for file in request.before.source.files] if request.before else []
        return cls(sources, formats, request.reading.paired, request.reading.assumes_pairs, sides)

    def __init__(
        self, sources: Sequence[Input], formats: Sequence[str], paired: bool, assumes_pairs: bool, sides: Sequence[int]
    ) -> None:
        """With `assumes_pairs`, names that do not pair up are an error, unless there are just two files.

        `sides` are those of the archive that is appended to.
        """
        is_group = len(formats) > 2 and set(formats) == {"fastq"}
        self._assumes_pairs, paired = assumes_pairs or (is_group and not paired), paired or is_group
        self.schema = group_schema(len(formats) if is_group else 1)
        self._interleaved = paired and list(formats) in _SHAPES
        if not is_group and list(formats) not in _SHAPES + [shape * 2 for shape in _SHAPES if paired]:
            raise UsageError(
                f"expected one file of reads, or two with --paired, each FASTA perhaps followed by its .qual file, "
                f"or more FASTQ files in step; found {', '.join(formats)}"
            )
        self.files = [RecordFile(source, format) for source, format in zip(sources, formats, strict=True)]
        if is_group:
            if len(sides) != len(formats) or not all(sides):
                sides = choose_sides([source.start for source in sources])
            for file, side in zip(self.files, sides, strict=True):
                file.stated.side = side
        self._lead_parts = _parts_of_first(sources) if is_group else len(sources)
        self.header = Header(
            source=Source(format=formats[0], files=[file.stated for file in self.files], paired=paired)
        )

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        lead, step, first = self.files[0], 1 + self._interleaved, 0
        texts, group = [file.text for file in self.files], group_prefixes(self.header.source)
        parser = _ReadParser(texts, group, self._interleaved, self._assumes_pairs, WarnOnce())
        while run := lead.next_run(step * bounds.records, bounds.bytes // self._lead_parts):
            lines = lead.lines
            if run.rows % step:
                if (last := lead.next_run(1, bounds.bytes)) is None:
                    raise lead.text.fault(
                        run, run.rows - 1, lines, "this read has no mate: the file has an odd number of reads"
                    )
                run = Texts(
                    np.append(run.bounds, run.bounds[-1] + last.bounds[-1]), np.concatenate([run.data, last.data])
                )
            runs = [(run.bounds, lead.as_pieces(run), lines)]
            for file in self.files[1:]:
                other = file.next_run(run.rows, limits.CHUNK_BYTES)
                if other is None or other.rows < run.rows:
                    raise lead.text.fault(
                        run,
                        other.rows if other else 0,
                        lines,
                        f"{file.name} ends before this read: the files differ in length",
                    )
                runs.append((other.bounds, file.as_pieces(other), file.lines))
            yield partial(parser.parse, runs, first)
            first += run.rows // step
        for file in self.files[1:]:
            if extra := file.next_run(1, bounds.bytes):
                raise file.text.fault(
                    extra, 0, file.lines, f"{lead.name} ends before this read: the files differ in length"
                )
        self.digests = [file.digest for file in self.files]


def _parts_of_first(sources: Sequence[Input]) -> int:
    """Return about how many times larger all the files are than the first, which may hold just index reads."""
    line_sizes = [(len(source.start) + 1) / (source.start.count(b"\n") + 1) for source in sources]
    return round(sum(line_sizes) / line_sizes[0])


class _ReadParser(NamedTuple):
    files: list[RecordText]
    group: list[str]
    interleaved: bool
    assumes_pairs: bool
    warn: WarnOnce

    def parse(self, cut: list[tuple[Int64s, Pieces, int]], first: int) -> Batch:
        """For each file, `cut` has the records' bounds, their text and the lines before them."""
        runs = [(Texts(bounds, text.joined()), lines) for bounds, text, lines in cut]
        sides: list[dict[str, Texts]] = []
        for file, (run, lines) in zip(self.files, runs, strict=True):
            fields = file.parse(run, lines)
            if file.code != QUAL:
                sides.append({"name": fields.names, "bases": fields.bases, "layout": fields.layouts})
            elif (row := first_true(~equal_rows(fields.names, sides[-1]["name"], counting(run.rows)))) is not None:
                raise file.fault(run, row, lines, "the name differs from that of the read at the same place")
            else:
                sides[-1]["quality_layout"] = fields.layouts
            if file.code in (FASTQ, QUAL):
                sides[-1]["qualities"] = fields.qualities
        if self.interleaved:
            rows = [np.arange(side, runs[0][0].rows, 2) for side in (0, 1)]
            sides = [{name: take(texts, chosen) for name, texts in sides[0].items()} for chosen in rows]
        for number, side in enumerate(sides[1:], 1):
            other = self.files[number if self.group else len(self.files) // 2]
            self._check_pairs(sides[0]["name"], side["name"], other.name, *runs[0])
        count = sides[0]["name"].rows
        columns = {"query_index": Column(np.arange(first, first + count, dtype=np.uint64))}
        for prefix, side in zip(self.group or PAIR, sides, strict=False):
            columns |= {prefix[:-1]: Column()} if prefix else {}
            for name, texts in side.items():
                if not name.endswith("layout"):
                    columns[prefix + name] = Column(texts.data, texts.bounds)
                elif len(texts.data):
                    columns[prefix + name] = Column(texts.data, texts.bounds, present=texts.lengths > 0)
        return Batch(group_schema(len(sides)).layout, count, columns)

    def _check_pairs(self, firsts: Texts, seconds: Texts, file: str, run: Texts, lines: int) -> None:
        if (row := first_unpaired(firsts, seconds)) is None:
            return
        first, second = (names.item(row).decode(errors="replace") for names in (firsts, seconds))
        other = "the next read" if self.interleaved else f"that of {file}"
        cause = f"the names do not pair up: this read is {first!r}, and {other} is {second!r}"
        fault = self.files[0].fault(run, row * (1 + self.interleaved), lines, cause)
        if self.assumes_pairs and self.interleaved:
            raise InputError(f"{fault}: give both files of the pair, or --paired if this one is interleaved")
        if self.assumes_pairs and self.group:
            raise InputError(f"{fault}: give --paired if the files are in step all the same, or use append for lanes")
        self.warn(f"{fault}; they are stored as mates all the same")


class ReadRenderer(KindRenderer):
    """Gives one text per output. With fewer outputs than there are mates, the mates take turns."""

    has_whole_lines = True

    @classmethod
    def open(cls, request: RenderRequest) -> Self:
        return cls(request.header, request.schema, request.formats, request.tidy)

    def __init__(self, header: Header, schema: Schema, formats: Sequence[str], tidy: bool) -> None:
        stated = list(header.source.files)
        super().__init__(formats[0].upper(), schema, Read, unheld=("metadata",))
        self._formats, self._group = formats, group_prefixes(header.source)
        self._sides = 1 if list(formats) in _SHAPES else 2
        if self._group:
            self._own = group_schema(len(self._group)).layout
            if not self._own.by_path.keys() <= self._layout.by_path.keys():
                raise DamagedArchiveError("the schema lacks the fields of the files in step", "records")
            if len(formats) not in (1, len(self._group)) or set(formats) not in ({"fastq"}, {"fasta"}):
                raise UsageError(f"it holds {len(self._group)} files in step: give -o DIR/, -o for each, or one -o")
        elif list(formats) not in _SHAPES + [shape * 2 for shape in _SHAPES]:
            raise UsageError(f"reads cannot be written as {', '.join(formats)}")
        self._keeps_layouts = bool(stated) and (stated[0].format == "fastq") == (formats[0] == "fastq")
        self._tidy = tidy
        same_files = [file.format for file in stated] == list(formats)
        self.exact = same_files and not tidy and not header.dropped
        self.files = stated if self.exact else [TextFile(format=format) for format in formats]
        self._omits_qual = not tidy and set(formats) == {"fasta"} and any(file.format == "qual" for file in stated)

    def notes(self) -> list[str]:
        return super().notes() + ["it has qualities too: give another -o for the .qual file"] * self._omits_qual

    def render(self, batch: Batch) -> list[Buffer]:
        batch = self.conformed(batch)
        if self._group:
            return self._render_group(batch)
        mates = batch["mate"].present
        paired = np.ones(batch.count, np.bool_) if mates is None else mates
        if self._sides == 2:
            if (row := first_true(~paired)) is not None:
                raise InputError(f"record {batch.first_record + row + 1} has no mate, so give one output")
            half = self._formats[: len(self._formats) // 2]
            return [self._text(batch, prefix, format).data.data for prefix in PAIR for format in half]
        return [self._interleaved(batch, paired, format).data.data for format in self._formats]

    def _render_group(self, batch: Batch) -> list[Buffer]:
        for prefix in side_prefixes(len(self._group))[1:]:
            if (present := batch[prefix[:-1]].present) is not None and (row := first_true(~present)) is not None:
                raise InputError(f"record {batch.first_record + row + 1} has no {prefix[:-1]}, so write it as JSON")
        texts = [self._text(batch, prefix, self._formats[0]) for prefix in self._group]
        if len(self._formats) == 1:
            places = counting(batch.count) * len(texts)
            texts = [interleave(len(texts) * batch.count, [(places + at, text) for at, text in enumerate(texts)])]
        return [text.data.data for text in texts]

    def _interleaved(self, batch: Batch, paired: Bools, format: str) -> Texts:
        firsts = self._text(batch, "", format)
        if not paired.any():
            return firsts
        places, rows = counting(batch.count) * 2, np.flatnonzero(paired)
        seconds = self._text(batch, "mate.", format)
        return interleave(2 * batch.count, [(places, firsts), (places[rows] + 1, take(seconds, rows))])

    def _text(self, batch: Batch, prefix: str, format: str) -> Texts:
        names, bases, qualities = (Texts.of(batch[prefix + name]) for name in ("name", "bases", "qualities"))
        nothing = Texts.empty(batch.count)
        if (named := batch[prefix + "name"].present) is not None:
            names = _filled(names, named, numbered(batch.first_record + np.arange(batch.count)))
        if (scored := batch[prefix + "qualities"].present) is not None and format != "fasta":
            qualities = _filled(
                qualities, scored, Texts(bases.bounds, np.full(len(bases.data), CONSTANT_QUALITY, np.uint8))
            )
        if format == "fastq" and (row := first_true(qualities.lengths != bases.lengths)) is not None:
            raise InputError(
                f"record {batch.first_record + row + 1} does not fit FASTQ: bases and qualities differ in length"
            )
        layouts = (
            Texts.of(batch[prefix + ("quality_layout" if format == "qual" else "layout")])
            if self._keeps_layouts
            else nothing
        )
        if self._tidy:
            layouts = map_layouts(layouts, with_line_feeds)
        elif not self.exact:
            layouts = map_layouts(layouts, with_line_end)
        text = render(Fields(names, nothing, bases, qualities, layouts), FORMATS[format], batch.first_record)
        # Only a file's last record may lack a line end. After an append, such a record needs one.
        if (
            self.exact
            and len(layouts.data)
            and not np.isin(text.data[text.bounds[1:-1] - 1], (LINE_FEED, RETURN)).all()
        ):
            layouts = map_layouts(layouts, with_line_end)
            return render(Fields(names, nothing, bases, qualities, layouts), FORMATS[format], batch.first_record)
        return text


def _filled(texts: Texts, present: Bools, others: Texts) -> Texts:
    kept, missing = np.flatnonzero(present), np.flatnonzero(~present)
    return (
        interleave(texts.rows, [(kept, take(texts, kept)), (missing, take(others, missing))]) if len(kept) else others
    )
