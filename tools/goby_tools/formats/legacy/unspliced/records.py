"""The fields of the records, and which entries are ordinary enough."""

from collections.abc import Mapping, Sequence

import numpy as np

from goby_py import limits
from goby_py.columns import strings
from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts, narrow
from goby_py.columns.selection import take
from goby_py.descriptors.schema import Schema
from goby_py.kernels.arrays import Bools, Int64s, as_bytes, counts_of, offsets_of, owners_of
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.legacy_alignments_pb2 import EntriesHeader
from goby_py.sequences.alignments import REVERSE
from goby_tools.alignments.edits import LONGEST_OPERATION
from goby_tools.formats.legacy.columns import presence
from goby_tools.formats.legacy.entries_to_records import NO_PLACE, UNKNOWN_MAPPING_QUALITY
from goby_tools.formats.legacy.headers import target_count
from goby_tools.formats.legacy.reads import LARGEST_NUMBER
from goby_tools.formats.legacy.splices import spliced_rows
from goby_tools.formats.legacy.unspliced.paths import Paths, trace
from goby_tools.formats.legacy.unspliced.tags import parse_tags, tag_columns, unstated
from goby_tools.formats.messages import LeftOut

_LONGEST_NAME = 254
_LONGEST_READ = min(limits.RECORD_BYTES, LONGEST_OPERATION)


class _ByIndex:
    """Names that a header gives to indices."""

    def __init__(self, names: Mapping[int, bytes]) -> None:
        self._indices = np.array([-1, *sorted(names)])
        listed = [names.get(index, b"") for index in self._indices.tolist()]
        self._names = Texts(offsets_of(np.array(list(map(len, listed)))), as_bytes(b"".join(listed)))

    def find(self, indices: Int64s) -> Texts:
        """An index that has no name gets an empty one."""
        rows = np.searchsorted(self._indices, indices, "right") - 1
        return strings.take(self._names, rows * (self._indices[rows] == indices))


