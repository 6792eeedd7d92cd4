"""A flag that is given is used, refused before any output, or named in a warning."""

import bz2
import shutil
import tempfile
from pathlib import Path

import click
import pytest

import goby_py
from goby_tools.cli.app import app
from goby_tools.cli.main import execute
from support.commands import SAMPLE, SAMPLE_REFERENCE

FILES = {
    "a.fa": ">c\nACGTACGTAC\n",
    "b.fa": ">c\nTTTTGGGGCC\n",
    "c.fa": ">c\nCCCCAAAATT\n",
    "r.fq": "@r\nACGT\n+\nIIII\n",
    "e.proto": 'syntax = "proto3"; message E { int32 n = 1; } message F { int32 n = 1; }',
    "one.proto": 'syntax = "proto3"; message E { int32 n = 1; }',
    "e.json": '{"n": 1}\n',
    "one.txt": "a.fa\n",
    "two.txt": "b.fa\n",
}
ARCHIVES = {
    "a.goby": "a.sam",
    "ref.goby": "a.sam -r ref.fa",
    "r.goby": "r.fq",
    "abc.goby": "a.fa b.fa c.fa --codec zstd",
    "e.goby": "e.json --schema e.proto --message E",
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flags")
    shutil.copy(SAMPLE, folder / "a.sam")
    shutil.copy(SAMPLE_REFERENCE, folder / "ref.fa")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name, text in FILES.items():
            Path(name).write_text(text)
        for name, arguments in ARCHIVES.items():
            assert execute(["compress", *arguments.split(), "-o", name]) == 0
    return folder


@pytest.fixture
def run(gobypy, made):
    shutil.copytree(made, ".", dirs_exist_ok=True)
    return lambda command, **settings: gobypy(*command.split(), **settings)


def test_every_flag_is_always_used_or_has_its_cause():
    from goby_tools.flag_use import ALWAYS_USED, CAUSES

    flags = [flag for command in app.commands.values() for flag in command.params if isinstance(flag, click.Option)]
    assert {max(flag.opts, key=len) for flag in flags} - {"--help"} == {*ALWAYS_USED, *CAUSES}


def test_a_new_flag_that_nothing_uses_is_reported(gobypy, monkeypatch):
    monkeypatch.setattr(app.commands["codecs"], "params", [click.Option(["--new"], expose_value=False)])
    assert gobypy("codecs", "--new", "1").err == "gobypy: warning: --new has no effect here\n"


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("compress r.fq -o x -r ref.fa", "--reference"),
        ("compress a.sam -o x -r ref.fa --codec zstd", "--reference"),
        ("compress r.fq -o x --message E", "--message"),
        ("compress r.fq -o x --proto-path .", "--proto-path"),
        ("compress r.fq -o x --format fastq --schema one.proto", "--schema"),
        ("compress r.fq -o x --reorder --codec zstd", "--reorder"),
        ("compress r.fq -o x -t 1 -t 2", "--threads"),
        ("compress r.fq -o x --codec zstd --option level=1 --option level=2", "--option level"),
        ("decompress r.goby -o x.fq --level 5", "--level"),
        ("decompress a.goby -o x.sam --level 5", "--level"),
        ("decompress abc.goby -o x/ --level 5", "--level"),
        ("decompress r.goby -o x.compact-reads --level 5", "--level"),
        ("decompress a.goby -o x.bam -r ref.fa", "--reference"),
        ("decompress a.goby -o x.bam --reads r.goby", "--reads"),
        ("view r.goby --header", "--header"),
        ("view r.goby -r ref.fa", "--reference"),
        ("info ref.goby -r ref.fa", "--reference"),
        ("info a.goby --reads r.goby", "--reads"),
        ("info a.goby -f", "--force"),
        ("verify a.goby --against a.sam -r ref.fa", "--reference"),
        ("recode r.goby -o x --reads r.goby", "--reads"),
        ("append a.goby a.sam --reads r.goby", "--reads"),
        ("append a.goby a.sam -r ref.fa", "--reference"),
        ("sort a.goby -o x -r ref.fa", "--reference"),
        ("merge a.goby a.goby -o x --reads r.goby", "--reads"),
        ("concat a.goby -o x --profile default", "--profile"),
        ("hits a.goby -r ref.fa", "--reference"),
        ("recover a.goby -o x --reads r.goby", "--reads"),
        ("schema e.goby --message F", "--message"),
        ("schema e.goby -r ref.fa", "--reference"),
    ],
)
def test_a_needless_flag_gets_a_warning(run, command, flag):
    warnings = run(command).err.splitlines()
    assert len(warnings) == 1 and warnings[0].startswith(f"gobypy: warning: {flag} ")


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("compress r.fq -o x -o y", "--output"),
        ("compress r.fq -o x --reorder --codec orcom --option order=keep", "--reorder"),
        ("decompress a.goby -o x --format sam --format bam", "--format"),
        ("decompress a.goby -o x.bam --option version=3.0", "--option"),
        ("decompress r.goby -o x.fq --option codec=gzip", "--option"),
        ("decompress abc.goby -o x/ --format json", "--format"),
        ("view a.goby --slice 1/2 --slice 2/2", "--slice"),
        ("view a.goby --header --format json", "--header"),
        ("view a.goby --reads r.goby --reads e.goby", "--reads"),
        ("append a.goby ref.goby -r ref.fa --drop tags", "--drop"),
        ("append a.goby a.sam ref.goby -r ref.fa --tier2", "--tier2"),
        ("append abc.goby ref.fa --kind reads", "--kind"),
        ("append e.goby e.json --message F", "--message"),
        ("sort a.goby -o x --by name --by=coordinate", "--by"),
        ("schema e.goby --check e.proto --check e.goby", "--check"),
    ],
)
def test_a_flag_that_cannot_be_followed_is_refused(run, command, flag):
    result = run(command, fails=True)
    assert result.err.startswith(f"gobypy: {flag} ") and not result.out


