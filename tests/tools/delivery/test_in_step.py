import gzip
import json
import sys
from pathlib import Path

import pytest

import goby_py
from goby_tools.cli.app import app
from goby_tools.files.file import Reading
from goby_tools.files.tree import Tree
from goby_tools.run import Run
from support.commands import process
from support.deliveries import QUICK, fastq, save_lane
from support.sequences import fastq_records


def test_five_files_come_back_under_their_names(gobypy):
    parts = ["I1", "I2", "R1", "R2", "R3"]
    paths = save_lane(parts=parts)
    gobypy("compress", *paths, *QUICK, "--chunk-records", 25)
    gobypy("recode", "s_S1_L001_I1+I2+R1+R2+R3_001.fastq.gz.goby", "-o", "s.goby", *QUICK)
    gobypy("decompress", "s.goby", "-o", "back/")
    assert [gzip.decompress(Path("back", path).read_bytes()) for path in paths] == list(map(fastq, parts))
    gobypy("verify", "s.goby", *(f"--against={path}" for path in paths))
    rows = zip(*(fastq_records(fastq(part)) for part in parts), strict=True)
    assert fastq_records(gobypy("view", "s.goby").out) == [read for row in rows for read in row]
    assert "\nfeatures   files-in-step\n" in gobypy("info", "s.goby").text
    summary = json.loads(gobypy("info", "s.goby", "--json").text)
    assert (summary["features"], summary["files_in_step"]) == (["files-in-step"], 5)
    assert "5 files in step" in gobypy("decompress", "s.goby", "-o", "a.fq", "-o", "b.fq", fails=True).err
    with Run(1) as run:
        shown = {name: Reading(file).read(0, file.size) for name, file in Tree(run, ["s.goby"]).root.items()}
    assert shown == {f"s_{number}.fastq": fastq(part) for number, part in enumerate(parts, 1)}


def test_the_long_reads_are_overlapped_and_names_are_stored_once(gobypy):
    gobypy("compress", *save_lane(count=1000), "-o", "s.goby", "--codec", "orcom")
    gobypy("verify", "s.goby")
    fields = json.loads(gobypy("info", "s.goby", "--json").text)["fields"]
    assert sum(size for name, size in fields.items() if name.startswith(("bases", "(cons"))) < 90 * 1000 / 4 / 5
    assert fields["mate.name"] + fields["read3.name"] < 150


def test_lanes_are_appended_and_other_shapes_refused(gobypy):
    first, second = save_lane(), save_lane(lane=2)
    gobypy("compress", *first, "-o", "s.goby", *QUICK, "--keep-md5")
    gobypy("append", "s.goby", *second)
    assert "3 files in step" in gobypy("append", "s.goby", *second[1:], fails=True).err
    gobypy("decompress", "s.goby")
    assert Path("s_1.fq").read_bytes() == fastq("I1") + fastq("I1", 2)
    assert "do not pair up" in gobypy("compress", *first[:2], second[2], "-o", "x.goby", fails=True).err


def test_drop_reaches_every_file(gobypy):
    gobypy("compress", *save_lane(), "-o", "s.goby", *QUICK, "--drop", "names,qualities")
    with goby_py.open("s.goby") as archive:
        read = next(iter(archive))
    assert (len(read.bases), len(read.read3.bases), read.read3.name, read.read3.qualities) == (90, 8, "", b"")


def test_the_names_are_made_as_gzip_makes_them(gobypy, monkeypatch):
    Path("x.fq").write_bytes(fastq("R1"))
    assert gobypy("compress", "x.fq", *QUICK).err == ""
    assert "exists" in gobypy("decompress", "x.fq.goby", fails=True).err
    Path("x.fq").unlink()
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True)
    assert " -> 4.5 kB, ratio " in gobypy("decompress", Path("x.fq.goby").rename("other.goby")).err
    assert Path("x.fq").read_bytes() == fastq("R1")


@pytest.mark.parametrize("name", app.commands)
def test_help_has_each_summary_whole_and_an_example(gobypy, name):
    summary = app.commands[name].help.partition("\n\n")[0]
    assert "".join(summary.split()) in "".join(gobypy("--help").text.split())
    assert f"Example: gobypy {name}" in gobypy(name, "--help").text


def test_the_shell_can_complete(monkeypatch):
    for name, value in {"_GOBYPY_COMPLETE": "bash_complete", "COMP_WORDS": "gobypy dec", "COMP_CWORD": "1"}.items():
        monkeypatch.setenv(name, value)
    assert process().stdout == b"plain,decompress\n"
