"""Reads with --reference, through the commands and the API."""

import json
import random
import shutil
from pathlib import Path

import pytest

import goby_py
from goby_py.parallel import pipeline
from support.sequences import fasta, fastq_records, genome, mutated, pairs, reverse_complement, save

GENOME = genome(16000)
FIRST, SECOND = pairs(GENOME, 300)
GIVEN = ("-r", "ref.fa")


@pytest.fixture(autouse=True)
def inputs(gobypy):
    save("ref.fa", fasta({"one": GENOME[:5000], "gap": "NNNNRY", "two": GENOME[5000:].lower()}))
    save("1.fq", FIRST)
    save("2.fq", SECOND)


def fastq(reads):
    return "".join(f"@r\n{read}\n+\n{'I' * len(read)}\n" for read in reads)


def info(gobypy, path="a.goby"):
    return json.loads(gobypy("info", "--json", path).text)


def bits_of_bases(gobypy, reads, *flags):
    """Per read, once they are known to come back."""
    gobypy("compress", save("in.fq", fastq(reads)), *GIVEN, "--codec", "placed", "-o", "a.goby", "--force", *flags)
    assert gobypy("view", "a.goby", *GIVEN).text == fastq(reads)
    return 8 * sum(size for field, size in info(gobypy)["fields"].items() if "bases" in field) / len(reads)


def stretches(bases, count, length):
    rng = random.Random(4)
    starts = [rng.randrange(len(bases) - length) for _ in range(count)]
    return [rng.choice([str, reverse_complement])(bases[start : start + length]) for start in starts]


@pytest.mark.parametrize("profile", ["fast", "default"])
def test_pairs_come_back_and_a_mate_costs_its_distance(gobypy, profile):
    gobypy("compress", "1.fq", "2.fq", "--paired", *GIVEN, "-o", "a.goby", "--profile", profile)
    gobypy("decompress", "a.goby", *GIVEN, "-o", "a.fq", "-o", "b.fq")
    assert (Path("a.fq").read_text(), Path("b.fq").read_text()) == (FIRST, SECOND)
    described = info(gobypy)
    assert (described["codecs"], [item["length"] for item in described["references"]]) == (["placed"], [16006])
    assert 8 * described["fields"]["mate.bases (places)"] / 300 < 9.5


def test_an_exact_read_costs_its_position_and_strand(gobypy):
    assert bits_of_bases(gobypy, stretches(GENOME[5000:], 1000, 100)) < 15


def test_variants_that_reads_share_cost_them_little(gobypy):
    sample = "".join("A" if at % 30 == 0 else base for at, base in enumerate(GENOME[:1100]))
    assert bits_of_bases(gobypy, stretches(sample, 1000, 100)) < 13


def test_long_reads_cost_their_edits(gobypy):
    reads = [mutated(read, 0.03, seed) for seed, read in enumerate(stretches(GENOME, 8, 3000))]
    assert bits_of_bases(gobypy, [*reads, GENOME[:90], "", "N" * 9 + GENOME[:900].lower()]) < 0.3 * 3000


def test_any_letters_come_back(gobypy):
    odd = ["", "N" * 80, GENOME[:80].lower(), GENOME[:40] + "RY.n" + GENOME[44:90], GENOME[4950:5000] + "NNNNRY", "A"]
    assert bits_of_bases(gobypy, [*odd, *stretches(GENOME, 40, 80), GENOME[100:700]], "--chunk-records", 20) < 80


def test_several_files_are_one_text(gobypy):
    given = ("-r", save("a.fa", fasta({"a": GENOME[:50]})), "-r", save("b.fa", fasta({"b": GENOME[50:]})))
    gobypy("compress", save("in.fq", fastq([GENOME[:100], reverse_complement(GENOME[:100])])), *given, "-o", "a.goby")
    assert "bases (not placed)" not in info(gobypy)["fields"]
    assert ": OK: " in gobypy("verify", "a.goby", *given[2:], *given[:2]).text


def test_workers_write_the_same_bytes(gobypy, monkeypatch):
    flags = ("1.fq", *GIVEN, "--chunk-records", 100, "--profile", "fast")
    gobypy("compress", *flags, "-o", "a.goby", "-t", 1)
    monkeypatch.setattr(pipeline, "BYTES_PER_WORKER", 1)
    gobypy("compress", *flags, "-o", "b.goby", "-t", 2)
    assert Path("a.goby").read_bytes() == Path("b.goby").read_bytes()
    assert gobypy("view", "b.goby", *GIVEN, "-t", 2).text == FIRST


def test_a_wrong_base_is_noticed(gobypy):
    gobypy("compress", "1.fq", *GIVEN, "-o", "a.goby")
    save("wrong.fa", Path("ref.fa").read_text().replace("RY", "RN"))
    assert "wrong.fa is the wrong reference" in gobypy("view", "a.goby", "-r", "wrong.fa", fails=True).err


def test_a_script_that_gives_the_reference_only_to_compress_still_works(gobypy, cache):
    gobypy("compress", "1.fq", *GIVEN, "-o", "a.goby")
    result = gobypy("view", "a.goby")
    assert result.text == FIRST
    assert f"using {Path('ref.fa').resolve()}" in result.err
    shutil.rmtree(cache)
    assert "a reference is needed" in gobypy("view", "a.goby", fails=True).err


def test_reads_of_something_else_do_not_come_to_need_the_reference(gobypy):
    said = gobypy("compress", "1.fq", "-r", save("other.fa", fasta({"x": genome(900, 77)})), "-o", "a.goby").err
    assert "--reference has no effect: only 0." in said
    gobypy("compress", "1.fq", "-o", "b.goby")
    assert Path("a.goby").read_bytes() == Path("b.goby").read_bytes()


