"""The streams of a chunk of a collection. Those of the other fields are as for any schema."""

import numpy as np

from goby_codecs.dna.codes import translate
from goby_codecs.dna.letters import Runs, paint
from goby_codecs.entropy.recipe_io import checked_offsets
from goby_codecs.genomes.pooled.resolve import resolve
from goby_codecs.genomes.pooled.sources import SCRIPT, Source, read_source
from goby_codecs.genomes.streams import LENGTHS, OTHER_GAPS, OTHER_LENGTHS, OTHER_LETTERS, OTHER_RUNS
from goby_codecs.streams.catalog import Catalog
from goby_codecs.streams.chunk_streams import ChunkStreams, Spec
from goby_codecs.streams.domains import COLLECTION
from goby_codecs.streams.ids import CHUNK, RECORDS, Form, counts_id, items_id
from goby_py import limits
from goby_py.columns.packed import Texts
from goby_py.columns.strings import copy_ranges, equal_rows, scatter
from goby_py.descriptors.layout import Layout
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import Bytes, Int64s, as_bytes, offsets_of
from goby_py.plugins.codec import Context, Part

LONGEST_BLANK = 42

_SYMBOL_LETTERS = as_bytes(b"ACGTacgt")


class CollectionCatalog(Catalog):
    domain = COLLECTION

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.bases = layout.by_path["bases"]
        self.specs[items_id(self.bases)] = self.specs[items_id(self.bases)]._replace(derive=_restore, offered=False)
        self.specs |= {
            LENGTHS: Spec("bases (lengths)", counts_id(self.bases)),
            OTHER_RUNS: Spec("bases (other letters)", CHUNK, Form.COUNTS),
            **dict.fromkeys((OTHER_LETTERS, OTHER_GAPS, OTHER_LENGTHS), Spec("bases (other letters)", OTHER_RUNS)),
            LONGEST_BLANK: Spec("bases (other letters)", CHUNK, offered=False),
            SCRIPT: Spec("bases (copies)", CHUNK, Form.STRINGS, offered=False),
        }

    def order(self, chunk: ChunkStreams) -> list[int]:
        order = self.order_with([("bases", [LENGTHS])])
        return [*order, OTHER_RUNS, OTHER_LETTERS, OTHER_GAPS, OTHER_LENGTHS, SCRIPT, LONGEST_BLANK]


def put_bases(chunk: ChunkStreams, others: Runs, longest_blank: int, script: bytes) -> None:
    chunk.put(LENGTHS, chunk.texts(items_id(chunk.catalog.layout.by_path["bases"])).lengths)
    if len(others.gaps):
        chunk.put(OTHER_RUNS, np.array([len(others.gaps)]))
        for stream, values in zip((OTHER_GAPS, OTHER_LENGTHS, OTHER_LETTERS), others, strict=True):
            chunk.put(stream, values)
    if longest_blank:
        chunk.put(LONGEST_BLANK, np.array([longest_blank]))
    chunk.put(SCRIPT, Texts.single(as_bytes(script)))


def text_positions(positions: Int64s, others: Runs, longest_blank: int, size: int) -> Int64s:
    """Return where letters are in the text, which lacks the longer runs of others. There are `size` letters."""
    starts = np.append(0, others.starts(size))
    before = offsets_of(np.append(0, others.lengths * (others.lengths > longest_blank)))
    run = np.searchsorted(starts, positions, "right") - 1
    return positions - np.minimum(before[run] + positions - starts[run], before[run + 1])


def _wanted(chunk: ChunkStreams, part: Part, bounds: Int64s) -> Int64s:
    """Return a row for each segment of the part's name: where the part starts and ends in the chunk's letters."""
    fields = chunk.catalog.layout.by_path
    table, name, start = counts_id(fields["bases"]), items_id(fields["name"]), items_id(fields["start"])
    names = chunk.align_texts(name, table)
    is_named = equal_rows(names, Texts.single(as_bytes(part.name)), np.zeros(names.rows, np.int64))
    starts = chunk.align(chunk.at_records(start), RECORDS, table)[:, None]
    ends = (np.array([part.start, part.end]) - starts).clip(0, np.diff(bounds)[:, None])
    return (ends + bounds[:-1, None])[is_named]


def _letters(source: Source, starts: Int64s, lengths: Int64s, context: Context) -> Bytes:
    symbols = resolve(source, starts, lengths, context)
    return symbols.copy() if source.has_letters else translate(symbols, _SYMBOL_LETTERS)


def _restore(chunk: ChunkStreams) -> Texts:
    bounds, context = checked_offsets(chunk.numbers(LENGTHS), limits.CHUNK_BYTES, "a segment's length"), chunk.context
    others = Runs(chunk.numbers(OTHER_GAPS), chunk.numbers(OTHER_LENGTHS), chunk.numbers(OTHER_LETTERS))
    source, size = read_source(chunk.texts(SCRIPT).data.data, context.earlier), int(bounds[-1])
    runs, longest_blank = others.starts(size), int(chunk.numbers(LONGEST_BLANK)[0])
    is_cut = others.lengths > longest_blank
    if source.script.size + others.lengths[is_cut].sum() != size:
        raise DamagedArchiveError("the bases and the other letters do not add up to the segments", "structure")
    if context.part is None:
        kept = _letters(source, np.zeros(1, np.int64), np.array([source.script.size]), context)
    else:
        starts, ends = text_positions(_wanted(chunk, context.part, bounds), others, longest_blank, size).T.copy()
        kept = np.zeros(source.script.size, np.uint8)
        scatter(kept, starts, Texts(offsets_of(ends - starts), _letters(source, starts, ends - starts, context)))
    letters = kept
    if is_cut.any():
        letters, starts = np.empty(size, np.uint8), np.append(0, (runs + others.lengths)[is_cut])
        lengths = np.append(runs[is_cut], size) - starts
        copy_ranges(letters, starts, kept, offsets_of(lengths)[:-1], lengths)
    paint(letters, runs, others.lengths, others.letters, 0)
    return Texts(bounds, letters)
