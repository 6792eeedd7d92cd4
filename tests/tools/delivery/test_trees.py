import gzip
import json
import os
import shutil
from pathlib import Path

import pysam
import pytest

import goby_tools
from goby_tools.operations.compress import originals
from support.deliveries import QUICK, fastq, files, md5s, save_lane, save_run, times


def test_a_run_comes_back_with_its_md5s(gobypy):
    run = save_run()
    (run / "aligned/s.bam").chmod(0o640)
    assert gobypy("compress", run, "-o", "out/", "--keep-md5").err == ""
    assert set(files("out")) == {
        *(f"fastq/s_S1_L00{lane}_I1+R1+R2_001.fastq.gz.goby" for lane in (1, 2)),
        *("aligned/s.bam.goby", "aligned/s.bam.bai", "genome.fa.gz.goby", "SampleSheet.csv"),
    }
    assert "OK: 4 archives" in gobypy("verify", "out").text
    assert json.loads(gobypy("info", "out", "--json").text)["archives"]["genome.fa.gz.goby"]["kind"] == "genome"
    goby_tools.decompress("out", "back/")
    assert (md5s("back"), times("back")) == (md5s(run), times(run))
    assert {os.stat(path).st_mode & 0o777 for path in ("back/aligned/s.bam", "out/aligned/s.bam.goby")} == {0o640}


def test_a_mirror_is_compared_with_its_tree(gobypy):
    run = save_run()
    (run / "link").symlink_to("nowhere")
    (run / "old.goby").write_text("a copy")
    gobypy("compress", run, "-o", "out/", *QUICK)
    next(run.glob("fastq/*L002_I1*")).unlink()
    assert gobypy("verify", "out", "--against", run) == (
        0,
        b"out: OK: 4 archives and 3 copied files; they hold all of run\n",
        "",
    )
    assert "the one folder" in gobypy("verify", "out", "--against", run / "old.goby", fails=True).err
    assert "not itself" in gobypy("verify", "out", "--against", "out/", fails=True).err

    changed, copied = next(run.glob("fastq/*L001_R2*")), run / "SampleSheet.csv"
    changed.write_bytes(gzip.compress(fastq("R1")))
    copied.write_text(copied.read_text().upper())
    shutil.copystat("out/SampleSheet.csv", copied)
    (run / "link").unlink()
    (run / "link").symlink_to("elsewhere")
    (run / "aligned/new.fq").write_bytes(fastq("R1"))
    (run / "later").mkdir()
    result = gobypy("verify", "out", "--against", run, fails=None)
    named = {line.split(": ")[1] for line in result.err.splitlines()}
    assert result.status == 1
    assert named == {str(changed), str(copied), "run/link", "run/aligned/new.fq", "run/later", "out"}


def test_without_md5s_the_index_fits_the_new_bam(gobypy):
    run = save_run()
    gobypy("compress", run, "-o", "out/", *QUICK)
    gobypy("decompress", "out", "-o", "back/")
    assert times("back") == times(run)
    for name, path in files(run).items():
        if name.endswith((".gz", ".bam")):
            assert gzip.decompress(Path("back", name).read_bytes()) == gzip.decompress(path.read_bytes())
    pysam.index("-o", "fresh.bai", "back/aligned/s.bam")
    assert Path("fresh.bai").read_bytes() == Path("back/aligned/s.bam.bai").read_bytes()
    assert Path("fresh.bai").read_bytes() != (run / "aligned/s.bam.bai").read_bytes()


def test_an_index_that_outlived_its_bam_is_replaced_or_reported(gobypy):
    index = save_run() / "aligned/s.bam.bai"
    gobypy("compress", "run/aligned", "-o", "out/", *QUICK, "--remove-source")
    assert "s.bam.bai does not fit" in gobypy("decompress", "out/s.bam.goby", "-o", "run/aligned").err
    Path("run/aligned/s.bam").unlink()
    gobypy("decompress", "out", "-o", "run/aligned")
    pysam.index("-o", "fresh.bai", "run/aligned/s.bam")
    assert index.read_bytes() == Path("fresh.bai").read_bytes()


def test_an_index_that_cannot_be_made_again_keeps_its_file_the_same(gobypy):
    (save_run() / "aligned/s.bam.pbi").write_text("offsets")
    gobypy("compress", "run/aligned", "-o", "out/", *QUICK)
    gobypy("decompress", "out", "-o", "back/")
    assert md5s("back") == md5s("run/aligned")


