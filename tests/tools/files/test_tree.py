"""The files that `mount` and `serve` share, read without either."""

import gzip
import lzma
import os
import random
from contextlib import contextmanager
from pathlib import Path

import pysam
import pytest

import goby_py
from goby_py.container import index
from goby_py.errors import DamagedArchiveError, InputError, MissingReferenceError
from goby_py.schemas.genomes_pb2 import Segment
from goby_py.schemas.reads_pb2 import Read
from goby_tools.files import decoded, source, tree
from goby_tools.files.file import Reading
from goby_tools.run import Run
from goby_tools.server import Viewer
from support import bams, deliveries, samples, sequences, sorted_sample
from support.commands import SAMPLE, SAMPLE_REFERENCE, each_of_corpus
from support.sequences import save
from support.web import ask, file_server

QUICK = ("--codec", "zstd")


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(source.cache_files, "users_cache", lambda: tmp_path / ".cache")
    monkeypatch.setenv("no_proxy", "*")


@contextmanager
def opened(*paths, threads=1, **settings):
    with Run(threads, **settings) as run:
        yield tree.Tree(run, list(map(str, paths)))


def content(file, step=1 << 30):
    reading = Reading(file)
    found = b"".join(reading.read(at, step) for at in range(0, file.size + 1, step))
    assert len(found) == file.size
    return found


def contents(*paths, **settings):
    with opened(*paths, **settings) as files:
        return {name: content(file) for name, file in files.root.items()}


def fai_of(path):
    pysam.faidx(str(path))
    return Path(f"{path}.fai").read_bytes()


