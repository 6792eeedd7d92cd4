"""Other programs give the same results on mounted and served files as on the originals. The data is simulated."""

import errno
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pysam
import pytest

from goby_tools.server import Viewer
from support import bams, sequences, sorted_sample
from support.archives import record_chunks
from support.commands import SAMPLE, SAMPLE_REFERENCE, program
from support.mounts import mount
from support.sorted_sample import compress

REGIONS = ("a:1-300", "a:16300-16500", "a:39000", "b", "b:2000-2001", "empty", "*")
# Sequential reads go to worker processes, however small the archive.
WITH_WORKERS = [
    sys.executable,
    "-c",
    "from goby_py.parallel import pipeline; pipeline.BYTES_PER_WORKER = 1; import goby_tools.__main__",
]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """`plain` has the original files, and `view` has the same names."""
    top = tmp_path_factory.mktemp("lab")
    plain, archives = top / "plain", top / "archives"
    plain.mkdir(), archives.mkdir()
    contigs = {"a": sequences.genome(40_000), "empty": sequences.genome(500, 2), "b": sequences.genome(4000, 3)}
    reference = sequences.save(plain / "ref.fa", sequences.fasta(contigs))
    donor = sequences.mutated(contigs["a"] + contigs["b"], 0.005)
    reads = [sequences.save(plain / f"s_{n}.fastq", text) for n, text in enumerate(sequences.pairs(donor, 1500), 1)]
    program("samtools", "faidx", reference)
    program("bwa", "index", reference)
    aligned = program("bwa", "mem", "-R", r"@RG\tID:1\tSM:s\tPL:ILLUMINA", reference, *reads)
    program("samtools", "sort", "--write-index", "-o", f"{plain}/s.bam##idx##{plain}/s.bam.bai", input=aligned)
    compress(plain / "s.bam", archives / "s.bam.goby", "-r", reference, "--chunk-records", 400)
    compress(reads[0], archives / "r.goby", reads[1], "--paired", "--codec", "zstd", "--chunk-records", 200)
    compress(reference, archives / "ref.goby", "--kind", "genome", "--codec", "zstd")
    hard, archive = sorted_sample.make(top)
    shutil.copy(archive, archives)
    with mount(archives, top / "view", "-r", reference, "-t", 2, command=WITH_WORKERS) as process:
        yield SimpleNamespace(plain=plain, archives=archives, view=top / "view", process=process, hard=hard)
    assert process.returncode == 128 + signal.SIGTERM and "view" not in os.listdir(top)


def same(lab, *command, **settings):
    """Run a command among the originals and in the mount. It must print something."""
    wanted, found = (program(*command, cwd=folder, **settings) for folder in (lab.plain, lab.view))
    assert found == wanted != b""
    return found


def test_the_files_are_ordinary_and_read_only(lab):
    names = "hard.bam hard.bam.csi r_1.fastq r_2.fastq ref.fa ref.fa.fai s.bam s.bam.bai"
    assert sorted(os.listdir(lab.view)) == names.split()
    for path in lab.view.iterdir():
        assert path.stat().st_size == len(path.read_bytes())
    assert bams.content(lab.view / "s.bam") == bams.content(lab.plain / "s.bam")
    assert (lab.view / "ref.fa.fai").read_bytes() == (lab.plain / "ref.fa.fai").read_bytes()
    with pytest.raises(OSError, match="Read-only"):
        (lab.view / "s.bam").write_bytes(b"")


@pytest.mark.parametrize(
    "command",
    [
        "samtools view -h --no-PG s.bam",
        f"samtools view s.bam {' '.join(REGIONS)}",
        f"samtools view -M s.bam {' '.join(REGIONS[:-1])}",
        "samtools idxstats s.bam",
        "samtools flagstat -@2 s.bam",
        "samtools faidx ref.fa a:59-200 b",
        "bcftools mpileup --no-version -f ref.fa -r a:16000-17000,b s.bam",
        "bedtools genomecov -bg -ibam s.bam",
    ],
)
def test_a_program_prints_the_same(lab, command):
    same(lab, *command.split())


def test_programs_that_look_up_intervals(lab, tmp_path):
    (bed := tmp_path / "a.bed").write_text("a\t100\t900\na\t32000\t33000\nb\t0\t4000\n")
    same(lab, "bedtools", "multicov", "-bams", "s.bam", "-bed", bed)
    same(lab, "bedtools", "getfasta", "-fi", "ref.fa", "-bed", bed)
    for folder in (lab.plain, lab.view):
        program("mosdepth", "--by", bed, tmp_path / folder.name, folder / "s.bam")
    for result in ("per-base.bed.gz", "regions.bed.gz", "mosdepth.summary.txt"):
        assert (tmp_path / f"view.{result}").read_bytes() == (tmp_path / f"plain.{result}").read_bytes()


