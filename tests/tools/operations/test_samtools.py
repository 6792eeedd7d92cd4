"""The commands that follow samtools, against Debian's samtools and the newer one in pysam."""

import gzip
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pysam
import pytest

import goby_py
from goby_py.container.reader import ContainerReader
from goby_py.io.opening import open_storage
from goby_tools.cli.main import execute
from support import long_reads
from support.commands import SAMPLE, SAMPLE_REFERENCE, process, program
from support.web import file_server

LENGTHS = {"empty": 70, "1": 900, "HLA:01": 300, "idle": 50, "last": 40}
CIGARS = ["20M", "20M", "3S17M", "2H8M3D12M", "5M2I13M", "6=1X5=150N8M", "20S", "10M1P10M", "1D20M2D", "20I"]
TAGS = ["MM:Z:C+m,1,0;", "ML:B:C,255,0", "OQ:Z:II I", "BI:Z:", "Xi:i:-70000", "Xf:f:1e-07", "XA:A:x", "XH:H:1A"]
TAGS += ["XB:B:f,0.25,1e+10", "XE:B:s", "XI:B:I,4294967295,7"]
BED = "track x\n# note\n1\t100\t130\n1 120 160 name\n1\t700\t700\nHLA:01\t41\nother\t1\t5\n\nlast\t0\t5\r\n"


def awkward_sam(is_regular):
    """Simulated records with any flags. Unless `is_regular`, some lack bases or qualities."""
    rng, lines = random.Random(1), [f"@SQ\tSN:{name}\tLN:{length}\n" for name, length in LENGTHS.items()]
    for template in range(160):
        mates = rng.choice([(64, 128), (64, 128), (128, 64), (64,), (128,), (0,), (192, 64), (64, 64, 128)])
        for mate in mates:
            odd_bits = sum(bit for bit in (2, 4, 8, 16, 32, 256, 512, 1024, 2048) if rng.random() < 0.15)
            flag, name = mate | odd_bits | (rng.random() < 0.9), rng.choice(["1", "1", "1", "HLA:01", "last", "*"])
            place = (
                (name, rng.randint(1, LENGTHS[name]), rng.choice([0, 4, 5, 60]), rng.choice(CIGARS))
                if name != "*"
                else None
            )
            if place is None:
                place, flag = ("*", 0, 0, "*"), flag | 4
            bases = "".join(rng.choices("ACGTACGTNRS", k=20))
            qualities = "".join(rng.choices("!+5I~", k=20))
            if not is_regular:
                bases, qualities = rng.choice(
                    [(bases, qualities)] * 5 + [(bases, "*"), *[("*", "*")] * (len(mates) < 3)]
                )
            fields = [f"t{template}", flag, *place, rng.choice(["1", "last"]), 9, 0, bases, qualities]
            lines.append("\t".join(map(str, fields + rng.sample(TAGS, rng.randrange(4)))) + "\n")
    return "".join(lines)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """NAME.bam and NAME.goby: `named` and `sorted`, and `regular` ones that have all their bases and qualities."""
    folder = tmp_path_factory.mktemp("samtools")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        Path("t.bed").write_text(BED)
        Path("m.bed").write_text(BED.replace("700\t700", "700\t701"))  # With -M, samtools 1.16 refuses an empty one.
        for prefix in ("", "regular-"):
            Path("in.sam").write_text(awkward_sam(bool(prefix)))
            pysam.view("--no-PG", "-b", "-o", f"{prefix}named.bam", "in.sam", catch_stdout=False)
            pysam.sort("--no-PG", "-o", f"{prefix}sorted.bam", "in.sam")
            pysam.index(f"{prefix}sorted.bam")
            for name in (f"{prefix}named", f"{prefix}sorted"):
                assert not execute(f"compress {name}.bam -o {name}.goby --chunk-records 37 --codec zstd".split())
        assert not execute(
            ["compress", str(SAMPLE), "-r", str(SAMPLE_REFERENCE), "-o", "act.goby", "--chunk-records=300"]
        )
        pysam.view("--no-PG", "-b", "-o", "act.bam", str(SAMPLE), catch_stdout=False)
    return folder


@pytest.fixture
def run(gobypy, made):
    shutil.copytree(made, ".", dirs_exist_ok=True)
    return lambda command, **settings: gobypy(*command.split(), **settings)


def newer(command):
    name, *arguments = command.split()
    if name in ("fastq", "fasta"):  # pysam cannot catch what these print.
        code = f"import pysam; pysam.{name}(*{arguments}, catch_stdout=False)"
        return subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.decode()
    return getattr(pysam.samtools, name)(*arguments)


