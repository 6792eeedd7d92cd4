"""Genomes that build on any earlier ones. All of them are simulated."""

import io
import os
import random
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import goby_py
from goby_codecs.genomes import encoder as bounded
from goby_codecs.genomes.pooled import seeds, sources
from goby_codecs.genomes.pooled.drafting import text_of
from goby_codecs.genomes.pooled.packed import LEAD
from goby_codecs.genomes.pooled.parse import OWN, Rules, parse
from goby_codecs.genomes.pooled.pool import Pool
from goby_py.plugins.codec import Resources
from support.archives import write
from support.sequences import fasta, genome, mutated, reverse_complement, save

BASES = genome(40_000)
AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"
ONE_EACH = ("--chunk-records", 1)


def in_contigs(bases, seed):
    rng = random.Random(seed)
    cuts = sorted([0, len(bases), *rng.sample(range(len(bases)), 6)])
    contigs = [bases[start:end] for start, end in pairwise(cuts)]
    rng.shuffle(contigs)
    return {f"c{number}": reverse_complement(own) if number % 2 else own for number, own in enumerate(contigs)}


def stored(gobypy, texts, *flags, reference=()):
    """Return the size of an archive of these files, once they have come back."""
    names = [save(f"s{number:03}.fa", text) for number, text in enumerate(texts)]
    gobypy("compress", *names, "--kind", "genome", "-fo", "c.goby", *flags, *reference)
    assert gobypy("view", "c.goby", *reference).text == "".join(texts)
    return os.path.getsize("c.goby")


def field_size(field):
    with goby_py.open("c.goby") as archive:
        return archive._reader.index.field_sizes[f"bases ({field})"]


def test_order_strand_and_breaks_cost_little(gobypy):
    stored(gobypy, [fasta(in_contigs(mutated(BASES, 0.001, seed), seed)) for seed in range(4)], *ONE_EACH)
    assert field_size("literals") + field_size("copies") < 1.15 * len(BASES) / 4


@pytest.mark.parametrize("profile", ["default", "max"])
def test_new_sequence_serves_the_next_sample_however_late(gobypy, monkeypatch, profile):
    monkeypatch.setattr(bounded, "MOST_BASE_BASES", 100_000)
    monkeypatch.setattr("goby_codecs.genomes.handover._SMALL_SAMPLE", 0)
    new = genome(8000, 7)
    texts = [fasta({"c": mutated(BASES, 0.001, seed) + new * (seed > 3), "d": "ACGT"}) for seed in range(6)]
    stored(gobypy, texts, *ONE_EACH, "--option", "references=1", "--option", "level=0", "--profile", profile)
    assert field_size("literals") < (len(BASES) + 1.2 * len(new)) / 4
    before = os.path.getsize("c.goby")
    gobypy("append", "c.goby", save("late.fa", late := fasta({"x": reverse_complement(new)})), "--profile", profile)
    assert os.path.getsize("c.goby") - before < 1500
    assert gobypy("view", "c.goby", "--sample", "late").text == late


def test_a_lone_genome_past_the_bound_serves_what_is_appended(gobypy, monkeypatch):
    monkeypatch.setattr(bounded, "MOST_BASE_BASES", 10_000)
    before = stored(gobypy, [fasta(in_contigs(BASES, 1))], *ONE_EACH, "--profile", "fast")
    gobypy("append", "c.goby", save("next.fa", text := fasta({"x": BASES})))
    assert os.path.getsize("c.goby") - before < 1200
    assert gobypy("view", "c.goby", "--sample", "next").text == text


@pytest.mark.parametrize("flags", [("--codec", "geco", "--option", "level=0"), ("--option", "index=kmer")])
def test_a_method_that_holds_genomes_whole_follows_the_memory_and_says_so(gobypy, monkeypatch, flags):
    monkeypatch.setattr(bounded, "MOST_BASE_BASES", 10_000)
    names = [save(f"{name}.fa", fasta({"c": BASES[:8000]})) for name in "abcd"]
    said = gobypy("compress", *names, "-o", "c.goby", *flags).err
    assert said.count("builds later genomes on only 8,000 bases") == 1 and "more --memory" in said
    assert "builds later" not in gobypy("compress", *names, "-fo", "c.goby", *flags, "--memory", "16G").err


