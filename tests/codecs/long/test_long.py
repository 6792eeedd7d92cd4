import random
from math import log2
from pathlib import Path

import pytest

import goby_py
from goby_codecs.dna.codes import LETTERS
from goby_codecs.long import encoder, polish
from goby_codecs.long.model import _decode_consensus
from goby_py.container.framing import Kind
from goby_py.parallel.pipeline import Pipeline
from support.archives import chunks_of
from support.overlapping import fastq, long_reads, unaligned_sam, with_errors
from support.sequences import genome, reverse_complement, save

BASES = genome(20_000)
CHUNKS = ("--chunk-records", 30)


def consensus(path):
    shared = [chunk.payload for chunk in chunks_of(Path(path).read_bytes()) if chunk.kind == Kind.SHARED]
    text = _decode_consensus([payload for payload in shared if payload[0] == 6])
    return LETTERS[text.codes(0, text.size)].tobytes().decode()


def stored(gobypy, text, *flags, name="in.fq"):
    """Check the round trip, and return what `info` says."""
    gobypy("compress", save(name, text), "-o", "out.goby", "--force", *flags)
    assert gobypy("decompress", "out.goby", "-o", "-", "--format", "sam" if "sam" in name else "fastq").text == text
    return gobypy("info", "out.goby").text


def size():
    return Path("out.goby").stat().st_size


@pytest.mark.parametrize("rate", [0.002, 0.03])
@pytest.mark.parametrize(("name", "form"), [("in.fq", fastq), ("in.sam", unaligned_sam)])
def test_each_error_is_paid_for_once(gobypy, rate, name, form):
    reads = long_reads(BASES, 20, rate)
    assert "codecs     long" in stored(gobypy, form(reads), *CHUNKS, name=name)
    bits = 2 * len(BASES) + rate * sum(map(len, reads)) * (log2(1 / rate) + 4.3)
    assert size() < 1.15 * bits / 8 + 3000


def test_the_consensus_is_the_genome_with_its_repeats(gobypy, monkeypatch):
    monkeypatch.setattr(polish, "_REGION_BITS", 12)
    monkeypatch.setattr(encoder, "_MOST_MODELLED_CONSENSUS", 0)
    monkeypatch.setitem(encoder._PIECE_BASES, 0, 5001)
    rng, repeat = random.Random(1), genome(400, 9)
    bases = "".join(BASES[at : at + 2000] + with_errors(repeat, 0.08, rng) for at in range(0, len(BASES), 2000))
    strays = [genome(3000, seed) for seed in range(20, 24)]
    stored(gobypy, fastq(strays + long_reads(bases, 25, 0.01)), *CHUNKS)
    found = consensus("out.goby")
    assert bases[500:-500] in found or bases[500:-500] in reverse_complement(found)
    assert len(found) <= len(bases)


def test_the_bytes_are_the_same_on_any_number_of_cores(gobypy):
    save("in.fq", fastq(long_reads(BASES, 12, 0.02)))
    for threads in (1, 3):
        gobypy("compress", "in.fq", "-o", f"{threads}.goby", "--chunk-records", 7, "-t", threads)
    assert Path("1.goby").read_bytes() == Path("3.goby").read_bytes()


def test_reads_that_do_not_overlap_are_stored_as_before(gobypy):
    text = fastq([genome(2000, seed) for seed in range(40)])
    assert "codecs     act" in stored(gobypy, text)
    usual = size()
    stored(gobypy, text, "--codec", "long")
    assert size() <= usual + 4
    assert consensus("out.goby") == ""


def test_amplicons_of_a_few_kinds_are_left_to_the_usual_models(gobypy):
    rng = random.Random(2)
    kinds = [with_errors(BASES[:1200], 0.03, rng) for _ in range(3)]
    text = fastq([rng.choice(kinds) + genome(3, seed) for seed in range(60)])
    stored(gobypy, text, "--codec", "act")
    usual = size()
    stored(gobypy, text)
    assert size() <= usual + 4


def test_other_letters_and_odd_reads_are_kept(gobypy):
    reads = long_reads(BASES, 10, 0.01)
    reads[3], reads[4], reads[5] = reads[3].lower(), reads[4][:900] + "NNRn" + reads[4][900:] + "N", "N" + reads[5]
    stored(gobypy, fastq([*reads, "", "A", "N" * 700, "A" * 5000]), *CHUNKS, "--verify")
    assert size() < 2.5 * len(BASES) // 2


def test_a_chunk_that_is_not_dna_is_kept(gobypy):
    protein = "".join(random.Random(3).choices("MKVLWEQ", k=600))
    stored(gobypy, fastq(long_reads(BASES, 9, 0.01) + [protein] * 30), *CHUNKS)
    assert len(consensus("out.goby")) > 0.9 * len(BASES)


def test_a_consensus_that_outgrows_the_memory_says_so(gobypy, monkeypatch):
    start = encoder.LongEncoder.__init__
    monkeypatch.setattr(
        encoder.LongEncoder, "__init__", lambda own, *given: start(own, *given) or setattr(own, "_most_bases", 12_000)
    )
    text = fastq(long_reads(BASES, 12, 0.01))
    assert "more --memory may" in gobypy("compress", save("in.fq", text), "-o", "out.goby", *CHUNKS).err
    assert gobypy("decompress", "out.goby", "-o", "-").text == text
    assert 9000 < len(consensus("out.goby")) < 12_100


def test_appended_and_joined_reads_keep_their_own_consensus(gobypy):
    first, second = (fastq(long_reads(genome(8000, seed), 10, 0.01)) for seed in (5, 6))
    for name, text in (("a", first), ("b", second)):
        gobypy("compress", save(f"{name}.fq", text), "-o", f"{name}.goby", "--chunk-records", 9)
    gobypy("concat", "a.goby", "b.goby", "-o", "both.goby")
    gobypy("append", "a.goby", "b.fq")
    for path in ("both.goby", "a.goby"):
        assert gobypy("decompress", path, "-o", "-").text == first + second
        with goby_py.open(path) as archive:
            assert [read.bases for read in archive] == (first + second).splitlines()[1::4]


def test_pairs_of_long_reads_share_a_consensus(gobypy):
    reads = long_reads(BASES[:10_000], 12, 0.01)
    texts = fastq(reads[:20]), fastq(reads[20:])
    gobypy(
        "compress", save("1.fq", texts[0]), save("2.fq", texts[1]), "--paired", "-o", "out.goby", "--chunk-records", 5
    )
    gobypy("decompress", "out.goby", "-o", "a.fq", "-o", "b.fq")
    assert (Path("a.fq").read_text(), Path("b.fq").read_text()) == texts
    assert size() < 8000


def test_a_cluster_goes_without_the_overlaps(gobypy, monkeypatch):
    monkeypatch.setattr("goby_tools.operations.cluster.pipeline.ClusterPipeline", lambda _: Pipeline(1))
    arguments = ["compress", save("in.fq", fastq(long_reads(BASES[:6000], 3, 0.01))), "-o", "out.goby"]
    assert "leave out --scheduler" in gobypy(*arguments, "--codec", "long", "--scheduler", "unused://", fails=True).err
    assert "overlaps of long reads go unused" in gobypy(*arguments, "--scheduler", "unused://").err
    assert "codecs     act" in gobypy("info", "out.goby").text
