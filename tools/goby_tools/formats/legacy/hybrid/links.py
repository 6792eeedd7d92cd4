"""The places of a hybrid chunk's entries, and of the mates and spliced parts that they name."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from goby_py.columns.batch import Batch
from goby_py.errors import InputError
from goby_py.kernels.arrays import Bools, Int64s, offsets_of
from goby_tools.formats.legacy.columns import presence
from goby_tools.formats.legacy.hybrid.lists import LINKS, Lists, unfold

ABSENT = -1


class Places(NamedTuple):
    """One item for each entry."""

    present: Bools
    target_index: Int64s
    position: Int64s
    fragment_index: Int64s


def running(values: Int64s, restarts: Bools) -> Int64s:
    """Add up steps. Where `restarts` is set, the value is the total and not a step."""
    totals = offsets_of(values)
    return totals[1:] - totals[np.maximum.accumulate(np.where(restarts, np.arange(len(values)), 0))]


def stated_or_stepped(lists: Lists, left_over: Batch, rows: Int64s, link: str = "") -> tuple[Bools, Int64s, Int64s]:
    """Of these entries, or of their links: which have a place in the template; the targets; the positions or steps."""
    target, position = (f"{link}.{field}".lstrip(".") for field in ("target_index", "position"))
    stated = (presence(left_over, target) | presence(left_over, position))[rows]
    stated[:1] = True
    targets, positions, stepped = left_over.numbers(target)[rows], left_over.numbers(position)[rows], ~stated
    targets[stepped] = lists.take(f"{link} target steps".lstrip(), stepped.sum())
    positions[stepped] = lists.take(f"{link} position steps".lstrip(), stepped.sum())
    return stated, running(targets, stated), positions


def read_links(lists: Lists, left_over: Batch, fields: Mapping[str, Int64s]) -> dict[str, Places]:
    """`fields` has a value for each entry, which is zero where the field is absent."""
    count = left_over.count
    marks = np.stack([lists.take(f"{link} marks", count) == 1 for link in LINKS], axis=1)
    distances = np.full(marks.shape, ABSENT)
    if lists.has_domain_modelling:
        distances[marks] = lists.take("link distances", marks.sum())
    queries = fields["query_index"]
    by_query, ranks = np.argsort(queries, kind="stable"), np.empty(count, np.int64)
    ranks[by_query] = np.arange(count)
    links = {}
    for link, marked, distance in zip(LINKS, marks.T, distances.T, strict=True):
        places = links[link] = Places(marked.copy(), *np.zeros((3, count), np.int64))

        rows = np.flatnonzero(distance != ABSENT)
        wanted = ranks[rows] + unfold(distance[rows])
        others = by_query[wanted.clip(0, count - 1)]
        if ((ranks[others] != wanted) | (queries[others] != queries[rows])).any():
            raise InputError(f"list of link distances: a {link} link leads past the entries of its query")
        places.target_index[rows] = fields["target_index"][rows]
        places.position[rows] = fields["position"][others]
        places.fragment_index[rows] = fields["fragment_index"][others]

        rows = np.flatnonzero(marked & (distance == ABSENT))
        places.fragment_index[rows] = lists.take(f"{link} fragments", len(rows))
        stated, places.target_index[rows], steps = stated_or_stepped(lists, left_over, rows, link)
        is_reverse = fields["is_reverse"][rows] == 1
        for strand in (is_reverse, ~is_reverse):
            places.position[rows[strand]] = running(steps[strand], stated[strand])
    return links