@pytest.mark.parametrize("codec", ["act", "orcom"])
def test_other_codecs_say_that_they_ignore_it(gobypy, codec):
    assert "--reference has no effect" in gobypy("compress", "1.fq", *GIVEN, "--codec", codec, "-o", "a.goby").err
    assert info(gobypy)["references"] == []


def test_the_codec_needs_a_reference(gobypy):
    assert "none was given" in gobypy("compress", "1.fq", "--codec", "placed", "-o", "a.goby", fails=True).err


def test_recode_adds_the_reference_keeps_it_and_removes_it(gobypy):
    gobypy("compress", "1.fq", "-o", "0.goby")
    for step, (flags, count) in enumerate([((), 1), (("--profile", "fast"), 1), (("--codec", "act"), 0)]):
        assert not gobypy("recode", f"{step}.goby", *GIVEN, *flags, "-o", f"{step + 1}.goby").err
        assert len(info(gobypy, f"{step + 1}.goby")["references"]) == count
    assert gobypy("view", "3.goby").text == FIRST


@pytest.mark.parametrize(("first", "then"), [(GIVEN, ()), (("--codec", "act"), ("--codec", "placed"))])
def test_reads_are_appended_and_joined(gobypy, first, then):
    gobypy("compress", "1.fq", *first, "-o", "a.goby")
    assert not gobypy("append", "a.goby", "2.fq", *GIVEN, *then).err
    gobypy("concat", "a.goby", "a.goby", *GIVEN, "-o", "b.goby")
    assert gobypy("view", "b.goby", *GIVEN).text == 2 * (FIRST + SECOND)
    assert info(gobypy, "b.goby")["codecs"] == ["placed"]


def test_reordered_pairs_are_sorted_and_stay_together(gobypy):
    flags = ("--paired", *GIVEN, "--reorder", "--chunk-records", 100, "--profile", "fast")
    gobypy("compress", "1.fq", "2.fq", *flags, "-o", "a.goby")
    with goby_py.open("a.goby", reference="ref.fa") as archive:
        reads = list(archive)
    given = zip(fastq_records(FIRST), fastq_records(SECOND), strict=True)
    assert sorted((read.bases, read.mate.bases) for read in reads) == sorted((one[1], two[1]) for one, two in given)
    assert [read.query_index for read in reads] == list(range(300))
    positions = [at for read in reads if (at := GENOME.find(read.bases)) >= 0 and not 4900 < at < 5000]
    assert len(positions) > 50
    assert positions == sorted(positions)


def test_the_api_places_reads(gobypy):
    reads = [goby_py.Read(bases=bases) for bases in stretches(GENOME[5000:], 50, 100)]
    reads += [goby_py.Read(), goby_py.Read(bases="", mate={"bases": GENOME[:50]}), goby_py.Read(mate={})]
    with goby_py.create("a.goby", goby_py.Read, codec="placed", reference="ref.fa") as writer:
        for read in reads:
            writer.write(read)
    with goby_py.append("a.goby", reference="ref.fa") as writer:
        writer.write(reads[0])
    with goby_py.open("a.goby", reference="ref.fa") as archive:
        assert list(archive) == [*reads, reads[0]]
        with goby_py.create("b.goby", goby_py.Read, like=archive) as writer:
            writer.write(reads[0])
    assert info(gobypy)["fields"].keys() & {"bases (places)", "bases (not placed)"} == {"bases (places)"}
    assert info(gobypy, "b.goby")["references"] == []
    with pytest.raises(goby_py.UsageError, match="with codec='placed'"):
        goby_py.create("c.goby", goby_py.Read, reference="ref.fa")


def test_alignments_can_point_to_placed_reads(gobypy):
    gobypy("compress", "1.fq", *GIVEN, "-o", "a.goby")
    rows = [f"sim:{n}\t4\t*\t0\t0\t*\t*\t0\t0\t{own[1]}\t{own[3]}\n" for n, own in enumerate(fastq_records(FIRST))]
    gobypy("compress", save("a.sam", "".join(rows[::-1])), "--reads", "a.goby", *GIVEN, "-o", "b.goby")
    assert gobypy("view", "b.goby", "--reads", "a.goby", *GIVEN).text == "".join(rows[::-1])


@pytest.mark.parametrize("codec", ["placed", "act"])
def test_a_lost_header_lists_the_reference_only_if_it_is_used(gobypy, codec):
    gobypy("compress", "1.fq", *GIVEN, "--codec", codec, "-o", "a.goby")
    data = Path("a.goby").read_bytes()
    gobypy("recover", save("cut.goby", data[:100] + bytes(100) + data[200:]), *GIVEN, "-o", "b.goby", fails=None)
    assert len(info(gobypy, "b.goby")["references"]) == (codec == "placed")
    assert gobypy("view", "b.goby", *GIVEN).text == FIRST


def test_the_length_of_a_mate_may_follow_from_its_partner(gobypy):
    """As after trimming adapters. The plan then predicts it from the partner's bases or qualities."""
    rng = random.Random(1)
    fragments = [GENOME[(at := rng.randrange(15000)) : at + rng.randrange(40, 150)] for _ in range(1000)]
    texts = fastq(fragments), fastq(map(reverse_complement, fragments))
    gobypy("compress", *map(save, ("1.fq", "2.fq"), texts), "--paired", *GIVEN, "--codec", "placed", "-o", "a.goby")
    gobypy("decompress", "a.goby", *GIVEN, "-o", "back1.fq", "-o", "back2.fq")
    assert (Path("back1.fq").read_text(), Path("back2.fq").read_text()) == texts
