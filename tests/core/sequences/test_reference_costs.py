"""A reference costs what is used of it, and a wrong one is still noticed."""

import json
import os
import struct
import sys
from collections import Counter
from itertools import accumulate
from pathlib import Path

import pytest

import goby_py
from goby_py.engine import archive_reference, used_sequences
from goby_py.sequences import fasta, fasta_index
from goby_py.sequences.contig import Contig
from goby_py.sequences.mapped_contig import MappedContig
from goby_tools.formats import bgzf
from support import sequences
from support.sequences import save

GENOME = {
    name: sequences.genome(size, seed) for seed, (name, size) in enumerate({"a": 900, "b": 1000, "c": 800}.items())
}
REGION = ["b:101-200", "--format", "json"]
_STORED = {}


@pytest.fixture(autouse=True)
def scaled_down(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setattr(fasta, "LEAST_MAPPED", 1)
    monkeypatch.setattr(fasta_index, "SETTLING_SECONDS", -1)


@pytest.fixture
def passes(monkeypatch):
    """Counts the passes over a whole file, and over a whole sequence by its name."""
    counts = Counter()

    def count(owner, method, key):
        original = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda first: counts.update([key(first)]) or original(first))

    count(fasta, "_spans", lambda _: "file")
    count(archive_reference.GenomeFile, "_read", lambda _: "file")
    count(Contig, "pieces", lambda contig: contig.name)
    count(MappedContig, "_make_survey", lambda contig: contig.name)
    return counts


def sam(genome, places, order="coordinate"):
    lines = [f"@HD\tVN:1.6\tSO:{order}", *(f"@SQ\tSN:{name}\tLN:{len(bases)}" for name, bases in genome.items())]
    lines += [
        f"r{n}\t0\t{name}\t{at + 1}\t60\t50M\t*\t0\t0\t{genome[name][at : at + 50]}\t*"
        for n, (name, at) in enumerate(places)
    ]
    return "".join(line + "\n" for line in lines)


def write_reference(gobypy, form, genome=GENOME, width=60):
    """Return its path. `form` lists what is made: a FASTA or a genome archive, and any indexes."""
    text, path = sequences.fasta(genome, width).encode(), "ref.fa"
    save(path, text)
    if "goby" in form:
        gobypy("compress", path, "-o", path := "ref.goby", "--codec", "zstd", "--force")
    if "bgzip" in form:
        blocks = [b"".join(bgzf.compress(text[at : at + 200], 1)) for at in range(0, len(text), 200)]
        save(path := "ref.fa.gz", b"".join(blocks) + bgzf.END_MARKER)
        rows = [struct.pack("<QQ", at, 200 * n) for n, at in enumerate(accumulate(map(len, blocks[:-1])), 1)]
        if "gzi" in form:
            save(f"{path}.gzi", struct.pack("<Q", len(rows)) + b"".join(rows))
    if "fai" in form:
        starts = {name: text.index(f">{name}\n".encode()) + len(name) + 2 for name in genome}
        save(
            f"{path}.fai",
            "".join(f"{name}\t{len(genome[name])}\t{at}\t{width}\t{width + 1}\n" for name, at in starts.items()),
        )
    return path


@pytest.fixture
def stored(gobypy):
    """The lines of REGION in a.goby, whose reads cover b."""
    if not _STORED:
        save("a.sam", sam(GENOME, [("b", at) for at in range(0, 950, 25)]))
        save("own.fa", sequences.fasta(GENOME))
        gobypy("compress", "a.sam", "-r", "own.fa", "-o", "a.goby", "--chunk-records", 10)
        _STORED.update({name: Path(name).read_bytes() for name in ("a.sam", "own.fa", "a.goby")})
    for name, content in _STORED.items():
        save(name, content)
    return gobypy("view", "a.goby", *REGION, "-r", "own.fa").out


def listed(gobypy, path):
    return [item["name"] for item in json.loads(gobypy("info", path, "--json").out)["references"]]


INDEXED = ["fai", "bgzip fai", "bgzip fai gzi", "goby"]


