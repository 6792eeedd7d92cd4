"""`./run data` on a small manifest, with a server on this machine and a stand-in for apt-get."""

import gzip
import hashlib
import io
import os
import re
import shutil
import tarfile
from pathlib import Path
from urllib.parse import unquote

import pytest
import zstandard

from support.commands import CORPUS, corpus, program
from support.sizes import SIZES
from support.web import scripted_server
from testdata import awkward, github, manifest
from testdata.__main__ import main
from testdata.manifest import File, Package, Repository
from testdata.recipes import RECIPES

READS, GENOME = b"@r\nAC\n+\nII\n", b">g\nACGT\n"
PACKED = gzip.compress(GENOME)
COMMIT, PATH = "c" * 40, "test/odd + name?/r.fq"
PACKAGE = Package("examples", "1.0-1", "MIT")
ALL = {"reads/a.fq": READS, "reads/b.fq": READS, "genomes/g.fa": GENOME}


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def small_manifest(commit=COMMIT):
    source = Repository("owner/name", commit, "MIT")
    files = [
        File("reads/a.fq", sha256(READS), source=source, path=PATH),
        File("reads/b.fq", sha256(READS), source=source, path="s.fq"),
        File("downloads/g.fa.gz", sha256(PACKED), source=PACKAGE, path="usr/share/g.fa.gz"),
        File("genomes/g.fa", sha256(GENOME), recipe="gunzip", inputs=("downloads/g.fa.gz",)),
    ]
    return {file.name: file for file in files}


def deb(data=PACKED, compression="xz", path="./usr/share/g.fa.gz"):
    packed, member = io.BytesIO(), tarfile.TarInfo(path)
    member.size = len(data)
    with tarfile.open(fileobj=packed, mode="w" if compression == "zst" else f"w:{compression}") as tar:
        tar.addfile(member, io.BytesIO(data))
    content = zstandard.compress(packed.getvalue()) if compression == "zst" else packed.getvalue()
    members = {"debian-binary": b"2.0\n", "control.tar.xz": b"odd", f"data.tar.{compression}": content}
    parts = (f"{name:48}{len(body):<10}`\n".encode() + body + b"\n" * (len(body) % 2) for name, body in members.items())
    return b"!<arch>\n" + b"".join(parts)


def save(path, data):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(data)


def built():
    files = (path for path in Path("out").rglob("*") if path.is_file() and "downloads" not in path.parts)
    return {path.relative_to("out").as_posix(): path.read_bytes() for path in files}


def apt_calls():
    return Path("apt.log").read_text().splitlines() if Path("apt.log").exists() else []


@pytest.fixture
def server():
    """`replies` has the status and body for the next requests. The others get the reads."""

    def answer(_):
        status, body = running.replies.pop(0) if running.replies else (200, READS)
        return status, {}, body

    with scripted_server(answer) as running:
        running.replies = []
        yield running