def test_bwa_aligns_the_mounted_reads(lab):
    wanted, found = (
        sequences.sam_rows(program("bwa", "mem", lab.plain / "ref.fa", f"{stem}_1.fastq", f"{stem}_2.fastq"))
        for stem in (lab.plain / "s", lab.view / "r")
    )
    assert found == wanted and len(found) >= 3000


def intervals(folder):
    header = "@HD\tVN:1.6\n@SQ\tSN:a\tLN:40000\n@SQ\tSN:empty\tLN:500\n@SQ\tSN:b\tLN:4000\n"
    return sequences.save(folder / "a.interval_list", header + "a\t33000\t34000\t+\tx\nb\t1\t900\t+\ty\n")


def test_picard(lab, tmp_path):
    validate = "ValidateSamFile I=s.bam INDEX_VALIDATION_STRINGENCY=EXHAUSTIVE"
    assert b"No errors found" in same(lab, "PicardCommandLine", *validate.split())
    assert b"Aligned=" in same(lab, "PicardCommandLine", "BamIndexStats", "I=s.bam")
    rows = same(lab, "PicardCommandLine", "ViewSam", "I=s.bam", f"INTERVAL_LIST={intervals(tmp_path)}")
    assert 50 < rows.count(b"sim:") < 500


def test_samtools_and_htsjdk_over_http(lab, tmp_path, monkeypatch):
    pytest.importorskip("uvicorn", reason="needs the serve extra")
    monkeypatch.setenv("no_proxy", "*")
    with Viewer(lab.archives, reference=lab.plain / "ref.fa", threads=2) as viewer:
        places = (lab.plain, f"{viewer.url}/files")
        for command in (f"view {{}}/s.bam {' '.join(REGIONS)}", "idxstats {}/s.bam", "faidx {}/ref.fa b:9-99"):
            wanted, found = (program("samtools", *command.format(at).split(), cwd=tmp_path) for at in places)
            assert found == wanted != b""
        query = Path(__file__).with_name("Query.java")
        wanted, found = (
            program("java", "-cp", "/usr/share/java/picard.jar", query, f"{at}/s.bam")
            for at in (lab.plain.as_uri(), places[1])
        )
        assert found == wanted and found.count(b"sim:") > 50