@pytest.mark.parametrize("form", INDEXED)
def test_on_first_use_a_region_reads_no_whole_sequence_and_a_file_only_its_own(gobypy, stored, passes, form):
    path = write_reference(gobypy, form)
    assert gobypy("view", "a.goby", *REGION, "-r", path).out == stored
    assert not passes
    gobypy("verify", "a.goby", "-r", path)
    assert set(passes) == {"b"}


@pytest.mark.parametrize("form", ["plain", "bgzip"])
def test_a_file_with_no_index_is_scanned_once(gobypy, stored, passes, form):
    path = write_reference(gobypy, form)
    assert [gobypy("view", "a.goby", *REGION, "-r", path).out for _ in range(2)] == [stored] * 2
    assert passes == {"file": 1}


def test_a_sequence_under_another_name_is_tried_by_its_length(gobypy, stored, passes):
    path = write_reference(gobypy, "fai", {f"chr{name}": bases for name, bases in GENOME.items()})
    assert gobypy("view", "a.goby", *REGION, "-r", path).out == stored
    assert not passes


@pytest.mark.parametrize("form", ["plain", "bgzip", *INDEXED])
def test_a_wrong_base_under_a_read_is_noticed(gobypy, stored, form):
    for at in (0, 150, 274):
        bases = GENOME["b"][:at] + sequences.reverse_complement(GENOME["b"][at]) + GENOME["b"][at + 1 :]
        path = write_reference(gobypy, form, GENOME | {"b": bases})
        result = gobypy("view", "a.goby", *REGION, "-r", path, fails=True)
        assert (result.out, f"{path} is the wrong reference" in result.err) == (b"", True)
        assert "its b has other bases" in result.err
    with goby_py.open("a.goby", reference=path) as archive, pytest.raises(goby_py.MissingReferenceError):
        list(archive.fetch("b", 100, 200))


@pytest.mark.parametrize("form", ["fai", "bgzip fai gzi"])
def test_a_stale_or_wrong_index_changes_nothing(gobypy, stored, form):
    path = write_reference(gobypy, form)
    fai = Path(f"{path}.fai").read_text()
    wrong = [
        fai.replace("\t60\t61", "\t61\t62"),
        "b\t1000\t3\t60\t61\n",
        "b\t1000\t99999\t60\t61\n",
        "b\t1000\t9\t0\t0\n",
        "b\t1000\n",
    ]
    faults = [(".fai", text) for text in wrong]
    if "gzi" in form:
        gzi = Path(f"{path}.gzi").read_bytes()
        numbers = struct.unpack(f"<{len(gzi) // 8}Q", gzi)
        shifted = [number + 7 * (at % 2 == 0) for at, number in enumerate(numbers)]
        faults += [
            (".gzi", data) for data in (gzi[:-3], gzi[:8] + gzi[-16:], struct.pack(f"<{len(shifted)}Q", *shifted))
        ]
    for suffix, content in faults:
        write_reference(gobypy, form)
        save(path + suffix, content)
        assert gobypy("view", "a.goby", *REGION, "-r", path).out == stored
        gobypy("verify", "a.goby", "-r", path)


def test_the_header_lists_the_sequences_with_reads_through_append_and_joins(gobypy):
    flags = ["-r", write_reference(gobypy, "plain")]
    for name in GENOME:
        gobypy("compress", save(f"{name}.sam", sam(GENOME, [(name, 5)])), *flags, "-o", f"{name}.goby")
    gobypy("compress", "c.sam", "-o", "alone.goby")
    assert listed(gobypy, "b.goby") == ["b"]
    for command in ("merge", "concat"):
        gobypy(command, "a.goby", "c.goby", *flags, "-o", f"{command}.goby")
        assert listed(gobypy, f"{command}.goby") == ["a", "c"]
    gobypy("merge", "a.goby", "alone.goby", *flags, "-o", "mixed.goby")
    assert listed(gobypy, "mixed.goby") == ["a", "c"]
    gobypy("append", "a.goby", "b.sam", *flags)
    assert listed(gobypy, "a.goby") == ["a", "b"]
    gobypy("append", "a.goby", "alone.goby", *flags)
    assert listed(gobypy, "a.goby") == ["a", "b", "c"]
    rows = sequences.sam_rows(gobypy("view", "a.goby", *flags).out)
    assert [row[9] for row in rows] == [bases[5:55] for bases in GENOME.values()]


