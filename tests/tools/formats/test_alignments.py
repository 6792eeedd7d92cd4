"""BAM, SAM and CRAM come back exactly."""

import gzip
import json
import random
from pathlib import Path

import pysam
import pytest
from hypothesis import given
from hypothesis import strategies as st

import goby_py
from support import bams
from support.archives import CODECS, message_class
from support.commands import ROOT, SAMPLE, SAMPLE_REFERENCE, corpus, each_of_corpus, process, program
from support.sizes import check_size


def htslib_bam(path):
    """Return the content of the BAM that htslib makes of a file, or None if it rejects it."""
    text = bams.content(path) if path.suffix == ".gz" else path.read_bytes()
    Path("htslib.sam").write_bytes(b"".join(line + b"\n" for line in text.splitlines() if line))
    try:
        pysam.view("--no-PG", "-u", "-o", "htslib.bam", "htslib.sam", catch_stdout=False)
    except pysam.SamtoolsError:
        return None
    return bams.content("htslib.bam")


def check_every_codec(gobypy, path, expected, codecs=CODECS):
    gobypy("compress", path, "-o", "first.goby", "--force")
    for codec in codecs:
        archive = "first.goby" if codec == "act" else "other.goby"
        if codec != "act":
            gobypy("recode", "first.goby", "-o", archive, "--codec", codec, "--profile", "fast", "--force")
        gobypy("decompress", archive, "-o", "back.bam", "--level", "0", "--force")
        assert bams.content("back.bam") == expected, codec


@each_of_corpus("alignments/*.bam", "alignments/goby-paper/*")
def test_real_files(gobypy, path):
    if path.suffix == ".bam":  # These are large, and the general codecs differ only in the library that they call.
        check_every_codec(gobypy, path, bams.content(path), ["act", "zstd"])
    else:
        check_every_codec(gobypy, path, htslib_bam(path))
    assert program("samtools", "view", "-c", "back.bam") == program("samtools", "view", "-c", path)
    check_size("first.goby", path)


@each_of_corpus("conformance/sam-valid/*", "awkward/keep/*.sam*")
def test_valid_sam(gobypy, path):
    check_every_codec(gobypy, path, htslib_bam(path))


@each_of_corpus("conformance/sam-invalid/*")
def test_invalid_sam_is_refused_where_htslib_refuses_it(gobypy, path):
    if (expected := htslib_bam(path)) is None:
        assert gobypy("compress", path, "-o", "a.goby", fails=True).err.startswith(f"gobypy: {path}: ")
    else:
        check_every_codec(gobypy, path, expected, ["act"])


@given(st.lists(bams.records(), max_size=12), st.sampled_from([1, 1, 30]), st.sampled_from(CODECS), st.booleans())
def test_generated_records(gobypy, records, copies, codec, with_reference):
    Path("ref.fa").write_text(">one\n" + "AAAAACGTNa" * 500)
    reference = ["--reference", "ref.fa"] * with_reference
    records = random.Random(1).sample(records * copies, len(records) * copies)
    bams.save("in.bam", content := bams.header() + b"".join(records))
    for chosen in {codec, "act"}:
        gobypy("compress", "in.bam", "-o", "a.goby", "--codec", chosen, "--chunk-records", 100, "--force", *reference)
        gobypy("decompress", "a.goby", "-o", "back.bam", "--force", *reference)
        assert bams.content("back.bam") == content


def test_records_with_thousands_of_tags(gobypy):
    tags = b"".join(b"X%cC%c" % (65 + number % 26, number % 251) for number in range(9000))
    bams.save("in.bam", content := bams.header() + bams.record(tags=tags) * 3)
    check_every_codec(gobypy, "in.bam", content, ["act"])


@pytest.mark.parametrize(
    "flags", ["--profile fast", "--profile max", "--option domain=off", "--option domain=off --option templates=off"]
)
def test_profiles_and_options(gobypy, flags):
    (path,) = corpus("alignments/goby-paper/HENGLIT*")
    gobypy("compress", path, "-o", "a.goby", "--chunk-records", 2500, *flags.split())
    assert gobypy("view", "a.goby", "--header").out == gzip.decompress(path.read_bytes())


def test_what_can_be_derived_takes_no_room(gobypy):
    gobypy("compress", SAMPLE, "-o", "a.goby", "--reference", SAMPLE_REFERENCE)
    fields = json.loads(gobypy("info", "a.goby", "--json").out)["fields"]
    assert max(fields[name] for name in ("tags.MD", "tags.NM", "template_length", "mate.position")) < 25
    assert "bases (rebuilt reference)" not in fields
    assert sum(fields.values()) == Path("a.goby").stat().st_size


