"""The streams of a chunk of alignments, and the order in which they predict one another."""

from collections.abc import Callable, Collection
from functools import partial

from goby_codecs.act.alignments import bases, calls, cigar, edits, mates, placement, streams, tags, variations
from goby_codecs.models.sources import PER_BASE
from goby_codecs.streams.catalog import Catalog
from goby_codecs.streams.chunk_streams import ChunkStreams, Spec
from goby_codecs.streams.domains import ALIGNMENTS
from goby_codecs.streams.ids import CHUNK, RECORDS, Form, counts_id, items_id
from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Stream, Texts, keep_rows
from goby_py.descriptors.layout import Field, Layout
from goby_py.errors import DamagedArchiveError
from goby_py.kernels.arrays import made_by_ones, ones
from goby_py.sequences.variations import PATHS as VARIATION_PATHS


def is_regular(batch: Batch) -> bool:
    """Whether the domain can code these records. It can code any that came from BAM."""
    if batch.offsets("cigar")[-1]:
        kinds, lengths = batch["cigar.kind"], batch["cigar.length"]
        if kinds.present is not None or lengths.present is not None:
            return False
        if (batch.numbers("cigar.kind") >> 4).any() or batch.numbers("cigar.length").max() > cigar.LONGEST_OPERATION:
            return False
    return tags.are_regular(batch)


def _bases_present(chunk: ChunkStreams) -> Stream:
    if streams.has_variations(chunk):
        return Texts.empty(chunk.rows(streams.counts_of_field(chunk, "bases")))
    restored, present = chunk.memo(bases.restore), chunk.numbers(streams.counts_of_field(chunk, "bases"))
    if made_by_ones(present):
        return restored
    if present.max(initial=0) > 1 or restored.lengths[present == 0].any():
        raise DamagedArchiveError("a record has a read length, and no bases", "structure")
    return keep_rows(restored, present > 0)


def _run_part(kind: int, part: str, chunk: ChunkStreams) -> Stream:
    return getattr(chunk.memo(bases.spelled_runs, kind), part)


def _reference_tags(chunk: ChunkStreams) -> Texts | None:
    """Return each record's MD tag, or else its cs tag in that form."""
    if (md := tags.text_by_record(chunk, b"MD")) is None and (cs := tags.text_by_record(chunk, b"cs")) is not None:
        return calls.as_md(cs)
    return md


def _derived(derive: Callable[[ChunkStreams], Stream], form: Form = Form.NUMBERS, table: int = RECORDS) -> Spec:
    return Spec("", table, form, derive)


