"""Reads of a genome that is large beside the memory. The bounds are scaled down, so that tiny inputs pass them."""

import json
import os
import random
import shutil
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from goby_codecs.dna.codes import CODES, LETTERS, MARGIN, join, pack
from goby_codecs.orcom import consensus, encoder, merging, placing, rounds, seeds, temporary
from goby_codecs.orcom.packed import PackedBases, Stretches
from goby_py.columns.packed import Texts
from goby_py.engine import shelf
from goby_py.engine.spool import Spool
from goby_py.kernels.arrays import as_bytes, offsets_of
from goby_py.plugins.codec import Resources
from support import sequences
from support.sequences import fastq_records, reverse_complement, save

GENOME = sequences.genome(40_000)


def sampled(bases, coverage, length=100, errors=0.003):
    rng = random.Random(4)
    for _ in range(len(bases) * coverage // length):
        read = list(bases[(start := rng.randrange(len(bases) - length + 1)) : start + length])
        if rng.random() < errors * length:
            read[rng.randrange(length)] = rng.choice("ACGT")
        yield reverse_complement("".join(read)) if rng.random() < 0.5 else "".join(read)


def fastq(reads):
    rng = random.Random(5)
    return "".join(
        f"@r{number}\n{read}\n+\n{''.join(rng.choices('FFFF:,', k=len(read)))}\n" for number, read in enumerate(reads)
    )


def coded(reads):
    text = join([CODES[as_bytes("".join(reads).encode())]])
    return Texts(offsets_of(np.array([len(read) for read in reads])) + MARGIN, text & 3)


def spelled(codes):
    return LETTERS[codes].tobytes().decode()


def packed(*pieces):
    codes = [pack(CODES[as_bytes(piece.encode())]) for piece in pieces]
    return PackedBases([len(piece) for piece in pieces], codes.__getitem__)


def fields(gobypy, path):
    return json.loads(gobypy("info", path, "--json").out)["fields"]


FASTQ = fastq(sampled(GENOME, 12))


@pytest.fixture
def cramped(monkeypatch):
    """No pool, bins that are dealt again, an index on disk, a consensus in mapped pieces, and a sort in runs."""
    for module, name, value in [
        (consensus, "_MOST_POOL", 0),
        (consensus, "PIECE_BASES", 9001),
        (encoder, "PIECE_BASES", 9001),
        (encoder, "_MOST_MODELLED_CONSENSUS", 0),
        (encoder, "_LEAST_SORT", 0),
        (rounds, "_MOST_BINS", 3),
        (rounds, "_MOST_BIN", 8192),
        (temporary, "_MOST_BLOCK", 4096),
        (consensus.Consensus, "_index_room", 0),
        (seeds, "_PARTS_IN_MEMORY", 256),
        (shelf, "_LEAST_SHELVED", 2000),
        (shelf, "SHARE_OF_MEMORY", 1 << 40),
    ]:
        monkeypatch.setattr(module, name, value)


def test_bins_hold_the_genome_about_once_on_any_number_of_cores(gobypy, cramped):
    for threads in (1, 2):
        flags = f"--codec orcom --memory 1M --chunk-records 1200 -t {threads} -o {threads}.goby"
        gobypy("compress", save("in.fq", FASTQ), *flags.split())
    assert Path("1.goby").read_bytes() == Path("2.goby").read_bytes()
    sizes = fields(gobypy, "1.goby")
    assert 0.99 < 4 * sizes["(consensus)"] / len(GENOME) < 1.04 and sizes.get("bases (hard reads)", 0) < 500
    assert gobypy("view", "1.goby", "--memory", "1M").text == FASTQ


def test_reordered_pairs_keep_their_mates_and_layouts(gobypy, cramped):
    first, second = sequences.pairs(GENOME[:12_000], 1500)
    first = first.replace("\n+\n", "\n+sim:0/1 lane 0\n", 1).replace("ACGTA", "ACNta")
    flags = "--paired --reorder --codec orcom --memory 1M --chunk-records 500 --verify -o r.goby"
    gobypy("compress", save("1.fq", first), save("2.fq", second), *flags.split())
    gobypy("decompress", "r.goby", "-o", "a.fq", "-o", "b.fq", "--memory", "1M")
    back = [fastq_records(Path(name).read_text()) for name in ("a.fq", "b.fq")]
    assert sorted(zip(*back, strict=True)) == sorted(zip(fastq_records(first), fastq_records(second), strict=True))
    assert fields(gobypy, "r.goby")["bases (hard reads)"] < 1500 * 80 / 4 / 5


def test_modelled_pieces_decode_onto_the_shelf(gobypy, cramped):
    text = fastq(sampled("".join(random.Random(6).choices("ACGT", [5, 1, 1, 5], k=12_000)), 8))
    gobypy("compress", save("in.fq", text), "--codec", "orcom", "--profile", "max", "-o", "r.goby")
    assert fields(gobypy, "r.goby")["(consensus)"] < 12_000 / 4
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shelf, "_LEAST_SHELVED", 1)
        assert gobypy("view", "r.goby", "-t", 1).text == text


def test_deep_reads_of_a_small_genome_need_no_bins(gobypy, monkeypatch):
    monkeypatch.setattr(consensus, "_MOST_POOL", 150_000)
    monkeypatch.delattr(consensus, "Rounds")
    text = fastq(sampled(GENOME[:3000], 100))
    gobypy("compress", save("in.fq", text), "--codec", "orcom", "--chunk-records", 400, "-o", "r.goby")
    assert fields(gobypy, "r.goby")["(consensus)"] < 1.1 * 3000 / 4 and gobypy("view", "r.goby").text == text