def test_an_older_archive_is_scanned_once_and_gives_the_same_bytes(gobypy, tmp_path, monkeypatch):
    bam, archive = sorted_sample.make(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(index, "_write_tallies", lambda *_: None)
        Path("old").mkdir()
        gobypy("compress", bam, "-o", "old/hard.goby", "--chunk-records", 50)
    wanted = contents(archive)
    assert not Path(".cache/scans").exists()
    assert contents("old", threads=2) == wanted and gzip.decompress(wanted["hard.bam"]) == bams.content(bam)
    monkeypatch.setattr(decoded.DecodedChunks, "each", None)
    assert contents("old") == wanted


def test_any_range_and_only_its_chunks(gobypy, monkeypatch):
    gobypy("compress", SAMPLE, "-o", "a.goby", "--chunk-records", 40, *QUICK)
    whole, rng = contents("a.goby")["a.bam"], random.Random(1)
    with opened("a.goby", threads=2) as files:
        bam, kept = files.find("a.bam"), files.decoded._kept
        assert content(files.find("a.bam.bai")) and not kept
        reading, starts = Reading(bam), bam.starts()
        assert reading.read(starts[3] - 5, 10) == whole[starts[3] - 5 :][:10] and len(kept) == 2
        reading.read(starts[4], 1)
        assert max(chunk for _, chunk in kept) > 4, "a reader that goes on has chunks decoded ahead"
        files.decoded._room = 30_000
        for start, size in ((rng.randrange(len(whole) + 9), rng.choice([0, 1, 50_000])) for _ in range(50)):
            assert reading.read(start, size) == whole[start : start + size]
        assert content(bam, 4096) == whole and len(kept) < 5


def test_a_wrong_size_in_the_index_is_an_error(gobypy):
    gobypy("compress", SAMPLE, "-o", "a.goby", "--chunk-records", 400, *QUICK)
    with opened("a.goby") as files:
        tallies = files.find("a.bam").source.reader.index.tallies
        tallies[min(tallies)] = (tallies[min(tallies)][0]._replace(size=9), *tallies[min(tallies)][1:])
        with pytest.raises(DamagedArchiveError, match=r"a.goby: chunk at byte \d+: expected"):
            content(files.find("a.bam"))


@pytest.mark.parametrize("flags", ["--tier2 -r ref.fa", "--drop names,tags", "--reads reads.goby"])
def test_reduced_alignments_are_what_decompress_writes(gobypy, flags):
    samples.write_inputs(60)
    rows = {row[0]: row for row in sequences.sam_rows(Path("in.sam").read_text())}
    save("reads.fq", "".join(f"@{name}\n{row[9]}\n+\n{row[10]}\n" for name, row in rows.items()))
    gobypy("compress", "reads.fq", "-o", "reads.goby", *QUICK)
    gobypy("compress", "in.sam", "-o", "a.goby", "--chunk-records", 25, *flags.split())
    gobypy("decompress", "a.goby", "-o", "out.bam", "-r", "ref.fa", "--reads", "reads.goby")
    found = contents("a.goby", reference=["ref.fa"], reads="reads.goby")
    assert gzip.decompress(found["a.bam"]) == bams.content(Path("out.bam")) and "a.bam.bai" in found
    if "--drop" not in flags:
        with opened("a.goby") as files, pytest.raises(MissingReferenceError):
            files.check("a.goby")
            content(files.find("a.bam"))


def test_unsorted_alignments_have_no_index_and_an_empty_archive_has_one(gobypy):
    pysam.sort("-n", "-o", "names.bam", str(SAMPLE))
    gobypy("compress", "names.bam", "-o", "names.goby", "--chunk-records", 300, *QUICK)
    gobypy("compress", save("none.sam", "@SQ\tSN:a\tLN:9\n"), "-o", "none.goby", *QUICK)
    found = contents(".")
    assert list(found) == ["names.bam", "none.bam", "none.bam.bai"]
    assert gzip.decompress(found["names.bam"]) == bams.content(Path("names.bam"))
    save("out.bam", found["none.bam"]), save("out.bam.bai", found["none.bam.bai"])
    assert pysam.idxstats("out.bam") == "a\t9\t0\t0\n*\t0\t0\t0\n"


def test_reads_have_a_file_for_each_mate(gobypy):
    samples.write_inputs(20)
    one, two, colours, values = (Path(name).read_bytes() for name in ("1.fq", "2.fq", "in.csfasta", "in.qual"))
    pairs = zip(*(sequences.fastq_records(text.decode()) for text in (one, two)), strict=True)
    save("both.fq", "".join(f"{line}\n" for first, second in pairs for line in (*first, *second)))
    for name, arguments in {"both": "both.fq --paired", "cs": "in.csfasta in.qual", "odd": "odd.fq"}.items():
        gobypy("compress", *arguments.split(), "-o", f"{name}.goby", "--chunk-records", 2, *QUICK)
    gobypy("append", "odd.goby", "1.fq")
    with goby_py.create("made.goby", Read, codec="zstd") as writer:
        writer.write(Read(name="a", bases="ACG"))
    assert contents(".") == {
        "both_1.fastq": one,
        "both_2.fastq": two,
        "cs.fasta": colours,
        "cs.qual": values,
        "made.fasta": b">a\nACG\n",
        "odd.fastq": Path("odd.fq").read_bytes() + b"\n" + one,
    }


def test_mates_are_shown_under_their_own_names(gobypy):
    Path("run").mkdir()
    deliveries.save_lane("run", count=3)
    for mate in "12":
        Path(f"run/t_{mate}.fq.xz").write_bytes(lzma.compress(deliveries.fastq(f"R{mate}", count=3)))
    gobypy("compress", "run", "-o", "out/", *QUICK)
    gobypy("compress", SAMPLE, "-o", "out/t_1.bam.goby", *QUICK)
    gobypy("compress", "run/t_1.fq.xz", "-o", "out/alone_1+2.goby", *QUICK)
    found = contents("out")
    assert found.pop("t_1.bam") and found.pop("t_1.bam.bai")
    parts = {f"s_S1_L001_{part}_001": part for part in ("I1", "R1", "R2")} | {
        "t_1": "R1",
        "t_2": "R2",
        "alone_1+2": "R1",
    }
    assert found == {f"{stem}.fastq": deliveries.fastq(part, count=3) for stem, part in parts.items()}


@each_of_corpus("awkward/keep/*.fq", "awkward/keep/*.fa")
def test_awkward_text_is_shown_as_it_was(gobypy, path):
    gobypy("compress", path, "-o", "a.goby", "--chunk-records", 1, *QUICK)
    gobypy("decompress", "a.goby", "-o", "out")
    with opened("a.goby") as files:
        assert content(files.root[min(files.root)]) == Path("out").read_bytes()


LONG = sequences.genome(1000)


@pytest.mark.parametrize(
    "text",
    [
        sequences.fasta({"a x%y": LONG, "b": "ACG", "c": LONG[:140]}, 70),
        sequences.fasta({"a": LONG, "b": LONG[:60]}).replace("\n", "\r\n"),
        f">a\n{LONG}\n\n>a again\nAC\n>b\nACGT\nAC",
        sequences.fasta({f"s{number}": LONG[: number + 1] for number in range(100)}),
    ],
    ids=["usual", "crlf", "unwrapped", "many"],
)
@pytest.mark.parametrize("chunk_bytes", [300, 1 << 20])
def test_the_fai_is_that_of_samtools(gobypy, monkeypatch, text, chunk_bytes):
    monkeypatch.setattr("goby_py.kinds.genome.GenomeKind.chunk_bytes", chunk_bytes)
    gobypy("compress", save("in.fa", text), "--kind", "genome", "-o", "g.goby", *QUICK)
    assert contents("g.goby") == {"g.fa": text.encode(), "g.fa.fai": fai_of("in.fa")}


def test_genomes_with_ragged_lines_or_no_layout(gobypy):
    gobypy("compress", save("in.fa", ">a\nAC\nACGT\nA\n"), "--kind", "genome", "-o", "g.goby", *QUICK)
    with opened("g.goby") as files, pytest.raises(InputError, match=r"g.goby: the lines of 'a' differ in length"):
        content(files.find("g.fa.fai"))
    with goby_py.create("made.goby", Segment, codec="zstd") as writer:
        writer.write(Segment(name="a", description="b", bases=LONG))
    found = contents("made.goby")
    assert found["made.fa.fai"] == fai_of(save("made.fa", found["made.fa"])) == b"a\t1000\t5\t60\t61\n"


def test_a_collection_is_a_folder(gobypy):
    samples.write_inputs(20)
    names = ["g0.fa", "g1.fa", "g2.fa"]
    gobypy("compress", *names, "-o", "set.goby")
    with opened("set.goby") as files:
        found = {name: content(file) for name, file in files.find("set").items()}
    assert found == {name: Path(name).read_bytes() for name in names} | {f"{name}.fai": fai_of(name) for name in names}


def test_a_folder_is_followed(gobypy, monkeypatch, caplog):
    monkeypatch.setattr(tree, "MOST_OPEN", 1)
    os.makedirs("top/inner")
    first = Path(save("a.fq", "@a\nAC\n+\nII\n")).read_bytes()
    for name in ("top/a.goby", "top/a.fq.goby", "top/inner/b.goby"):
        gobypy("compress", "a.fq", "-o", name, *QUICK)
    save("top/broken.goby", "not one")
    with opened("top") as files:
        assert list(files.root) == ["a-2.fastq", "a.fastq", "inner"] and "broken.goby" in caplog.text
        before = files.find("inner/b.fastq")
        gobypy("append", "top/inner/b.goby", "a.fq")
        assert (content(before), content(files.find("inner/b.fastq"))) == (first, 2 * first)
        os.remove("top/a.goby")
        assert [files.find(path) for path in ("a-2.fastq", "../a.fq", "inner/../a.fastq", "a.fastq/x")] == 4 * [None]
        assert content(files.find("a.fastq")) == first


def test_an_archive_at_a_url(gobypy):
    pytest.importorskip("aiohttp", reason="needs the remote extra")
    gobypy("compress", SAMPLE, "-o", "a.goby", "--chunk-records", 100, "-r", SAMPLE_REFERENCE)
    reference = [str(SAMPLE_REFERENCE)]
    with file_server(Path("a.goby").read_bytes()) as server:
        assert contents(f"{server.url}?key=1", threads=2, reference=reference) == contents(
            "a.goby", reference=reference
        )


def test_the_files_over_http(gobypy):
    pytest.importorskip("uvicorn", reason="needs the serve extra")
    text = sequences.pairs(sequences.genome(900), 3000)[0].encode()
    gobypy("compress", save("a.fq", text), "-o", "<a>.goby", "--chunk-records", 500, *QUICK)
    with Viewer("<a>.goby") as viewer:
        url = f"{viewer.url}/files/%3Ca%3E.fastq"
        assert b'<a href="/files/%3Ca%3E.fastq">&lt;a&gt;.fastq</a>' in ask(f"{viewer.url}/files/").body
        whole = ask(url)
        assert (whole.status, whole.body) == (200, text)
        for wanted, part in (("5-99", text[5:100]), ("-7", text[-7:]), ("300000-", text[300_000:])):
            answer = ask(url, Range=f"bytes={wanted}", **{"If-Range": whole.headers["ETag"]})
            assert (answer.status, answer.body) == (206, part)
        assert ask(url, Range="bytes=5-9", **{"If-Range": '"other"'}).body == text
        assert ask(url, Range=f"bytes={len(text)}-").status == 416
        assert [ask(f"{viewer.url}/files/{name}").status for name in ("a.fq", "../a.fq", "%3Ca%3E.goby")] == 3 * [404]
        with open("<a>.goby", "r+b") as file:
            file.seek(os.path.getsize("<a>.goby") * 3 // 4)
            file.write(b"damage")
        assert ask(url, Range=f"bytes={len(text) * 3 // 4}-").status == 500
        with pytest.raises(Exception, match="IncompleteRead"):
            ask(url)