def debian(command):
    return program("samtools", *command.split()).decode()


def index_of(path):
    storage = open_storage(path)
    try:
        return ContainerReader(storage).index
    finally:
        storage.close()


both = pytest.mark.parametrize("samtools", [newer, debian])


@both
@pytest.mark.parametrize(
    "arguments",
    [
        "named.% -q 5 -F 0x900",
        "named.% --require-flags paired,READ1 -F 020 -F DUP",
        "named.% --require-flags 4 -F 4",
        "named.% -L t.bed",
        "sorted.%",
        "sorted.% -L t.bed -q 1",
        "sorted.% -L m.bed -M",
        "sorted.% 1:100-200 1:150-400 *",
        "sorted.% -F 16 last 1:100-200 1:150-400",
        "sorted.% -M last 1:100-200 1:150-400 HLA:01:5",
        "sorted.% -L t.bed 1:140-800 last",
        "sorted.% -M -L t.bed 1:140-600 last",
        "sorted.% -q 1 empty",
    ],
)
def test_view_picks_and_counts(run, samtools, arguments):
    ours, theirs = (f"view {arguments.replace('%', suffix)}" for suffix in ("goby", "bam"))
    assert run(f"{ours} -c").text == samtools(f"{theirs} -c")
    assert run(f"{ours} -o out.bam").err == ""
    assert newer("view out.bam") == newer(theirs)


def test_view_writes_sam_and_its_header(run):
    assert run("view sorted.goby -H").text == debian("view --no-PG -H sorted.bam")
    run("view sorted.goby -q 60 --header -o out.sam")
    assert Path("out.sam").read_text() == debian("view --no-PG -h -q 60 sorted.bam")
    assert gzip.decompress(run("view sorted.goby -b --level 0").out) == gzip.decompress(Path("sorted.bam").read_bytes())


def test_an_archive_may_be_a_url(run):
    with file_server(Path("sorted.goby").read_bytes()) as server:
        for command in ("flagstat %", "idxstats %", "coverage % last", "view % -c -L t.bed", "view % -M 1:5-90 last"):
            assert run(command.replace("%", server.url)).out == run(command.replace("%", "sorted.goby")).out


def test_slices_count_up_to_the_whole(run):
    for flags in ("", "-q 5"):
        counts = [int(run(f"view named.goby -c --slice {part}/3 {flags}").text) for part in (1, 2, 3)]
        assert sum(counts) == int(newer(f"view -c named.bam {flags}"))


@both
@pytest.mark.parametrize("name", ["named", "sorted", "act"])
def test_flagstat(run, samtools, name):
    for style in ("default", "tsv", "json"):
        assert run(f"flagstat {name}.goby -O {style}").text == samtools(f"flagstat -O {style} {name}.bam")


@both
def test_idxstats_need_no_order(run, samtools):
    assert run("idxstats sorted.goby").text == run("idxstats named.goby").text == samtools("idxstats sorted.bam")


def test_the_counts_of_an_index_need_no_records(run, monkeypatch):
    monkeypatch.setattr("goby_py.engine.loading.Stored.decode", None)
    assert run("flagstat act.goby -O tsv").text == newer("flagstat act.bam -O tsv")
    assert run("idxstats act.goby -t 1").text == newer("idxstats act.bam")


def test_a_plain_call_is_answered_before_the_commands_are_set_up(run):
    code = "import sys; sys.modules.update(click=None, numpy=None); from goby_tools.cli.main import main; main()"
    for name in ("flagstat", "idxstats"):
        printed = subprocess.check_output([sys.executable, "-c", code, name, "act.goby"], text=True)
        assert printed == newer(f"{name} act.bam")
    failed = subprocess.run([sys.executable, "-m", "goby_tools", "flagstat", "act.bam"], capture_output=True, text=True)
    assert (failed.returncode, failed.stderr) == (1, run("flagstat act.bam", fails=True).err)


def test_every_writer_keeps_the_counts_right_or_leaves_them_out(run):
    run("recode act.goby -o small.goby --codec zstd -r " + str(SAMPLE_REFERENCE))
    run("concat act.goby act.goby -o joined.goby")
    run(f"concat act.goby small.goby -o mixed.goby -r {SAMPLE_REFERENCE}")
    run(f"append act.goby act.bam -r {SAMPLE_REFERENCE}")
    pysam.cat("-o", "twice.bam", "act.bam", "act.bam")
    for name in ("joined", "mixed", "act"):
        assert run(f"flagstat {name}.goby").text == newer("flagstat twice.bam")
    assert index_of("joined.goby").flag_classes.total() == index_of("act.goby").flag_classes.total() == 1200


