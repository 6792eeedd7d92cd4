"""CRAM's options, its references, and what it does not keep."""

import hashlib
import json
import re
from pathlib import Path

import pysam
import pytest

from support import bams
from support.web import file_server

SEQUENCES = {"c1": "ACGTTGCA" * 20, "c2": "GGATCCTA" * 20}
DIGESTS = {name: hashlib.md5(bases.encode()).hexdigest() for name, bases in SEQUENCES.items()}
RECORDS = "".join(
    f"r\t0\t{name}\t1\t9\t8M\t*\t0\t0\t{bases[:8]}\t*\tMD:Z:8\tNM:i:0\n" for name, bases in SEQUENCES.items()
)


def save_fasta(path, names=SEQUENCES):
    Path(path).write_text(
        "".join(f">{name}\n{bases}\n" for name, bases in zip(names, SEQUENCES.values(), strict=False))
    )


def save_sam(extra=lambda name: ""):
    Path("a.sam").write_text("".join(f"@SQ\tSN:{name}\tLN:160{extra(name)}\n" for name in SEQUENCES) + RECORDS)


def save_cram(version="3.0"):
    """Return its header. UR names r.fa, which has no index."""
    save_sam()
    save_fasta("r.fa")
    pysam.view("--no-PG", "-O", f"cram,version={version}", "-T", "r.fa", "-o", "a.cram", "a.sam", catch_stdout=False)
    Path("r.fa.fai").unlink()
    return header_of("a.cram")


def header_of(path):
    return pysam.view("--no-PG", "-H", path)


def save_by_digest(folder):
    for name, md5 in DIGESTS.items():
        Path(folder, md5[:2]).mkdir(parents=True)
        Path(folder, md5[:2], md5[2:]).write_text(SEQUENCES[name])
    return f"{Path(folder).absolute()}/%2s/%s"


@pytest.fixture(autouse=True)
def _no_references_around(monkeypatch, tmp_path):
    for name in ("REF_PATH", "REF_CACHE"):
        monkeypatch.setenv(name, str(tmp_path / "none" / "%s"))


def test_options(gobypy):
    save_sam()
    gobypy("compress", "a.sam", "-o", "a.goby")
    for options, version in (("version=3.0 profile=archive seqs_per_slice=1", b"\3\0"), ("use_tok=1", b"\3\1")):
        result = gobypy("decompress", "a.goby", "-fo", "x.cram", *(f"--option={item}" for item in options.split()))
        assert (Path("x.cram").read_bytes()[4:6], result.err) == (version, "")
        assert pysam.view("x.cram") == RECORDS
    for output, option, cause in (
        ("y.cram", "version=9", "one of 2.1, 3.0, 3.1"),
        ("y.cram", "reference=r.fa", "no option 'reference'"),
        ("y.cram", "seqs_per_slice=x", "found 'x'"),
        ("y.cram", "embed_ref=1", "give --reference"),
        ("y.sam", "version=3.0", "SAM has no options"),
    ):
        assert cause in gobypy("decompress", "a.goby", "-o", output, "--option", option, fails=True).err


@pytest.mark.parametrize(("version", "names"), [("2.1", ["x", "y"]), ("3.0", ["c2", "c1"])])
def test_a_renamed_reference_serves(gobypy, version, names):
    header = save_cram(version)
    Path("r.fa").unlink()
    save_fasta("renamed.fa", names)
    gobypy("compress", "a.cram", "-r", "renamed.fa", "-o", "a.goby")
    assert gobypy("view", "a.goby", "--header", "-r", "renamed.fa").text == header + RECORDS
    assert gobypy("decompress", "a.goby", "-r", "renamed.fa", "-o", "x.cram").err == ""
    assert header_of("x.cram") == re.sub("\tUR:.*", "", header)
    save_fasta("r.fa")
    assert pysam.view("-T", "r.fa", "x.cram") == RECORDS


def test_ur_is_the_users_path_or_absent(gobypy):
    save_sam()
    save_fasta("r.fa")
    gobypy("compress", "a.sam", "-o", "a.goby")
    gobypy("decompress", "a.goby", "-r", "r.fa", "-o", "x.cram")
    assert re.findall(r"(?:M5|UR):(\S+)", header_of("x.cram")) == list(DIGESTS.values())
    assert not Path("r.fa.fai").exists()
    pysam.faidx("r.fa")
    gobypy("decompress", "a.goby", "-r", "r.fa", "-o", "y.cram")
    assert set(re.findall(r"UR:(.*)", header_of("y.cram"))) == {str(Path("r.fa").absolute())}


def test_local_folders_serve_and_urls_do_not(gobypy, monkeypatch):
    save_cram()
    Path("r.fa").unlink()
    with file_server(SEQUENCES["c1"].encode()) as server:
        monkeypatch.setenv("REF_PATH", f"{server.url}/%s:{save_by_digest('cache')}")
        gobypy("compress", "a.cram", "-o", "a.goby")
        assert gobypy("view", "a.goby").text == RECORDS
        gobypy("decompress", "a.goby", "-o", "x.cram")
        monkeypatch.setenv("REF_PATH", f"{server.url}/%s")
        assert "give it with --reference" in gobypy("compress", "x.cram", "-o", "b.goby", fails=True).err
        monkeypatch.setenv("REF_CACHE", save_by_digest("other"))
        gobypy("compress", "x.cram", "-o", "b.goby")
        assert server.paths == []