@pytest.mark.parametrize("reference", [[], ["--reference", SAMPLE_REFERENCE]])
def test_cram_in_and_out(gobypy, reference):
    gobypy("compress", SAMPLE, "-o", "a.goby")
    gobypy("decompress", "a.goby", "-o", "a.cram", *reference)
    gobypy("compress", "a.cram", "-o", "b.goby", *reference)
    assert gobypy("view", "b.goby", *reference).out == gobypy("view", "a.goby").out
    if reference:
        assert "reference is missing or wrong" in gobypy("compress", "a.cram", "-o", "c.goby", fails=True).err
    Path("cut.cram").write_bytes(Path("a.cram").read_bytes()[:-38])
    assert "cut short" in gobypy("compress", "cut.cram", "-o", "c.goby", *reference, fails=True).err


def test_pipes_at_both_ends():
    archive = process("compress", "-", "-o", "-", input=SAMPLE.read_bytes()).stdout
    bam = process("decompress", "-", "-o", "-", input=archive).stdout
    assert program("samtools", "view", "-h", "--no-PG", input=bam) == SAMPLE.read_bytes()
    assert process("compress", "-", "-o", "-", "--codec", "zstd", input=gzip.decompress(bam)).returncode == 0
    assert json.loads(process("info", "-", "--json", input=archive).stdout)["records"] == 600


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("utf-8", "\n \n\n")])
def test_sam_as_people_save_it(gobypy, encoding, end):
    Path("é a.TXT").write_bytes(SAMPLE.read_text().replace("\n", end).encode(encoding))
    gobypy("compress", "é a.TXT", "-o", "a.goby")
    gobypy("decompress", "a.goby", "-o", "back.SAM.gz")
    assert gzip.decompress(Path("back.SAM.gz").read_bytes()) == SAMPLE.read_bytes()


def test_a_users_field_survives_and_export_names_it(gobypy):
    text = (ROOT / "proto" / "alignments.proto").read_text()
    fused = message_class(
        text.replace("message Alignment {", "message Alignment {\n  optional MateLink fusion = 100;"), "Alignment"
    )
    gobypy("compress", SAMPLE, "-o", "a.goby")
    with goby_py.open("a.goby", message=fused) as old, goby_py.create("b.goby", fused, like=old) as writer:
        for number, record in enumerate(old):
            record.fusion.position = number
            writer.write(record)
    with (
        goby_py.open("b.goby", message=goby_py.Alignment) as new,
        goby_py.create("c.goby", goby_py.Alignment, like=new) as writer,
    ):
        for record in new:
            writer.write(record)
    for name, left_out in (("b.goby", "fusion"), ("c.goby", "unknown fields")):
        for codec in ("zstd", "act"):
            gobypy("recode", name, "-o", "d.goby", "--codec", codec, "--chunk-records", 250, "--force")
            result = gobypy("view", "d.goby", "--header")
            assert result.out == SAMPLE.read_bytes()
            assert result.err.endswith(f"BAM cannot hold these fields, so they were left out: {left_out}\n")
            with goby_py.open("d.goby", message=fused) as archive:
                assert [record.fusion.position for record in archive] == list(range(600))
    assert "(links)" in gobypy("info", "b.goby").text
    gobypy("decompress", "b.goby", "-o", "b.bam")
    assert sum(1 for _ in pysam.AlignmentFile("b.bam")) == 600


def test_append_joins_files_with_the_same_sequences(gobypy):
    gobypy("compress", SAMPLE, "-o", "a.goby")
    gobypy("compress", SAMPLE, "-o", "b.goby", "--codec", "gzip")
    once = gobypy("view", "a.goby").out
    gobypy("append", "a.goby", SAMPLE, "b.goby")
    name = once.split(b"\t")[2].decode()
    bams.save("other.bam", bams.header([(name.encode(), 5)]) + bams.record())
    assert f"its sequence {name} has 5 bases" in gobypy("append", "a.goby", SAMPLE, "other.bam", fails=True).err
    assert gobypy("view", "a.goby").out == once * 3
    assert "1,800 records decode" in gobypy("verify", "a.goby").text


def test_a_name_that_is_not_utf8_has_a_json_form(gobypy):
    bams.save("in.bam", bams.header() + bams.record(name=b"caf\xe9"))
    gobypy("compress", "in.bam", "-o", "a.goby")
    assert json.loads(gobypy("view", "a.goby", "--format", "json").out)["name"] == "café"