@pytest.mark.parametrize("way", ["one file", "reference", "late"])
def test_max_builds_on_any_earlier_sequence(gobypy, monkeypatch, way):
    monkeypatch.setattr(bounded, "MOST_BASE_BASES", 10_000)
    monkeypatch.setattr("goby_codecs.genomes.handover._SMALL_SAMPLE", 0)
    texts = [fasta({name: BASES}) for name in "ab"]
    reference = ["-r", save("ref.fa", fasta({"r": genome(3000, 8)}))] * (way == "reference")
    texts = {"one file": ["".join(texts)], "late": [fasta({"s": genome(3000, 8)}), "".join(texts)]}.get(way, texts)
    flags = "--codec", "factor", "--profile", "max", "--option", "level=0"
    assert stored(gobypy, texts, *ONE_EACH, *flags, reference=reference) < 1.3 * len(BASES) / 4


def test_max_takes_turns_and_models_a_distant_genome_against_the_close_ones(gobypy, monkeypatch):
    monkeypatch.setattr("goby_codecs.genomes.handover._SMALL_SAMPLE", 0)
    close = mutated(BASES, 0.001)
    stored(gobypy, [fasta({"c": own}) for own in (BASES, close, mutated(close, 0.1))], "--profile", "max")
    with goby_py.open("c.goby") as archive:
        chunks = [archive._reader.container.read(entry) for entry in archive._reader.index.record_entries]
    assert [(sources.has_script(chunk), len(chunk.needs)) for chunk in chunks] == [(False, 0), (True, 1), (False, 2)]


def test_what_a_reader_keeps_follows_the_memory(gobypy, monkeypatch):
    stored(gobypy, [fasta({"a": BASES}), fasta({"a": BASES})])
    gobypy("append", "c.goby", save("late.fa", fasta({"a": BASES})))
    given, original = [], sources.SourceCache.__init__
    monkeypatch.setattr(sources.SourceCache, "__init__", lambda self, size: given.append(size) or original(self, size))
    gobypy("view", "c.goby", "--memory", "64M")
    assert given == [64 << 20]


def test_a_reference_too_large_to_hold(gobypy):
    bases = genome(300_000, 3)
    reference = ["-r", save("ref.fa", fasta({"a": bases[:1000] + "N" * 500, "b": bases[1000:].lower()}))]
    text = fasta(in_contigs(mutated(bases[:60_000], 0.001), 1))
    assert stored(gobypy, [text], "--memory", "1M", "--codec", "hirgc", reference=reference) < 1500
    assert field_size("copies") > 0
    assert "reference is needed" in gobypy("view", "c.goby", fails=True).err


def test_a_pool_past_its_memory_goes_to_a_file_and_thins_its_seeds(tmp_path):
    pool, rng = Pool(Resources(memory=1 << 16, tmp_dir=str(tmp_path)), 20, 2, 8), np.random.default_rng(1)
    texts = [text_of(rng.integers(0, 4, 30_000, np.uint8), 1) for _ in range(8)]
    for number, text in enumerate(texts):
        found = seeds.find_seeds(text.packed, text.size, 20, 2, 1)
        pool.add(number, text, np.array([LEAD]), np.array([LEAD + text.size]), found)
    snapshot = pool.snapshot()
    assert not snapshot.excerpts.text.flags.writeable and (pool.rarity, len(snapshot.table.slots)) == (7, 4096)
    for number, text in enumerate(texts):
        found = seeds.find_seeds(text.packed, text.size, 20, 2, 1)
        matches = parse(snapshot, text, np.zeros(0, np.int64), found, Rules(20, 1, 0, OWN, 0, False))
        assert np.array(matches).T.tolist() == [[LEAD, 30_000 * number, LEAD + 30_000]]
    pool.close()