def test_a_path_in_ur_is_not_opened(gobypy):
    save_cram()
    assert "give it with --reference" in gobypy("compress", "a.cram", "-o", "a.goby", fails=True).err


def test_a_url_in_ur_is_not_fetched(gobypy):
    save_cram()
    save_fasta("part.fa", ["c1"])
    with file_server(Path("r.fa").read_bytes()) as server:
        save_sam(lambda name: f"\tM5:{DIGESTS[name]}\tUR:{server.url}")
        Path("header.sam").write_text(Path("a.sam").read_text().removesuffix(RECORDS))
        pysam.reheader("-P", "-i", "header.sam", "a.cram")
        assert server.url in header_of("a.cram")
        gobypy("compress", "a.cram", "-o", "b.goby", fails=True)
        gobypy("compress", "a.cram", "-r", "part.fa", "-o", "b.goby", fails=True)
        gobypy("compress", "a.sam", "-o", "a.goby")
        for flags in ([], ["-r", "part.fa"], ["--option", "embed_ref=2"]):
            gobypy("decompress", "a.goby", "-fo", "x.cram", *flags)
            gobypy("compress", "x.cram", "-r", "r.fa", "-fo", "c.goby")
            with pysam.AlignmentFile("x.cram", reference_filename="r.fa") as file:
                assert [record.query_sequence for record in file] == [bases[:8] for bases in SEQUENCES.values()]
        ticket = json.dumps({"htsget": {"format": "BAM", "urls": [{"url": server.url}]}})
        Path("ticket.sam").write_text(ticket + "\t" * 10 + "\n")
        assert "expected SAM" in gobypy("compress", "ticket.sam", "--format", "sam", "-o", "d.goby", fails=True).err
        assert server.paths == []


def to_cram(gobypy, records, *flags, fails=False):
    plain = {"cigar": [(0, 4)], "codes": [1] * 4}
    header = bams.header([(b"c1", 160)], b"@SQ\tSN:c1\tLN:160\n@RG\tID:g\n")
    bams.save("a.bam", header + b"".join(bams.record(**plain | record) for record in records))
    gobypy("compress", "a.bam", "-fo", "a.goby", "--codec", "zstd")
    return gobypy("decompress", "a.goby", "-o", "x.cram", *flags, fails=fails).err


CHANGED = {
    "= and X": {"cigar": [(7, 3), (8, 1)]},
    "adjacent CIGAR operations": {"cigar": [(0, 2), (0, 2)]},
    "length 0": {"cigar": [(0, 2), (2, 0), (1, 2)]},
    "CIGARs of unmapped": {"flag": 4},
    "mapping qualities": {"flag": 4, "cigar": [], "mapq": 3},
    "no sequence": {"flag": 4, "cigar": [], "sequence": -1, "position": 5},
    "RNEXT": {"mate": (0, 5)},
    "flag 0x20": {"flag": 0x20},
    "above 0x800": {"flag": 0x1000},
    "empty names": {"name": b""},
    "cF": {"tags": b"cFC\1"},
    "order of tags": {"tags": b"RGZg\0XAC\1"},
}
KEPT = [
    {"tags": b"XAi\1\0\0\0RGZg\0"},
    {"tags": b"RGZunlisted\0XAC\1"},
    {"cigar": [(4, 1), (4, 1), (6, 1), (0, 2)]},
    {"flag": 0x21, "mate": (0, 5), "length": 77},
    {"flag": 4, "cigar": []},
]


@pytest.mark.parametrize("chosen", [slice(0), slice(0, None, 2), slice(1, None, 2)])
def test_what_is_not_kept_is_named(gobypy, chosen):
    names = list(CHANGED)[chosen]
    warning = to_cram(gobypy, KEPT + [CHANGED[name] for name in names])
    assert [name for name in CHANGED if name in warning] == names
    assert warning.count("\n") == bool(names)
    gobypy("compress", "x.cram", "-o", "b.goby", "--codec", "zstd")
    before, after = (gobypy("view", name, "--format", "json").text.splitlines() for name in ("a.goby", "b.goby"))
    before, after = ([json.loads(line) | {"bin": 0} for line in lines] for lines in (before, after))
    changed = {name for name, old, new in zip([""] * len(KEPT) + names, before, after, strict=True) if old != new}
    # Whether such a position is kept depends on htslib's version and on the records around it.
    assert changed - {"no sequence"} == set(names) - {"no sequence"}


@pytest.mark.parametrize(
    "record",
    [
        {"sequence": -1},
        {"cigar": []},
        {"cigar": [(0, 4), (1, 0)]},
        {"cigar": [(0, 2), (9, 1), (0, 2)]},
        {"tags": b"XAd" + bytes(8)},
        {"position": 500},
        {"flag": 1, "mate": (0, 2**31 - 1)},
    ],
)
def test_what_could_not_be_read_again_is_refused(gobypy, record):
    save_fasta("r.fa")
    assert "a.goby: record 2 does not fit CRAM: " in to_cram(gobypy, [{}, record], "-r", "r.fa", fails=True)