class AlignmentCatalog(Catalog):
    domain = ALIGNMENTS

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        by_path = layout.by_path
        operations = counts_id(by_path["cigar"])
        for stream, derive in (
            (items_id(by_path["cigar.length"]), cigar.restore_lengths),
            (items_id(by_path["bases"]), _bases_present),
            (counts_id(by_path["tags"]), tags.tag_counts),
        ):
            self.specs[stream] = self.specs[stream]._replace(derive=derive, offered=False)
        self.specs |= {
            streams.LINKS: Spec("(links)", RECORDS, Form.LINKS),
            streams.IS_LINKED: _derived(mates.is_linked),
            streams.IS_REVERSE: _derived(streams.is_reverse, Form.SWITCH),
            streams.IS_LAST_READ: _derived(mates.is_last_read),
            streams.HAS_MATE: _derived(mates.has_mate),
            streams.READ_LENGTHS: Spec("bases (lengths)", RECORDS),
            streams.OPERATION_LENGTHS: Spec("cigar.length", operations),
            streams.REFERENCE_SPAN: _derived(partial(cigar.total, "spans")),
            streams.MATE_REFERENCE: _derived(mates.mate_reference),
            streams.MATE_POSITION: _derived(mates.mate_position),
            streams.OUTER_LENGTH: _derived(partial(mates.template_length, False)),
            streams.FIVE_PRIME_LENGTH: _derived(partial(mates.template_length, True)),
            streams.MATE_QUALITY: _derived(mates.mate_quality),
            streams.MATE_CIGAR: _derived(mates.mate_cigar, Form.STRINGS),
            streams.DELETION_REACH: Spec("bases (rebuilt reference)", CHUNK, features=PER_BASE),
            streams.WINDOW: Spec("bases (rebuilt reference)", CHUNK, Form.STRINGS),
            streams.SITES: Spec("bases (variable sites)", CHUNK, Form.COUNTS),
            streams.SITE_GAPS: Spec("bases (variable sites)", streams.SITES),
            streams.VISITS: _derived(bases.visits, Form.COUNTS),
            streams.VISITED_SITES: _derived(bases.visited_sites, table=streams.VISITS),
            streams.VISITED_BASES: _derived(bases.visited_bases, table=streams.VISITS),
            streams.ALLELES: Spec("bases (variable sites)", streams.VISITS),
            streams.SUBSTITUTIONS: Spec("bases (substitutions)", RECORDS, Form.COUNTS),
            streams.SUBSTITUTION_GAPS: Spec("bases (substitutions)", streams.SUBSTITUTIONS),
            streams.REPLACED_BASES: _derived(bases.replaced_bases, table=streams.SUBSTITUTIONS),
            streams.SUBSTITUTES: Spec("bases (substitutions)", streams.SUBSTITUTIONS),
            streams.BASE_CALLS: _derived(edits.base_calls, Form.STRINGS),
            streams.BASE_STATES: _derived(edits.base_states, Form.STRINGS),
            streams.MD: _derived(edits.md, Form.STRINGS),
            streams.LOWER_CASE_MD: _derived(edits.lower_case_md, Form.STRINGS),
            streams.MISMATCHES: _derived(edits.mismatch_counts),
            streams.EDIT_DISTANCE: _derived(edits.edit_distance),
            streams.ALIGNED_LENGTH: _derived(partial(cigar.total, "aligned")),
            streams.GAP_OPENS: _derived(partial(cigar.total, "gap_opens")),
            streams.GAP_LENGTH: _derived(partial(cigar.total, "gap_lengths")),
            streams.MISMATCH_QUALITY: _derived(edits.mismatch_quality),
            streams.HAS_VARIATIONS: Spec("variations", CHUNK),
            streams.SCORED_BASES: _derived(variations.scored_bases),
            streams.VARIATION_QUALITIES: Spec("variations.qualities", RECORDS, Form.STRINGS, offered=False),
            streams.TAG_LAYOUTS: Spec("tags (layouts)", RECORDS, Form.STRINGS),
        }
        for stream, derive, form in (
            (streams.DIFFERENCES, calls.differences, Form.STRINGS),
            (streams.DIVERGENCE, calls.divergence, Form.NUMBERS),
            (streams.METHYLATION, calls.methylation, Form.STRINGS),
        ):
            self.specs[stream] = _derived(derive, form)._replace(features=PER_BASE)
        for kind, ((counts, lengths, letters), name) in enumerate(
            zip(bases.SPELLED, ("inserted", "clipped", "unaligned"), strict=True)
        ):
            self.specs[counts] = _derived(partial(_run_part, kind, "counts"), Form.COUNTS)._replace(offered=False)
            self.specs[lengths] = _derived(partial(_run_part, kind, "lengths"), table=counts)
            self.specs[letters] = Spec(f"bases ({name})", counts, Form.STRINGS, offered=False)
        for table in (counts_id(by_path["tags"]), operations):
            del self.specs[self.templates.pop(table)]

    def spec(self, stream: int) -> Spec:
        return (stream >= tags.FIRST_TAG_ID and tags.spec_of(stream)) or super().spec(stream)

    def fill(self, batch: Batch, chunk: ChunkStreams) -> None:
        reads, own = Texts.of(batch["bases"]), tags.PATHS
        if found := variations.as_reads(batch):
            reads, own = found[0], own + VARIATION_PATHS
            chunk.put(streams.HAS_VARIATIONS, ones(1))
            chunk.put(streams.VARIATION_QUALITIES, found[1])
        self.fill_fields(batch, chunk, [field for field in self.layout.fields if field.path not in own])
        chunk.put(streams.LINKS, mates.find_links(batch))
        chunk.put(streams.READ_LENGTHS, reads.lengths)
        chunk.put(streams.OPERATION_LENGTHS, cigar.stored_lengths(chunk))
        tags.put_tags(chunk, batch)
        md = partial(_reference_tags, chunk)
        placement.cover_spelled_deletions(chunk, md)
        bases.put_bases(chunk, reads, md)

    def order(self, chunk: ChunkStreams) -> list[int]:
        def fields(*paths: str) -> list[int]:
            return self.field_order([self.layout.by_path[path] for path in paths])

        def presence(*paths: str) -> list[int]:
            return [counts_id(self.layout.by_path[path]) for path in paths]

        def if_tagged(stream: int, kind: int, *names: bytes) -> list[int]:
            return [stream] * all(tags.has_tag(chunk, name, kind) for name in names)

        order = [
            *(streams.HAS_VARIATIONS, streams.DELETION_REACH, streams.LINKS, streams.IS_LINKED),
            *(*fields("flag"), streams.IS_REVERSE, streams.IS_LAST_READ, streams.HAS_MATE),
            *fields("reference_index", "position", "mapping_quality"),
            *(*presence("bases"), streams.READ_LENGTHS),
            *(*presence("cigar"), *fields("cigar.kind"), *presence("cigar.length")),
            *(streams.OPERATION_LENGTHS, streams.REFERENCE_SPAN, streams.ALIGNED_LENGTH),
            *(*presence("mate"), streams.MATE_REFERENCE, *fields("mate.reference_index")),
            *(streams.MATE_POSITION, *fields("mate.position")),
            *(streams.OUTER_LENGTH, streams.FIVE_PRIME_LENGTH, *fields("template_length")),
            *(streams.WINDOW, streams.SITES, streams.SITE_GAPS),
            *(streams.VISITS, streams.VISITED_BASES, streams.VISITED_SITES, streams.ALLELES),
            *(streams.SUBSTITUTIONS, streams.SUBSTITUTION_GAPS, streams.REPLACED_BASES, streams.SUBSTITUTES),
            *(stream for group in bases.SPELLED for stream in group),
            *(streams.GAP_OPENS, streams.GAP_LENGTH, streams.MISMATCHES, streams.EDIT_DISTANCE),
            *(streams.TAG_LAYOUTS, streams.BASE_CALLS, streams.BASE_STATES),
            *(streams.MATE_CIGAR, streams.MD, streams.LOWER_CASE_MD),
            *if_tagged(streams.DIFFERENCES, tags.TEXT, b"cs"),
            *if_tagged(streams.METHYLATION, tags.TEXT, b"XM", b"XG"),
            *(*tags.streams_of(chunk, tags.TEXT), *fields("qualities")),
            *(streams.SCORED_BASES, streams.VARIATION_QUALITIES),
            *(streams.MATE_QUALITY, streams.MISMATCH_QUALITY, *if_tagged(streams.DIVERGENCE, tags.REAL, b"de")),
            *tags.streams_of(chunk, tags.INTEGER, tags.REAL, tags.WIDE_REAL, tags.INTEGERS, tags.REALS),
            *tags.streams_of(chunk, tags.BYTES, tags.WORDS),
        ]
        return list(dict.fromkeys(order + super().order(chunk)))

    def columns(self, chunk: ChunkStreams, fields: Collection[Field]) -> dict[str, Column]:
        found = super().columns(chunk, [field for field in fields if field.path not in tags.PATHS])
        if streams.has_variations(chunk) and any(field.path == "variations" for field in fields):
            found |= variations.columns(chunk)
        wanted = {field.path for field in fields}.intersection(tags.PATHS)
        return found | tags.columns(chunk, wanted) if wanted else found