def test_counting_reads_a_pipe_and_needs_no_reference(run):
    assert process("flagstat", "-", input=Path("act.goby").read_bytes()).stdout.decode() == newer("flagstat act.bam")
    assert run("view act.goby -c -q 30 -F 16").text == newer("view -c -q 30 -F 16 act.bam")


@pytest.mark.parametrize(("samtools", "name"), [(newer, "sorted"), (debian, "regular-sorted")])
@pytest.mark.parametrize("flags", ["", "-H -q 5 -Q 20", "-Q 300", "--ff 0", "--ff DUP --rf 0x50", "-l 21"])
def test_coverage(run, samtools, name, flags):
    assert run(f"coverage {name}.goby {flags}").text == samtools(f"coverage {name}.bam {flags}")


@both
def test_coverage_of_regions_and_of_unsorted_records(run, samtools):
    regions = ["1:100-333", "1:850", "1:880-2000", "empty", "last"]
    expected = "".join(samtools(f"coverage regular-sorted.bam -H -Q 11 -r {region}") for region in regions)
    assert run(f"coverage regular-sorted.goby -H -Q 11 {' '.join(regions)}").text == expected
    assert run("coverage regular-named.goby").text == samtools("coverage regular-sorted.bam")
    assert run(f"coverage act.goby -r {SAMPLE_REFERENCE}").text == samtools("coverage act.bam")


def test_a_long_cigar_is_measured_and_is_no_tag(run):
    long_reads.save_bam("long.bam")
    run("compress long.bam -o long.goby --codec zstd --drop tags=CG")
    assert run("coverage long.goby").text == newer("coverage long.bam")
    assert run("view long.goby --format fastq --tags *").text == newer("fastq -T * long.bam")


def test_coverage_says_that_there_are_no_qualities(run):
    run("recode sorted.goby -o less.goby --drop qualities --codec zstd")
    result, whole = run("coverage less.goby -H"), run("coverage sorted.goby -H")
    assert "meanbaseq is 0" in result.err
    rows = [line.split("\t") for line in whole.text.splitlines()]
    assert [line.split("\t") for line in result.text.splitlines()] == [[*row[:7], "0", row[8]] for row in rows]
    assert "--min-BQ" in run("coverage less.goby -Q 1", fails=True).err


@pytest.mark.parametrize(("samtools", "name"), [(newer, "named"), (newer, "sorted"), (debian, "regular-named")])
@pytest.mark.parametrize(("format", "tags"), [("fastq", "ML,MM"), ("fastq", "*"), ("fasta", "OQ")])
def test_reads_in_one_file(run, samtools, name, format, tags):
    assert run(f"view {name}.goby --format {format} --tags {tags}").text == samtools(f"{format} -T {tags} {name}.bam")


@pytest.mark.parametrize("chunk", [1, 2, 1000])
def test_mates_are_paired_across_chunks(run, chunk):
    run(f"recode regular-named.goby -o cut.goby --chunk-records {chunk} --codec zstd")
    assert "primary records were left out" in run("decompress cut.goby -o 1.fq -o 2.fq.gz -o 3.fq").err
    debian("fastq -1 a.fq -2 b.fq -s c.fq -0 d.fq regular-named.bam")
    ours = [Path("1.fq").read_bytes(), gzip.decompress(Path("2.fq.gz").read_bytes()), Path("3.fq").read_bytes()]
    first, second, lone, unpaired = (Path(f"{name}.fq").read_bytes() for name in "abcd")
    assert ours[:2] == [first, second]
    assert sorted(ours[2].split(b"@t")) == sorted((lone + unpaired).split(b"@t"))


def test_reads_are_not_written_without_their_bases(run):
    reference = f"-r {SAMPLE_REFERENCE}"
    run(f"sort act.goby --by name -o by-name.goby --codec zstd {reference}")
    run("decompress by-name.goby -o 1.fq -o 2.fq")
    run("compress 1.fq 2.fq --paired -o reads.goby --codec zstd")
    run("compress act.bam --reads reads.goby --drop tags=MD -o linked.goby --codec zstd")
    for command in ("view linked.goby --format fastq", "decompress linked.goby -o x.bam"):
        assert "give --reads" in run(command, fails=True).err
    assert run("view linked.goby --format fastq --reads reads.goby").text == debian("fastq act.bam")
    assert run("coverage linked.goby --reads reads.goby").text == debian("coverage act.bam")
    run(f"recode act.goby --tier2 -o tier2.goby --codec zstd {reference}")
    assert "give --reference" in run("view tier2.goby --format fasta").err
    assert (
        run(f"view tier2.goby --format fasta {reference}").text.split()[1::2] == debian("fasta act.bam").split()[1::2]
    )