def test_twenty_readers_at_once(lab):
    def read(seed):
        rng = random.Random(seed)
        regions = [sorted_sample.random_region(rng) for _ in range(20)]
        assert sorted_sample.expected(lab.view / "hard.bam", regions) == sorted_sample.expected(lab.hard, regions)
        with pysam.AlignmentFile(str(lab.view / f"twenty/{seed}.bam")) as file:
            return [record.to_string() for record in file]

    (lab.archives / "twenty").mkdir()
    try:
        for seed in range(20):  # Copies, so that the kernel's cache cannot answer one from another.
            shutil.copy(lab.archives / "s.bam.goby", lab.archives / f"twenty/{seed}.goby")
        with pysam.AlignmentFile(str(lab.plain / "s.bam")) as file, ThreadPoolExecutor(20) as pool:
            assert list(pool.map(read, range(20))) == 20 * [[record.to_string() for record in file]]
    finally:
        shutil.rmtree(lab.archives / "twenty")
    assert int(Path(f"/proc/{lab.process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) < 1_000_000


def test_what_cannot_be_decoded_is_an_error_and_never_short(lab):
    data = bytearray((lab.archives / "s.bam.goby").read_bytes())
    data[record_chunks(bytes(data))[4].offset + 100] ^= 1
    (lab.archives / "bad").mkdir()
    try:
        (lab.archives / "bad/damaged.goby").write_bytes(data)
        compress(SAMPLE, lab.archives / "bad/other.goby", "-r", SAMPLE_REFERENCE)
        for name, cause in (("damaged", "fails its checksum"), ("other", "chr1")):
            with pytest.raises(OSError) as failure:
                (lab.view / f"bad/{name}.bam").read_bytes()
            assert failure.value.errno == errno.EIO
            assert [cause in line for line in lab.process.log().splitlines() if f"{name}.goby" in line] == [True]
        damaged = lab.view / "bad/damaged.bam"
        assert subprocess.run(["samtools", "view", "-c", damaged], capture_output=True).returncode
        assert program("samtools", "view", damaged, "a:1-99") == program(
            "samtools", "view", lab.plain / "s.bam", "a:1-99"
        )
    finally:
        shutil.rmtree(lab.archives / "bad")


def test_an_open_file_outlives_its_archive(lab, tmp_path):
    def store(text):
        compress(sequences.save(tmp_path / "a.fq", text), archive, "--codec", "zstd", "--force")

    archive, path = lab.archives / "changing.goby", lab.view / "changing.fastq"
    first, second = "@a\nAC\n+\nII\n", "@bb\nGGG\n+\n###\n"
    store(first)
    with path.open() as held:
        store(second)
        assert path.read_text() == first
        archive.unlink()
        assert held.read() == first
    store(second)
    deadline = time.monotonic() + 60
    while path.read_text() == first and time.monotonic() < deadline:  # The kernel tells of a close after it returns.
        time.sleep(0.05)
    assert path.read_text() == second
    archive.unlink()
    while path.exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not path.exists()


def test_unmounting_ends_the_command(lab, tmp_path):
    with mount(lab.archives / "r.goby", tmp_path, "-t", 1) as process:
        assert (tmp_path / "r_2.fastq").read_bytes() == (lab.plain / "s_2.fastq").read_bytes()
        program("fusermount3", "-uz", tmp_path)
        assert (process.wait(60), process.log(), os.listdir(tmp_path)) == (0, "", [])


def test_a_missing_reference_is_named_at_once(lab, tmp_path):
    shutil.copy(SAMPLE_REFERENCE, reference := tmp_path / "gone.fa")
    archive = compress(SAMPLE, tmp_path / "a.goby", "-r", reference, "--chunk-records", 400)
    reference.unlink()
    with mount(archive, tmp_path / "view", "-t", 1) as process:
        deadline = time.monotonic() + 60
        while not process.log() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert "a.goby" in process.log() and "reference" in process.log()
        with pytest.raises(OSError, match="Input/output"):
            (tmp_path / "view/a.bam").read_bytes()


def test_relative_paths_hold_while_mounted(gobypy):
    shutil.copy(SAMPLE_REFERENCE, "genome.fa")
    os.mkdir("archives")
    gobypy("compress", SAMPLE, "-r", "genome.fa", "-o", "archives/a.goby")
    gobypy("compress", SAMPLE, "-o", "b.goby", "--codec", "zstd")
    with mount("archives", "b.goby", "goby-view", "-r", "genome.fa", "-t", 1):
        assert pysam.view("goby-view/a.bam") == pysam.view("goby-view/b.bam") == pysam.view(str(SAMPLE))
    assert not os.path.exists("goby-view")


def test_a_killed_mount_is_named(gobypy, lab, tmp_path_factory):
    view = tmp_path_factory.mktemp("killed")
    with mount(lab.archives / "r.goby", view, "-t", 1) as process:
        process.kill()
    try:
        assert "run fusermount3 -u" in gobypy("mount", lab.archives / "r.goby", view, fails=True).err
    finally:
        program("fusermount3", "-u", view)


def test_where_fuse_is_missing_the_message_says_what_to_do(gobypy, monkeypatch):
    pytest.importorskip("mfusepy", reason="needs the mount extra")
    for change, advice in (
        (lambda: monkeypatch.setattr("goby_tools.files.mounting._DEVICE", "absent"), "modprobe fuse"),
        (lambda: monkeypatch.setenv("PATH", ""), "apt install fuse3"),
        (lambda: monkeypatch.setitem(sys.modules, "mfusepy", None), "pip install 'goby-py[mount]'"),
    ):
        change()
        message = gobypy("mount", "a.goby", "view", fails=True).err
        assert advice in message and "or use gobypy serve" in message


def test_what_cannot_be_mounted_is_refused_at_the_start(gobypy, lab):
    archive = lab.archives / "r.goby"
    assert "No such file" in gobypy("mount", "absent.goby", "view", fails=True).err
    assert "ref.fa: " in gobypy("mount", lab.plain / "ref.fa", "view", fails=True).err
    assert "not a pipe" in gobypy("mount", "-", "view", fails=True).err
    assert "expected an empty folder" in gobypy("mount", archive, lab.plain, fails=True).err
    assert "as the last argument" in gobypy("mount", archive, archive, fails=True).err