def test_the_bytes_do_not_depend_on_the_threads(gobypy):
    texts, found = [fasta(in_contigs(mutated(BASES, 0.01, seed), seed)) for seed in range(2)], set()
    for threads in (1, 3):
        stored(gobypy, [texts[0] + texts[1], texts[1]], *ONE_EACH, "-t", threads)
        found.add(Path("c.goby").read_bytes())
    assert len(found) == 1


def test_masking_is_predicted_from_the_match(gobypy):
    rng, sizes = random.Random(4), []
    masked = "".join(rng.choice([str.lower, str.upper])(BASES[at : at + 97]) for at in range(0, len(BASES), 97))
    other_strand = masked.translate(str.maketrans("ACGTacgt", "TGCAtgca"))[::-1]
    for texts in ([masked], [masked, other_strand, masked[5:]]):
        stored(gobypy, [fasta({"c": bases, "d": "A"}) for bases in texts], *ONE_EACH, "--codec", "factor")
        sizes.append(field_size("copies"))
    assert sizes[0] > 100 and sizes[1] - sizes[0] < 100


def test_proteins_build_on_earlier_chunks(gobypy):
    rng = random.Random(5)
    proteins = {f"p{number}": "".join(rng.choices(AMINO_ACIDS, k=2000)) for number in range(3)}
    changed = {name: own[:700] + "W" + own[703:] for name, own in reversed(proteins.items())}
    stored(gobypy, [fasta(proteins), fasta(changed)], *ONE_EACH)
    assert field_size("literals") + field_size("copies") < 6000 * 4.8 / 8


def test_a_copy_runs_on_under_other_letters(gobypy):
    gapped = "".join(BASES[at : at + 380] + "N" * 19 + "R" for at in range(0, len(BASES), 400))
    stored(gobypy, [fasta({"a": BASES}), fasta({"a": gapped})])
    assert field_size("copies") < 40


def test_a_region_opens_only_the_chunks_that_it_copies_from(gobypy, monkeypatch):
    contigs = {f"c{number}": BASES[5000 * number : 5000 * number + 5000] for number in range(8)}
    stored(gobypy, [fasta(contigs), fasta({"all": BASES, "d": "A"})], *ONE_EACH)
    opened, original = [], sources._open
    monkeypatch.setattr(sources, "_open", lambda *given: opened.append(given) or original(*given))
    with goby_py.open("c.goby") as archive:
        assert [part.bases for part in archive.fetch("all", 12_000, 13_000, sample="s001")] == [BASES[12_000:13_000]]
    assert len(opened) == 1


@st.composite
def relatives(draw):
    """Sequences that are pieced together from each other, with other letters, masking and tandem repeats."""
    is_dna, rng = draw(st.booleans()), random.Random(draw(st.integers(0, 1000)))
    made = ["".join(rng.choices("ACGT" if is_dna else AMINO_ACIDS, k=600))]
    ways = [str, str.lower, reverse_complement, lambda own: own[:7] * 30, lambda own: "N" * len(own)]
    ways += [lambda own: mutated(own, 0.05), lambda own: own[:50] + "RyN" + own[53:], lambda _: "n" * 9000]
    for _ in range(draw(st.integers(1, 6))):
        pieces = [rng.choice(made)[rng.randrange(300) :][: rng.randrange(500)] for _ in range(draw(st.integers(0, 5)))]
        made.append("".join(draw(st.sampled_from(ways))(piece) for piece in pieces))
    return made


@settings(max_examples=40)
@given(relatives(), st.sampled_from([1, 3, 100]), st.integers(0, 900), st.integers(1, 900))
def test_any_part_is_what_went_in(made, chunk_records, start, length):
    segments = [goby_py.Segment(name=f"n{number}", start=0, bases=bases) for number, bases in enumerate(made)]
    data = write(segments, codec="factor", chunk_records=chunk_records)
    with goby_py.open(io.BytesIO(data)) as archive:
        assert list(archive) == segments
    for segment in segments:
        with goby_py.open(io.BytesIO(data)) as archive:
            found = "".join(part.bases for part in archive.fetch(segment.name, start, start + length))
        assert found == segment.bases[start : start + length]