@pytest.mark.parametrize(("name", "suffix"), [("x.bam", ".bai"), ("x.cram", ".crai"), ("x.sam.gz", ".csi")])
def test_an_index_is_written(run, name, suffix):
    run(f"decompress regular-sorted.goby -o {name} --write-index")
    assert {path.name for path in Path().glob("x.*")} == {name, name + suffix}
    assert debian(f"view -c {name} last") == debian("view -c regular-sorted.bam last")


def test_a_long_sequence_gets_csi_and_a_genome_fai(run):
    Path("far.sam").write_text("@SQ\tSN:c\tLN:900000000\nr\t0\tc\t800000000\t9\t1M\t*\t0\t0\tA\tI\n")
    Path("g.fa").write_text(">c\nACGT\nTT\n")
    run("compress far.sam -o far.goby --codec zstd")
    run("view far.goby -o far.bam --write-index")
    assert Path("far.bam.csi").exists() and debian("view -c far.bam c:800000000") == "1\n"
    run("compress g.fa -o g.goby --kind genome --codec zstd")
    run("decompress g.goby -o x.fa.gz --write-index")
    assert Path("x.fa.gz.fai").read_text() == "c\t6\t3\t4\t5\n" and Path("x.fa.gz.gzi").exists()
    run("view g.goby c:4-5 -o part.fa.gz")
    assert gzip.decompress(Path("part.fa.gz").read_bytes()) == b">c:4-5\nTT\n"


def test_some_tags_are_dropped(run):
    run("compress named.bam -o less.goby --drop tags=OQ,BI,qualities --drop tags=XE --codec zstd")
    assert "less their tags=OQ, tags=BI, qualities, tags=XE" in run("verify less.goby --against named.bam").text
    run("decompress less.goby -o less.bam")
    found, expected = (newer(command).splitlines() for command in ("view less.bam", "view -x OQ,BI,XE named.bam"))
    assert [line.split("\t")[11:] for line in found] == [line.split("\t")[11:] for line in expected]
    with goby_py.open("less.goby") as archive:
        assert not any(record.qualities for record in archive)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("view sorted.goby -o x.bam -f 1", "--require-flags 1"),
        ("view sorted.goby -c -H", "--count prints"),
        ("view sorted.goby -b --format sam", "contradict"),
        ("view sorted.goby -o x.parquet", "decompress"),
        ("view sorted.goby -L in.sam", "in.sam: line 1: expected a name, a start"),
        ("view sorted.goby -L t.bed -o t.bed --force", "also an input"),
        ("view sorted.goby --tags MM", "--tags does not apply"),
        ("view sorted.goby last 1 -o x.bam --write-index -q 1 last", "cannot index"),
        ("view reads.goby -q 1", "it holds reads"),
        ("view reads.goby -H", "--header-only"),
        ("flagstat reads.goby", "it holds reads"),
        ("idxstats reads.goby", "it holds reads"),
        ("coverage reads.goby", "it holds reads"),
        ("coverage sorted.goby *", "cover nothing"),
        ("decompress named.goby -o x.bam --write-index", "gobypy sort"),
        ("decompress sorted.goby -o - --write-index", "ordinary file"),
        ("decompress sorted.goby -o x.sam --write-index", ".sam.gz"),
        ("decompress sorted.goby -o 1.fq -o 2.fq", "no mate beside it"),
        ("decompress sorted.goby -o x.fq --tags MMM", "two characters"),
        ("decompress sorted.goby -o x.parquet --tags MM", "--tags does not apply"),
        ("compress named.bam -o x --drop tags=", "two characters"),
        ("compress named.bam -o x --drop OQ", "does not apply"),
        ("compress reads.fq -o x --drop tags=OQ", "does not apply"),
    ],
)
def test_refusals(run, command, cause):
    Path("reads.fq").write_text("@r\nA\n+\nI\n")
    run("compress reads.fq -o reads.goby --codec zstd")
    assert cause in run(command, fails=True).err