def test_a_long_sorted_archive_lists_all_sequences_and_needs_only_those_with_reads(gobypy, stored, monkeypatch):
    monkeypatch.setattr(used_sequences, "MOST_WAITING_BYTES", 1)
    gobypy("compress", "a.sam", "-r", "own.fa", "-o", "long.goby", "--chunk-records", 10)
    assert listed(gobypy, "long.goby") == list(GENOME)
    gobypy("decompress", "long.goby", "-r", write_reference(gobypy, "plain", {"b": GENOME["b"]}), "-o", "b.sam")
    assert Path("b.sam").read_text() == Path("a.sam").read_text()


def test_compress_takes_the_file_in_goby_reference_that_fits(gobypy, stored, monkeypatch):
    other = save("other.fa", sequences.fasta({"b": GENOME["a"]}))
    monkeypatch.setenv("GOBY_REFERENCE", other)
    assert "no file in GOBY_REFERENCE fits" in gobypy("compress", "a.sam", "-o", "without.goby").err
    assert listed(gobypy, "without.goby") == []
    monkeypatch.setenv("GOBY_REFERENCE", os.pathsep.join([other, "own.fa"]))
    assert "stored against own.fa" in gobypy("compress", "a.sam", "-o", "b.goby", "--chunk-records", 10).err
    assert Path("b.goby").read_bytes() == Path("a.goby").read_bytes()
    assert not gobypy("compress", "a.sam", "-o", "zstd.goby", "--codec", "zstd").err
    gobypy("decompress", "b.goby", "-o", "b.cram")
    gobypy("compress", "b.cram", "-o", "tier2.goby", "--tier2")
    assert gobypy("view", "b.goby", *REGION).out == stored
    rows = sequences.sam_rows(gobypy("view", "tier2.goby", "b:1-1").out)
    assert [row[9] for row in rows] == [GENOME["b"][:50]]


def calls_made(run):
    """The codecs are left out: their search for models varies with the data."""
    count = 0

    def note(frame, *_):
        nonlocal count
        count += any(part in frame.f_code.co_filename for part in ("goby_py/sequences", "goby_py/engine", "goby_tools"))

    sys.setprofile(note)
    try:
        run()
    finally:
        sys.setprofile(None)
    return count


def test_the_work_of_each_command_is_linear_in_the_number_of_sequences(gobypy, monkeypatch):
    monkeypatch.setattr(fasta, "LEAST_MAPPED", 1 << 20)
    commands = [
        "compress a.sam -r a.fa -o a.goby",
        "view a.goby -r renamed.fa --format bam",
        "decompress a.goby -r renamed.fa -o a.cram",
        "compress a.cram -r renamed.fa -o b.goby",
        "merge a.goby b.goby -r renamed.fa -o c.goby",
        "append b.goby a.goby -r a.fa",
    ]
    counts = []
    for count in (4, 4, 64, 124):  # The first round loads modules and kernels.
        genome = {f"k{number}": sequences.genome(60, number) for number in range(count)}
        save("a.sam", sam(genome, [(name, 0) for name in list(genome)[::2]]))
        save("a.fa", sequences.fasta(genome))
        save("renamed.fa", sequences.fasta({f"x{name}": genome[name] for name in reversed(genome)}))
        lines = [[*line.split(), "-t", 1, *["--force"] * (" -o " in line)] for line in commands]
        counts.append([calls_made(lambda line=line: gobypy(*line)) for line in lines])
    for command, few, more, most in zip(commands, *counts[1:], strict=True):
        assert most - more < 1.25 * (more - few), command
