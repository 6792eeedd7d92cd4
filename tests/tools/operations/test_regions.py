import random
from concurrent.futures import ThreadPoolExecutor

import pysam
import pytest

import goby_py
from goby_py.engine.decoding import BatchReader
from goby_py.engine.loading import Stored
from goby_py.engine.regions import Regions
from goby_py.io.opening import open_storage
from goby_py.kinds.regions import Region
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.reference import Reference
from support import sorted_sample
from support.commands import SAMPLE, SAMPLE_REFERENCE, corpus, program
from support.sorted_sample import FAR


@pytest.fixture(scope="module")
def hard(tmp_path_factory):
    return sorted_sample.make(tmp_path_factory.mktemp("regions"))


@pytest.fixture
def decoded(monkeypatch):
    """The offsets of the chunks that have been decoded."""
    offsets, decode = [], Stored.decode
    monkeypatch.setattr(Stored, "decode", lambda self, *a: offsets.append(self.chunk.offset) or decode(self, *a))
    return offsets


# A thousand in all. The deepest files get the fewest, since each of their regions holds thousands of reads.
REGION_COUNTS = {
    "wgs-hiseqx.bam": 300,
    "scrna-nextseq.bam": 100,
    "cdna-nanopore.bam": 180,
    "deep-chrm.bam": 20,
    "goby-paper/UANMNXR.sam.gz": 200,
    "goby-paper/HZFWPTI.sam.gz": 200,
}


@pytest.mark.parametrize("name", REGION_COUNTS)
def test_random_regions_of_the_corpus_agree_with_samtools(gobypy, name):
    program("samtools", "sort", "-l1", "-o", "in.bam", corpus(f"alignments/{name}")[0])
    program("samtools", "index", "in.bam")
    gobypy("compress", "in.bam", "-o", "a.goby", "--chunk-records", 1000, "--profile", "fast")
    with pysam.AlignmentFile("in.bam") as file:
        spans = [(r.reference_name, r.reference_start, r.reference_end) for r in file if r.reference_end]
    rng, regions = random.Random(name), []
    for sequence, start, end in sorted(rng.choices(spans, k=REGION_COUNTS[name])):
        # A read's own edges are where an error of one base would show.
        edge, size = rng.choice([start, end, rng.randint(start, end)]) + rng.randint(0, 1), rng.choice([0, 9, 300])
        first, last = rng.choice([(edge, edge + size), (edge - size, edge)])
        regions.append(f"{sequence}:{max(first, 1)}-{max(last, 1)}")
    ours = gobypy("view", "a.goby", *regions).out
    assert ours.count(b"\n") > len(regions)
    assert (ours == program("samtools", "view", "in.bam", *regions)) is True  # With no diff of megabytes.


@pytest.mark.parametrize(
    ("regions", "must_have"),
    [
        (["chr1:150001-150001"], "spliced"),
        (["chr1:30499-30499"], "long"),
        (["chr1:120000-120000"], "lost"),
        (["chr1:120001-120001", "chr1:119999-119999", "chr1:140001-140010"], "spliced"),
        (["chr1:130000-130000"], "inserted"),
        (["*"], "u119"),
        (["chr1:900-2000", "*", "chr1:1-1000", "empty"], "u0"),
        (["{HLA-A*01:01}", "{HLA-A*01}:01", "HLA-A*01:01:100-900", "x:y", "x:y:400"], "r0"),
        ([f"huge:{FAR + 500}-{FAR + 9000}", f"huge:{FAR + 90_000}", f"huge:1-{FAR - 1}"], "r"),
        (["chr1:1,000-2,000", "chr1:1.5k-3K", "chr1:9e4-0.1M", "chr1:99000-", "chr1:-300"], "spliced"),
        (["."], "u0"),
    ],
)
def test_view_agrees_with_samtools(gobypy, hard, regions, must_have):
    ours = gobypy("view", hard[1], *regions).out
    assert ours == program("samtools", "view", hard[0], *regions)
    assert f"\n{must_have}".encode() in b"\n" + ours


def test_threads_share_an_archive_and_decode_each_chunk_once(hard, decoded):
    rng = random.Random(2)
    regions = [sorted_sample.random_region(rng) for _ in range(300)]
    with goby_py.open(hard[1], threads=2) as archive, ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda region: [(r.name, r.position) for r in archive.fetch(*region)], regions))
    assert found == sorted_sample.expected(hard[0], regions)
    assert len(decoded) == len(set(decoded)) > 20


def test_fetch_is_half_open(hard):
    with goby_py.open(hard[1]) as archive:
        found = [[r.name for r in archive.fetch("chr1", start, end)] for start, end in [(0, 9), (9, 10), (9, 9)]]
        assert ["spliced" in names for names in found] == [False, True, False]
        assert sum(batch.count for batch in archive.fetch_batches("*")) == 120
        assert len(list(archive.fetch("huge", 0, 1 << 70))) == 200
        with pytest.raises(goby_py.UsageError, match="found 5 to 4"):
            archive.fetch("chr1", 5, 4)


@pytest.mark.parametrize(("room", "is_kept"), [(1 << 30, True), (30_000, False)])
def test_the_cache_keeps_within_its_bound(hard, decoded, room, is_kept):
    with BatchReader(open_storage(hard[1]), Reference(), Pipeline(1)) as reader:
        regions = Regions(reader, room)
        list(regions.batches(Region("chr1")))
        list(regions.batches(Region("*")))
        assert sum(future.result().memory for future, _ in regions._cache.values()) <= room
        decoded.clear()
        list(regions.batches(Region("chr1", 0, 10)))
        assert (not decoded) == is_kept


def test_a_genome_region_agrees_with_faidx(gobypy):
    gobypy("compress", SAMPLE_REFERENCE, "-o", "g.goby")
    regions = ["chr1:1-1", "chr1:55-200", "chr1:5990", "chr1"]
    theirs = program("samtools", "faidx", "--fai-idx", "g.fai", SAMPLE_REFERENCE, *regions)
    assert gobypy("view", "g.goby", *regions).out == theirs


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ("1:100-200", "there is no sequence '1'; did you mean 'chr1'?"),
        ("hug", "did you mean 'huge'?"),
        ("HLA-A*01:01", "ambiguous: write {HLA-A*01:01} or {HLA-A*01}:01"),
        ("chr1:200-100", "FIRST no more than LAST"),
        ("chr1:abc", "expected NAME:FIRST-LAST"),
        ("chr1:" + "9" * 5000, "expected NAME:FIRST-LAST"),
    ],
    ids=lambda text: text[:12],
)
def test_bad_regions(gobypy, hard, region, message):
    result = gobypy("view", hard[1], region, fails=True)
    assert message in result.err
    assert not result.out


def test_an_unsorted_archive_says_to_sort(gobypy):
    pysam.sort("-n", "-o", "names.bam", str(SAMPLE))
    gobypy("compress", "names.bam", "-o", "a.goby")
    assert "not sorted by position: run gobypy sort" in gobypy("view", "a.goby", "chr1", fails=True).err