@pytest.mark.parametrize(
    "command",
    [
        "compress a.sam -r ref.fa -fo x --profile fast --chunk-records 200 --verify --memory 1G --tmp-dir . -t 1 -t 1",
        "compress e.json -o x --schema e.proto --message E --proto-path . --format json --kind records",
        "decompress ref.goby -r ref.fa -fo x.sam.gz --level 1",
        "decompress a.goby -r ref.fa -o x.cram --level 1",
        "decompress r.goby -o x --format fastq --level 0",
        "decompress abc.goby -fo x/ --sample a",
        "view ref.goby -r ref.fa --header --format sam --slice 1/2",
        "verify ref.goby -r ref.fa --against a.sam",
        "recode a.goby -r ref.fa -o x --chunk-records 200",
        "append ref.goby a.sam -r ref.fa --kind alignments --format sam --profile fast",
        "sort ref.goby -r ref.fa -o x --by name --codec zstd",
        "concat ref.goby ref.goby -r ref.fa -o x --profile fast",
        "merge ref.goby a.goby -r ref.fa -o x --chunk-records 500",
        "schema e.proto --message E --proto-path .",
    ],
)
def test_flags_that_are_used_get_no_warning(run, command):
    assert run(command).err == ""


def test_every_sample_that_is_named_is_given(run):
    assert run("view abc.goby --sample c --sample a --sample c.fa").text == FILES["c.fa"] + FILES["a.fa"]
    assert run("view abc.goby c:1-4 --sample a --sample b").text == ">a#c:1-4\nACGT\n>b#c:1-4\nTTTT\n"
    assert run("view abc.goby c:1-4 --sample a --sample b --format json").text.count("\n") == 2
    run("decompress abc.goby --sample b --sample a -o two.fa")
    assert Path("two.fa").read_text() == FILES["b.fa"] + FILES["a.fa"]
    run("decompress abc.goby --sample a --sample c -o out/")
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {n: FILES[n] for n in ("a.fa", "c.fa")}
    assert not run("view abc.goby --sample a --sample z", fails=True).out


def test_lists_that_are_given_twice_add_up(run):
    run("compress r.fq --drop names --drop qualities -o x")
    assert run("view x").text == "@0\nACGT\n+\n????\n"
    run("compress --inputs-from one.txt --inputs-from two.txt --codec zstd -o y")
    assert run("view y").text == FILES["a.fa"] + FILES["b.fa"]


def test_level_zero_is_the_least_that_a_format_has(run):
    run("decompress r.goby -o x.fq.bz2 --level 0")
    assert Path("x.fq.bz2").read_bytes().startswith(bz2.compress(FILES["r.fq"].encode(), 1))


def test_every_temporary_file_goes_to_tmp_dir(run):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tempfile, "tempdir", "/no/such/folder")
        assert execute(["compress", "a.sam", "-o", "x", "--tmp-dir", "."]) == 0
        assert tempfile.tempdir == "/no/such/folder"


def test_concat_cuts_chunks_as_asked(run):
    run("concat r.goby r.goby r.goby --chunk-records 2 -o x")
    with goby_py.open("x") as archive:
        assert [batch.count for batch in archive.batches()] == [2, 1]
