"""What an append to a collection decodes. The genomes are simulated, and each contig is a chunk."""

import json
import random
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import goby_py
from goby_codecs.genomes.pooled import history, recall, sketches
from goby_codecs.genomes.pooled.sketches import Anchors, Sketch
from support.commands import ROOT
from support.sequences import fasta, genome, mutated, reverse_complement, save

CONTIGS = {f"c{number}": genome(6000, number) for number in range(6)}
FLAGS = ("--chunk-records", 1, "--profile", "fast")


@pytest.fixture
def decoded(monkeypatch):
    """The offset of each chunk that is decoded to be built on."""
    found, original = [], history.History._restored

    def counted(self, earlier, *others):
        found.append(earlier.offset)
        return original(self, earlier, *others)

    monkeypatch.setattr(history.History, "_restored", counted)
    monkeypatch.setattr(history, "_LEAST_SKETCHED", 20_000)
    monkeypatch.setattr(recall, "_HEAD_START", 0)
    monkeypatch.setattr(sketches, "_VARIANT_RARITIES", range(8, 9))
    return found


def haplotype(seed, rate=0.002):
    return fasta(
        {name: mutated(bases, rate, 10 * seed + number) for number, (name, bases) in enumerate(CONTIGS.items())}
    )


def compress(gobypy, texts, *flags):
    names = [save(f"s{number}.fa", text) for number, text in enumerate(texts)]
    gobypy("compress", *names, "--kind", "genome", "-fo", "c.goby", *FLAGS, *flags)


def append(gobypy, decoded, name, text, *flags):
    """Return how many chunks that decodes, and the bytes that its bases take."""
    before = bases_size()
    decoded.clear()
    gobypy("append", "c.goby", save(f"{name}.fa", text), *FLAGS, *flags)
    assert gobypy("view", "c.goby", "--sample", name).text == text
    return len(decoded), bases_size() - before


def bases_size():
    with goby_py.open("c.goby") as archive:
        return sum(archive._reader.index.field_sizes[f"bases ({part})"] for part in ("copies", "literals"))


def test_a_small_sample_decodes_only_what_it_is_like(gobypy, decoded):
    compress(gobypy, map(haplotype, range(3)))
    count, size = append(gobypy, decoded, "part", fasta({"x": reverse_complement(CONTIGS["c3"][1000:4000])}))
    assert count == 1 and size < 60
    novel = genome(5000, 99)
    assert append(gobypy, decoded, "novel", fasta({"x": CONTIGS["c1"][:3000] + novel[:2500]}))[0] == 1
    count, size = append(gobypy, decoded, "again", fasta({"x": novel[:2500]}))
    assert count == 1 and size < 30
    assert append(gobypy, decoded, "other", fasta({"x": genome(3000, 98)}))[0] == 0
    second = subprocess.run([sys.executable, ROOT / "spec" / "reference_decoder", "c.goby"], capture_output=True)
    with goby_py.open("c.goby") as archive:
        assert [json.loads(line)["bases"] for line in second.stdout.splitlines()] == [part.bases for part in archive]


@pytest.mark.parametrize("samples", [2, 5])
def test_a_whole_genome_decodes_two_at_most_and_finds_its_closest_relative(gobypy, decoded, samples):
    texts = [haplotype(seed, 0.02 if seed == 1 else 0.002) for seed in range(samples)]
    compress(gobypy, texts)
    count, size = append(gobypy, decoded, "twin", texts[1])
    assert count <= 2 * len(CONTIGS) and size < 60 * len(CONTIGS)


def test_chunks_without_sketches_are_decoded_once(gobypy, decoded):
    compress(gobypy, [fasta(CONTIGS)], "--codec", "geco")
    assert append(gobypy, decoded, "first", fasta({"x": CONTIGS["c0"]}))[0] == len(CONTIGS)
    count, size = append(gobypy, decoded, "second", fasta({"x": CONTIGS["c4"]}))
    assert count == 1 and size < 30


def test_proteins_are_recalled(gobypy, decoded):
    rng = random.Random(5)
    proteins = {f"p{number}": "".join(rng.choices("DEFHIKLMPQRSVWY", k=3000)) for number in range(3)}
    compress(gobypy, [fasta(proteins)], "--codec", "factor")
    count, size = append(gobypy, decoded, "late", fasta({"x": proteins["p1"]}))
    assert count == 1 and size < 30


def test_an_append_does_not_depend_on_the_threads(gobypy, decoded):
    compress(gobypy, map(haplotype, range(2)))
    for threads in "13":
        gobypy("append", shutil.copy("c.goby", f"{threads}.goby"), save("late.fa", haplotype(7)), *FLAGS, "-t", threads)
    assert Path("1.goby").read_bytes() == Path("3.goby").read_bytes()


SKETCH = Sketch(20, 1, 500, 100, Anchors(8, np.array([1, 0x0605040302])), Anchors(10, np.zeros(0, np.int64)))
STORED = bytes.fromhex("07 08 0900000000000000 14 01 f403 64 08 0a 0100000000 0203040506 0a 00")


def test_the_bytes_of_a_sketch():
    assert sketches.write_sketches([(9, SKETCH)]) == STORED
    ((id, found),) = sketches.read_sketches(STORED)
    assert (id, found[:4], found.new.hashes.tolist()) == (9, SKETCH[:4], [1, 0x0605040302])


@given(st.integers(0, len(STORED)), st.integers(0, 4), st.binary(max_size=12))
def test_damaged_sketches_are_passed_over_or_harmless(at, lost, added):
    if found := [sketch for _, sketch in sketches.read_sketches(STORED[:at] + added + STORED[at + lost :])]:
        assert {number for number, _ in recall.Recall(found).pick(np.array([1 << 8]), 10)} <= set(range(len(found)))
