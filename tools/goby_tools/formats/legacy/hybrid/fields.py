"""Puts the entries of a hybrid chunk together, a column at a time, from its lists and its templates."""

import numpy as np

from goby_py import limits
from goby_py.columns import strings
from goby_py.columns.batch import Batch
from goby_py.columns.column import Column
from goby_py.columns.packed import Texts, narrow
from goby_py.columns.selection import take
from goby_py.errors import InputError, UnsupportedError
from goby_py.kernels.arrays import Bools, Bytes, Int64s, offsets_of, owners_of, ranges, sum_rows
from goby_py.sequences.alignments import MATE_REVERSE, REVERSE
from goby_tools.formats.legacy.hybrid.links import ABSENT, Places, read_links, running, stated_or_stepped
from goby_tools.formats.legacy.hybrid.lists import Lists, unfold, within
from goby_tools.formats.messages import LeftOut

_AS_THEY_ARE = (
    *("query_length", "mapping_quality", "is_reverse", "indel_count", "mismatch_count", "target_span"),
    *("query_position", "fragment_index", "sample_index", "read_group_index", "score"),
)
_CYCLE_BIAS = 5


def rebuild(coded: bytes, templates: Batch, left_out: LeftOut) -> Batch:
    return _Entries(Lists(coded), templates, left_out).batch