class UnsplicedRecords:
    def __init__(self, header: EntriesHeader, left_out: LeftOut) -> None:
        self._left_out = left_out
        self._layout = Schema.of(Alignment).layout
        self._targets = target_count(header)
        self._query_length = header.query_length
        self._groups = _ByIndex({group.index: group.id for group in header.read_groups})
        self._names = _ByIndex({item.index: item.name for item in header.query_names.items})

    def convert(self, entries: Batch) -> tuple[Bools, Sequence[bytes]]:
        """Return which entries were made into records, and those records."""
        usable = ~spliced_rows(entries)
        columns = self._places(entries, usable) | self._name(entries, usable)

        lengths = entries.numbers("query_length")
        lengths = np.where(lengths, lengths, self._query_length)
        starts = entries.numbers("query_position") - Texts.of(entries["left_clip"]).lengths
        ends = entries.numbers("query_position") + entries.numbers("query_span")
        ends += Texts.of(entries["right_clip"]).lengths
        whole = Texts.of(entries["qualities"])
        is_whole = whole.lengths > 0
        usable &= (starts >= 0) & (ends <= lengths) & (lengths > 0) & (lengths <= _LONGEST_READ)
        usable &= ~is_whole | (whole.lengths == lengths) & (starts < ends)
        is_whole &= usable
        qualities = strings.gather(whole.data, whole.bounds[:-1] + starts * is_whole, (ends - starts) * is_whole)
        columns["qualities"] = Column(qualities.data, qualities.bounds, present=is_whole)

        paths = trace(entries, starts, lengths - ends, usable)
        columns |= self._paths(paths, is_whole) | self._tags(entries, paths, usable)
        self._left_out.update(field for field in NO_PLACE if (presence(entries, field) & usable).any())
        if (entries.numbers("multiplicity")[usable] > 1).any():
            self._left_out.add("multiplicity")
        records = Batch(self._layout, entries.count, columns)
        return usable, (records if usable.all() else take(records, np.flatnonzero(usable))).records()

    def _numbers(self, numbers: Mapping[str, Int64s]) -> dict[str, Column]:
        return {path: Column(narrow(values, self._layout.by_path[path].dtype)) for path, values in numbers.items()}

    def _places(self, entries: Batch, usable: Bools) -> dict[str, Column]:
        """This and the methods below clear `usable` for the entries that they cannot convert."""
        numbers, has_mate = entries.numbers, presence(entries, "mate")
        quality = np.where(presence(entries, "mapping_quality"), numbers("mapping_quality"), UNKNOWN_MAPPING_QUALITY)
        usable &= (numbers("flag") >> 16 == 0) & (quality >= 0) & (quality <= UNKNOWN_MAPPING_QUALITY)
        usable &= np.maximum(numbers("target_index"), numbers("mate.target_index")) < self._targets
        usable &= np.maximum(numbers("position") + numbers("target_span"), numbers("mate.position")) < LARGEST_NUMBER
        usable &= numbers("target_span") <= LONGEST_OPERATION
        return {"mate": Column()} | self._numbers(
            {
                "query_index": numbers("query_index"),
                "flag": numbers("flag") & ~REVERSE | REVERSE * numbers("is_reverse"),
                "reference_index": numbers("target_index"),
                "position": numbers("position"),
                "mapping_quality": quality,
                "mate.reference_index": np.where(has_mate, numbers("mate.target_index"), -1),
                "mate.position": np.where(has_mate, numbers("mate.position"), -1),
                "template_length": numbers("template_length"),
            }
        )

    def _name(self, entries: Batch, usable: Bools) -> dict[str, Column]:
        own, rows = Texts.of(entries["name"]), np.arange(entries.count)
        both = strings.concatenate(own, self._names.find(entries.numbers("query_index")))
        names = strings.take(both, np.where(own.lengths, rows, rows + entries.count))
        usable &= (names.lengths <= _LONGEST_NAME) & ~_has_nul(names)
        return {"name": Column(names.data, names.bounds, present=names.lengths > 0)}

    def _paths(self, paths: Paths, has_qualities: Bools) -> dict[str, Column]:
        operations, variations = paths.cigar_offsets[-1], paths.variation_offsets[-1]
        bounds = paths.bases.bounds[: variations + 1]
        is_scored = paths.is_scored[:variations] & ~has_qualities.repeat(counts_of(paths.variation_offsets))
        scores = strings.gather(paths.scores, bounds[:-1], counts_of(bounds) * is_scored)
        return {
            "cigar": Column(offsets=paths.cigar_offsets),
            "variations": Column(offsets=paths.variation_offsets),
            "variations.bases": Column(paths.bases.data[: bounds[-1]], bounds),
            "variations.qualities": Column(scores.data, scores.bounds, present=is_scored),
        } | self._numbers(
            {
                "cigar.kind": paths.kinds[:operations],
                "cigar.length": paths.lengths[:operations],
                "variations.read_offset": paths.read_offsets[:variations],
            }
        )

    def _tags(self, entries: Batch, paths: Paths, usable: Bools) -> dict[str, Column]:
        stated = parse_tags(owners_of(counts_of(entries.offsets("tags"))), Texts.of(entries["tags"]))
        usable[stated.owners[stated.types == 0]] = False
        scores, has_score = np.asarray(entries["score"].values), presence(entries, "score")
        with np.errstate(invalid="ignore"):
            integers = scores.astype(np.int64)
            usable &= ~has_score | (integers == scores) & (integers.clip(-LARGEST_NUMBER, LARGEST_NUMBER) == integers)
        groups, has_group = (
            self._groups.find(entries.numbers("read_group_index")),
            presence(entries, "read_group_index"),
        )
        usable &= ~has_group | (groups.lengths > 0) & ~_has_nul(groups)
        ambiguity = entries.numbers("ambiguity")
        derived = [
            unstated(stated, b"AS", has_score, integers),
            unstated(stated, b"IH", ambiguity > 1, ambiguity),
            unstated(stated, b"MD", paths.has_md, paths.md),
            unstated(stated, b"RG", has_group, groups),
        ]
        return tag_columns(entries.count, [stated, *derived])


def _has_nul(texts: Texts) -> Bools:
    return counts_of(np.searchsorted(np.flatnonzero(texts.data == 0), texts.bounds)) > 0
