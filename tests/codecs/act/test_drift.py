"""A chunk that is unlike the one that the plan was made on."""

import os
import random

from goby_codecs.streams.plan_search import PlanSearch
from goby_codecs.streams.schedule import SHORTEST_PERIOD
from support import bams

RECORDS = 400


def test_text_that_the_plan_never_saw_gets_zstd_and_no_search(gobypy, monkeypatch):
    rng, searched, search = random.Random(1), [], PlanSearch.search
    words = [bytes(rng.choices(b"klmnopqrstuvwxyz", k=100)) for _ in range(50)]
    usual = [bytes(rng.choices(b"abcdefg", k=rng.randrange(20, 40))) for _ in range(RECORDS)]
    unusual = [b"".join(rng.choices(words, k=5)) for _ in range(RECORDS)]

    def size(texts):
        bams.save("in.bam", bams.header() + b"".join(bams.record(tags=b"XXZ%s\0" % text) for text in texts))
        searched.clear()
        gobypy("compress", "in.bam", "--chunk-records", RECORDS, "-t", 1, "-f", "-o", "a.goby")
        gobypy("verify", "a.goby", "--against", "in.bam")
        return os.path.getsize("a.goby"), len(searched)

    monkeypatch.setattr(PlanSearch, "search", lambda *given: searched.append(given) or search(*given))
    (before, searches), (after, later_searches) = (
        size(usual * (SHORTEST_PERIOD + 1) + last) for last in (usual, unusual)
    )
    assert after - before < 5000 and later_searches == searches