class _Entries:
    def __init__(self, lists: Lists, templates: Batch, left_out: LeftOut) -> None:
        self._lists, self._layout, self._left_out = lists, templates.layout, left_out
        self._count, self._template_count = lists.size("query_index"), templates.count
        self._columns: dict[str, Column | None] = {}
        self._numbers: dict[str, Int64s] = {}
        """Of the entries' own fields, with zero where one is absent."""
        self._owners = self._templates_of_entries(templates)
        left_over = templates.replacing({"differences": None})
        if self._count > templates.count:
            left_over = take(left_over, self._owners)

        self._add_numbers(left_over)
        self._add_links(read_links(lists, left_over, self._numbers))
        self._add_differences()
        lengths = self._counts("quality counts", self._count)
        self._add_text("qualities", self._texts("qualities", lengths), lengths > 0)
        self._add_clips("left_clip")
        self._add_clips("right_clip")
        self.batch = left_over.replacing(self._columns)

    def _templates_of_entries(self, templates: Batch) -> Int64s:
        repeats = self._lists.take("repeats", templates.count)
        if self._lists.has_multiplicities:
            is_own = self._count == templates.count
            if not is_own and repeats.sum() > self._count:
                raise UnsupportedError("Goby added its multiplicities to the sizes of its templates, which loses both")
            self._add("multiplicity", repeats if is_own else np.ones(self._count, np.int64))
            repeats = np.ones_like(repeats) if is_own else repeats
        if repeats.sum() != self._count or repeats.min(initial=1) < 1:
            raise InputError(f"its templates do not make up its {self._count:,} entries")
        if self._count > templates.count:
            within(repeats * np.fromiter(map(len, templates.records()), np.int64), limits.CHUNK_BYTES, "templates")
        return owners_of(repeats)

    def _counts(self, name: str, size: int) -> Int64s:
        return within(self._lists.take(name, size), limits.COLUMN_ITEMS, name)

    def _bytes(self, name: str, size: int) -> Bytes:
        return self._lists.narrow(name, size).astype(np.uint8)

    def _texts(self, name: str, lengths: Int64s) -> Texts:
        return Texts(offsets_of(lengths), self._bytes(name, lengths.sum()))

    def _of_templates(self, name: str) -> Int64s:
        return self._lists.take(name, self._template_count)[self._owners]

    def _add(self, path: str, values: Int64s, present: Bools | None = None) -> None:
        values = self._numbers[path] = values if present is None else values * present
        self._columns[path] = Column(narrow(values, self._layout.by_path[path].dtype), present=present)

    def _add_text(self, path: str, texts: Texts, present: Bools | None = None) -> None:
        self._columns[path] = Column(texts.data, texts.bounds, present=present)

    def _add_numbers(self, left_over: Batch) -> None:
        self._add("query_index", self._lists.take("query_index", self._count))
        stated, targets, steps = stated_or_stepped(self._lists, left_over, np.arange(self._count))
        self._add("target_index", targets)
        self._add("position", running(steps, stated))
        for field in _AS_THEY_ARE:
            values = self._of_templates(field)
            self._add(field, values, values != ABSENT)
        flags, excess = self._of_templates("flag"), self._of_templates("query_span")
        self._add("flag", flags | REVERSE * self._numbers["is_reverse"], flags != ABSENT)
        self._add("query_span", self._numbers["target_span"] + unfold(excess), excess != ABSENT)

    def _add_links(self, links: dict[str, Places]) -> None:
        for link, places in links.items():
            self._columns[link] = Column(present=places.present)
            self._columns[f"{link}.coded_distance"] = None
            for name in ("target_index", "position", "fragment_index"):
                self._add(f"{link}.{name}", getattr(places, name), places.present)
        own, misses = self._numbers, self._lists.take("template_length", self._count)
        end = own["position"] + np.where(own["is_reverse"], own["target_span"], 1)
        mate_end = own["mate.position"] + np.where(own["flag"] & MATE_REVERSE, own["target_span"], 1)
        self._add("template_length", mate_end - end - unfold(misses), misses != ABSENT)

    def _difference_positions(self, count: int) -> Int64s:
        name = "difference positions"
        if not self._lists.has_domain_modelling:
            return self._lists.take(name, count)
        steps = self._lists.take(name, min(self._lists.size(name), 2 * count))
        restarts = steps == 0
        if (found := len(steps) - restarts.sum()) != count:
            raise InputError(f"list of {name}: expected {count:,} positions, found {found:,}")
        return running(steps - 1 + restarts, restarts)[~restarts]

    def _add_differences(self) -> None:
        """The lists have each template's differences once. `rows` picks them for the entries."""
        lists, of_templates = self._lists, self._counts("differences", self._template_count)
        total, counts = int(of_templates.sum()), of_templates[self._owners]
        quality_counts = self._counts("difference quality counts", counts.sum())
        rows, owners = ranges(offsets_of(of_templates)[self._owners], counts), owners_of(counts)
        self._columns["differences"] = Column(offsets=offsets_of(counts))

        positions = self._difference_positions(total)[rows]
        cycles = lists.take("cycles", total)[rows] - _CYCLE_BIAS
        from_end = self._numbers["query_length"][owners] - positions + cycles
        self._add("differences.position", positions)
        self._add("differences.cycle", np.where(self._numbers["is_reverse"][owners], from_end, positions - cycles))

        target_lengths, read_lengths = self._counts("target lengths", total), lists.take("read lengths", total)
        if lists.has_domain_modelling:
            read_lengths = target_lengths - unfold(read_lengths)
        widths = np.maximum(target_lengths, within(read_lengths, limits.COLUMN_ITEMS, "read lengths"))
        within(sum_rows(widths, offsets_of(of_templates))[self._owners], limits.COLUMN_ITEMS, "columns")
        columns, starts = lists.narrow("columns", widths.sum()), offsets_of(widths)[rows]
        for field, letters, lengths in (("target", columns >> 8, target_lengths), ("read", columns, read_lengths)):
            texts = strings.gather(letters.astype(np.uint8), starts, lengths[rows])
            self._add_text(f"differences.{field}_bases", texts)
        qualities = self._texts("difference qualities", quality_counts)
        self._add_text("differences.qualities", qualities, quality_counts > 0)

    def _add_clips(self, field: str) -> None:
        lengths = self._lists.take(f"{field} lengths", self._count)
        present = lengths != ABSENT
        lengths = within(lengths * present, limits.COLUMN_ITEMS, f"{field} lengths")
        bounds, letters = offsets_of(lengths), self._bytes(field, lengths.sum())
        by_depth = np.argsort(ranges(np.zeros_like(lengths), lengths), kind="stable")

        def add(path: str, stored: Bytes) -> None:
            data = np.empty_like(stored)
            data[by_depth] = stored
            self._add_text(path, Texts(bounds, data), present)

        add(field, letters)
        if (known := self._lists.size(name := f"{field}_qualities")) >= len(letters):
            add(name, self._bytes(name, len(letters)))
        elif known:
            self._left_out.add("qualities of soft clips that Goby stored without saying whose they are")