@pytest.mark.parametrize(("command", "source", "target"), [("compress", "run", "out"), ("decompress", "out", "back")])
def test_a_second_run_does_only_what_is_left(gobypy, command, source, target):
    save_run()
    gobypy("compress", "run", "-o", "out/", *QUICK)
    gobypy("decompress", "out", "-o", "back/")
    whole, lost = md5s(target), sorted(Path(target, "fastq").iterdir())[0]
    lost.rename(lost.with_name(".s.0123abcd.partial"))
    nodes = {path: path.stat().st_ino for name, path in files(target).items() if name in whole}
    gobypy(command, source, "-o", target, *QUICK * (command == "compress"))
    assert md5s(target) == whole and nodes == {path: path.stat().st_ino for path in nodes}


def test_a_changed_file_needs_force(gobypy):
    Path("run").mkdir()
    Path("run/x.fq").write_bytes(fastq("R1"))
    gobypy("compress", "run", "-o", "out/", *QUICK)
    Path("run/x.fq").write_bytes(fastq("R2"))
    assert "another version" in gobypy("compress", "run", "-o", "out/", fails=None).err
    gobypy("compress", "run", "-fo", "out/", *QUICK)
    assert gobypy("view", "out/x.fq.goby").out == fastq("R2")


def test_a_bad_file_does_not_stop_the_others(gobypy):
    Path("run").mkdir()
    cut = save_lane("run")[1]
    cut.write_bytes(cut.read_bytes()[:-30])
    for part, count in (("R1", 5), ("R2", 6)):
        Path(f"run/uneven_{part}.fq").write_bytes(fastq(part, count=count))
    for lane in (1, 2):
        Path(f"run/replicate_{lane}.fq").write_bytes(fastq("R1", lane))
    result = gobypy("compress", "run", "-o", "out/", *QUICK, fails=None)
    assert result.status == 1 and f"gobypy: {cut}: the gzip data is cut short" in result.err
    assert set(files("out")) == {
        *("s_S1_L001_I1+R2_001.fastq.gz.goby", "uneven_R1.fq.goby", "uneven_R2.fq.goby"),
        *("replicate_1.fq.goby", "replicate_2.fq.goby"),
    }


def test_odd_names_and_links_come_back_and_no_link_is_followed(gobypy):
    for folder in ("run/inner", "outside"):
        Path(folder).mkdir(parents=True)
    for name in ("x.fq", "x.fq.goby", "x.fq.goby.kept", ".x.0123abcd.partial", "inner/\udce9 a.fq", "../outside/o.fq"):
        Path("run", name).write_bytes(fastq("R1", len(name)))
    Path("run/empty.fq").touch()
    links = {"folder": "../outside", "link.fq": "../outside/o.fq", "broken": "nowhere"}
    for name, text in links.items():
        Path("run", name).symlink_to(text)
    before = md5s("run")
    gobypy("compress", "run", "-o", "out/", *QUICK, "--remove-source")
    gobypy("decompress", "out", "-o", "back/")
    assert md5s("back") == before and {name: os.readlink(f"back/{name}") for name in links} == links
    shutil.rmtree("back/inner")
    Path("back/x.fq").unlink()
    Path("back/inner").symlink_to("../outside")
    Path("back/x.fq").symlink_to("../outside/new")
    assert "2 failed" in gobypy("decompress", "out", "-fo", "back/", fails=None).err
    assert os.listdir("outside") == ["o.fq"]


def test_a_stored_name_cannot_leave_the_folder(gobypy, monkeypatch):
    Path("x.fq").write_bytes(fastq("R1"))
    monkeypatch.setattr(originals, "named", lambda _: originals.Original(name=b"../y.fq"))
    gobypy("compress", "x.fq", *QUICK)
    assert "stored name" in gobypy("decompress", "x.fq.goby", "-o", "back/", fails=True).err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compress run", "give -o OUT/"),
        ("compress run -o out", "give -o OUT/"),
        ("compress run/fastq -o x.goby", "no FASTA files"),
        ("compress run -o run/out/", "within each other"),
        ("compress run -o out/ --drop names", "stored whole"),
        ("decompress run -o x", "give -o BACK/"),
    ],
)
def test_what_is_unclear_is_refused(gobypy, command, cause):
    save_run()
    assert cause in gobypy(*command.split(), fails=True).err


def test_dask_workers_write_the_same_tree(gobypy):
    from distributed import LocalCluster

    run, settings = save_run(), {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    gobypy("compress", run, "-o", "local/", "--keep-md5", *QUICK)
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **settings) as cluster:
        gobypy("compress", run, "-o", "out/", "--keep-md5", *QUICK, "--scheduler", cluster.scheduler_address)
        gobypy("decompress", "out", "-o", "back/", "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count >= 10
    assert (md5s("out"), md5s("back")) == (md5s("local"), md5s(run))