def test_one_signature_may_fill_any_bin(cramped):
    reads = coded([GENOME[:96]] * 3000)
    found = rounds.Rounds(96, Resources()).contigs([lambda: reads] * 2, 1 << 20, rounds.Least(8), 1)
    assert spelled(np.concatenate(list(found))) in (GENOME[:96], reverse_complement(GENOME[:96]))


def test_the_majority_of_reads_corrects_a_contig():
    right = GENOME[:120]
    wrong = right[:-1] + reverse_complement(right[-1])
    own = merging.Round(25, 0, 1000, 1, 0, False)
    records = merging.from_reads(coded([wrong, right, reverse_complement(right)]), own)
    merged = merging.merge(records, own._replace(is_last=True))
    assert spelled(merged.finished) in (right, reverse_complement(right)) and merged.saved == 240


@pytest.mark.parametrize("room", [0, 1 << 30])
def test_reads_are_placed_alike_from_memory_and_from_disk(cramped, room):
    bases, starts = packed(GENOME[:777], GENOME[777:]), [0, 700, 20_000, len(GENOME) - 100]
    reads = [GENOME[start : start + 100] for start in starts]
    reads = coded([*reads, *map(reverse_complement, reads), sequences.genome(100, 9)])
    index = seeds.SeedIndex(bases, seeds.Sampling(20, 4), room, Resources(memory=1 << 20))
    [answer] = index.answerers([lambda: reads], 1)
    fits = placing.best_fits(bases, reads, own := index.seeds(reads), answer(own), 20)
    places = [start + MARGIN for start in starts]
    assert placing.places_of(fits, reads.lengths).tolist() == [*places, *(-place - 100 for place in places), 0]
    assert index.fits == bool(room) and not placing.mismatches_of(fits)[:-1].any()


@given(st.lists(st.text("ACGT", max_size=40), min_size=1, max_size=4), st.data())
def test_a_stretch_may_span_pieces(pieces, data):
    whole = "".join(pieces)
    left = data.draw(st.integers(0, len(whole)))
    wanted = whole[left : data.draw(st.integers(left, len(whole)))]
    stretches = Stretches(*np.array([[left] * 2, [len(wanted)] * 2, [0, 1]]))
    assert spelled(packed(*pieces).codes(stretches).data) == wanted + reverse_complement(wanted)
    counts = packed(*pieces).mismatches(stretches, coded(["A" * len(wanted)]).data, np.full(2, MARGIN))
    assert counts.tolist() == [len(wanted) - wanted.count(letter) for letter in "AT"]


@given(st.text("ACGTACGTACGTacNy.", max_size=50), st.lists(st.integers(0, 2**64 - 1), max_size=5))
def test_the_spool_is_exact(letters, numbers):
    arrays = [as_bytes(letters.encode()), np.array(numbers, np.uint64), np.array(numbers, np.bool_)]
    with temporary.SmallSpool(None) as spool:
        for array, get in zip(arrays, spool.put_arrays(arrays), strict=True):
            assert get().dtype == array.dtype and get().tolist() == array.tolist()


@pytest.mark.parametrize("least", [0, -100])
def test_the_spool_holds_small_integers_as_bytes(least):
    values = np.random.default_rng(1).integers(least, least + 200, 50_000)
    values[:9] = 255, 256, 127, 126, -128, -129, -1, 2**63 - 1, -(2**63)
    with temporary.SmallSpool(None) as spool:
        (get,) = spool.put_arrays([values])
        assert get().dtype == np.int64 and np.array_equal(get(), values) and spool.size < len(values) + 100


def test_temporary_files_stay_within_half_the_fastq(gobypy, cramped, monkeypatch):
    """The files are measured as if the system could give back no part of one."""
    spools, peak, put = weakref.WeakSet(), [0], Spool.put_arrays

    def measuring(spool, arrays):
        spools.add(spool)
        spooled = put(spool, arrays)
        peak.append(sum(each.size for each in spools))
        return spooled

    monkeypatch.setattr(Spool, "put_arrays", measuring)
    monkeypatch.setattr(rounds, "_MOST_BINS", 256)
    gobypy("compress", save("in.fq", FASTQ), "--codec", "orcom", "--chunk-records", 1200, "-t", 1, "-o", "r.goby")
    assert len(FASTQ) // 4 < max(peak) < len(FASTQ) // 2


def test_a_lack_of_room_is_found_after_the_first_chunk(gobypy, monkeypatch):
    os.mkdir("small")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**6, free=50_000))
    flags = "--codec orcom --chunk-records 500 --tmp-dir small -t 1 -o r.goby"
    error = gobypy("compress", save("in.fq", FASTQ + "@cut\nAC"), *flags.split(), fails=True).err
    assert "small: these reads need about 1 MB for temporary files" in error and "--tmp-dir" in error
    assert sorted(os.listdir()) == ["in.fq", "small"]


def test_the_shelf_maps_what_the_memory_does_not_hold():
    kept, parts = shelf.Shelf(3 << 20), [bytes([number]) * (2 << 20) for number in range(3)]
    views = [kept.keep(part) for part in parts]
    del kept
    for view in views:
        shelf.put_back(view)
    assert [shelf.is_shelved(view) for view in views] == [False, True, True] and list(map(bytes, views)) == parts