@pytest.fixture
def data(server, tmp_path, monkeypatch, capsys):
    """Return the status and the errors. apt-get offers the file `offered`, as version 2.0."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(manifest, "load", small_manifest)
    monkeypatch.setattr(github, "PAUSES", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    script = f"""#!/bin/sh
        echo "$*" >> '{tmp_path}/apt.log'
        [ "$2" = examples ] && cp '{tmp_path}/offered' examples_2.0_all.deb && exit
        echo "E: Unable to locate package $2" >&2; exit 100"""
    save("bin/apt-get", script.encode())
    Path("bin/apt-get").chmod(0o755)

    def run(*flags):
        status = main(["out", *flags, *([] if "--offline" in flags else ["--github", server.origin])])
        return status, capsys.readouterr().err

    return run


def test_downloads_once(data, server):
    save("offered", deb())
    for _ in range(2):
        assert data() == (0, "")
        assert built() == ALL
        assert [unquote(path) for path, _ in server.requests] == [f"/owner/name/{COMMIT}/{p}" for p in (PATH, "s.fq")]
        assert apt_calls() == ["download examples=1.0-1", "download examples"]
        shutil.rmtree("out/downloads", ignore_errors=True)
    assert "?" not in server.requests[0][0]


def test_reports_what_it_could_not_get_and_resumes(data, server):
    server.replies += [(404, b""), (503, b""), (429, b"")]
    status, errors = data()
    reads, genome = errors.splitlines()
    assert status == 1 and built() == {"reads/b.fq": READS}
    assert re.fullmatch(r"missing: reads/a\.fq: http://127\S+/r\.fq: HTTP Error 404: Not Found", reads)
    assert genome.startswith("missing: genomes/g.fa: ") and genome.endswith("E: Unable to locate package examples")
    save("offered", deb())
    assert data() == (0, "")
    assert built() == ALL and len(server.requests) == 5


def test_a_server_that_keeps_failing_is_left_alone(data, server):
    server.replies += [(500, b"")] * 9
    cause = f"{server.origin} failed 3 times: HTTP Error 500: Internal Server Error"
    assert data("--only", "reads/*") == (1, f"missing: reads/a.fq, reads/b.fq: {cause}\n")
    assert len(server.requests) == 3


def test_a_wrong_download_is_refused(data, server):
    server.replies.append((200, b"<html>"))
    status, errors = data("--only", "reads/a.fq")
    assert status == 1 and built() == {}
    assert errors.startswith("missing: reads/a.fq: http://")
    assert errors.endswith(f"/r.fq has the SHA-256 {sha256(b'<html>')}, not {sha256(READS)}\n")


def test_a_wrong_file_in_the_folder_is_refused_and_kept(data, server):
    save("out/reads/a.fq", b"mine")
    status, errors = data("--only", "reads/a.fq")
    assert status == 1 and f"out/reads/a.fq has the SHA-256 {sha256(b'mine')}" in errors and "remove it" in errors
    assert built() == {"reads/a.fq": b"mine"} and not server.requests


@pytest.mark.parametrize("compression", ["xz", "gz", "zst"])
def test_local_files_and_packages(data, server, compression):
    save("copies/a/r.fq", b"another file of that name")
    save("copies/b/r.fq", READS)
    save("more/b.fq", READS)
    save("more/deep/examples_1.0-1_all.deb", deb(compression=compression))
    assert data("--from", "copies", "--from", "more") == (0, "")
    assert built() == ALL and not server.requests and not apt_calls()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (deb(b"other"), f"usr/share/g.fa.gz in copies/examples_1_all.deb has the SHA-256 {sha256(b'other')}"),
        (deb(path="./moved"), "copies/examples_1_all.deb lacks usr/share/g.fa.gz"),
        (deb()[:-20], "copies/examples_1_all.deb is cut short"),
        (deb()[:-90] + bytes(90), "copies/examples_1_all.deb is damaged"),
        (b"<html>", "copies/examples_1_all.deb is not a Debian package"),
    ],
    ids=["changed", "moved", "cut", "damaged", "other"],
)
def test_a_bad_package_offline(data, content, cause):
    save("copies/examples_1_all.deb", content)
    status, errors = data("--from", "copies", "--offline")
    assert status == 1 and cause in errors and f"no right copy from owner/name at {COMMIT}" in errors
    assert built() == {} and not apt_calls()


def test_a_clone_gives_the_files_of_an_older_commit(data, monkeypatch):
    def git(*arguments):
        settings = ["-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
        return program("git", "-C", "copies/clone", *settings, *arguments).decode().strip()

    save(f"copies/clone/{PATH}", READS)
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Add"], ["rm", "-r", "test"], ["commit", "-m", "Drop"]):
        git(*arguments)
    monkeypatch.setattr(manifest, "load", lambda: small_manifest(git("rev-parse", "HEAD~")))
    status, errors = data("--from", "copies", "--offline", "--only", "reads/*")
    assert built() == {"reads/a.fq": READS}
    assert status == 1 and errors.startswith("missing: reads/b.fq: copies/clone/.git lacks s.fq of the commit")


@pytest.mark.parametrize("flags", [["--only", "nothing/*"], ["--from", "nowhere"]], ids=" ".join)
def test_a_mistaken_flag_is_refused(data, capsys, flags):
    with pytest.raises(SystemExit, match="2"):
        data(*flags)
    assert flags[1] in capsys.readouterr().err and not Path("out").exists()


def test_the_manifest_is_whole():
    files = manifest.load()
    inputs = {name for file in files.values() for name in file.inputs}
    assert {name for name in files if name.startswith("downloads/")} <= inputs <= set(files)
    assert {file.recipe for file in files.values() if file.source is None} == set(RECIPES)
    assert {name for name in files if name.startswith("awkward/")} == {f"awkward/{name}" for name in awkward.files()}
    assert set(SIZES) <= set(files)


def test_the_awkward_files_have_their_checksums(tmp_path):
    assert main([str(tmp_path), "--offline", "--only", "awkward/*"]) == 0
    assert (tmp_path / "awkward/keep/crlf.fq").read_bytes().count(b"\r\n") == 8


def test_the_manifest_lists_every_file_that_tests_can_find():
    found = {path.relative_to(CORPUS).as_posix() for path in corpus("*/**/*") if path.is_file()}
    assert {name for name in found - set(manifest.load()) if not name.startswith("downloads/")} == set()


def test_reads_are_made_from_the_alignments(tmp_path):
    (bam,) = corpus("alignments/deep-chrm.bam")
    save(tmp_path / "alignments" / bam.name, bam.read_bytes())
    assert main([str(tmp_path), "--offline", "--only", "reads/deep-chrm.fq.gz"]) == 0
    assert gzip.decompress((tmp_path / "reads/deep-chrm.fq.gz").read_bytes()).count(b"\n") == 4 * 18_303
