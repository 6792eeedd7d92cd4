"""When a file's plan is made, reviewed and replaced.

Which plan a chunk gets depends on its number alone, so the output is the same on any number of cores. A search runs
beside the chunks that follow its own, and its plan takes over late enough that few of them have to wait. The delay
grows with the file: a small one adapts soon, and a large one keeps many cores busy.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from goby_codecs.models.base import Model
from goby_codecs.planning.effort import EFFORTS
from goby_codecs.streams.encoder import FirstSearch, Planned, Split, follow, review, with_records
from goby_py.columns.loads import Load
from goby_py.parallel.jobs import Job, Portable
from goby_py.parallel.pipeline import Pipeline
from goby_py.plugins.codec import Encoded

# The chunks from one review to the next. At the longest, they take 32 workers about as long as a search takes.
SHORTEST_PERIOD, LONGEST_PERIOD = 16, 256
# A reviewed plan takes over this many chunks before the next review.
_LEAD = 8
EPOCH = 1024
"""A review sees only what has got worse. So each epoch starts a search from nothing, for the review at its middle."""


def _period_at(number: int) -> int:
    return min(max(1 << number.bit_length() >> 1, SHORTEST_PERIOD), LONGEST_PERIOD)


class PlanSchedule:
    """Turns each chunk into a job."""

    def __init__(
        self,
        pipeline: Pipeline,
        profile: str,
        finds_templates: bool,
        fixed: Mapping[int, Model] | None = None,
        is_portable: bool = False,
    ) -> None:
        """`fixed` has the models that are not to be searched for."""
        self._pipeline = pipeline
        self._search = FirstSearch(EFFORTS[profile], finds_templates, fixed or {})
        self._job: Callable[..., Job[Any]] = Portable if is_portable else partial
        self._chunks = 0

    def job(self, load: Load, split: Split, last: bool) -> Job[list[Encoded]]:
        """It waits for a plan that is due and not yet made."""
        number, self._chunks = self._chunks, self._chunks + 1
        if number == 0 and last:
            return self._job(self._search.encode_only_chunk, load, split)
        if number == 0:
            self._current, chunks = self._pipeline.later(self._job(self._search.plan, load, split))()
            return self._job(with_records, load, chunks)
        before, period = self._current, _period_at(number)
        if number > SHORTEST_PERIOD and number % period == period - _LEAD:
            self._current = self._reviewed() or self._under_review
        elif number % period == 0 and not last:
            self._start_review(number, load, split)
        announce = self._current.tables_id != before.tables_id
        return self._job(follow, load, split, self._current.plan, announce, number < SHORTEST_PERIOD)

    def _start_review(self, number: int, load: Load, split: Split) -> None:
        self._under_review: Planned = self._current
        if number % EPOCH == 0:
            self._fresh = self._pipeline.later(self._job(self._search.plan, load, split))
        elif number > EPOCH and number % EPOCH == EPOCH // 2:
            self._under_review = self._fresh()[0]
        self._reviewed = self._pipeline.later(self._job(review, load, split, self._under_review))
