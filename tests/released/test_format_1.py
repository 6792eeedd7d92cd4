"""What format 1's release stored still opens whole. Nothing here writes an archive."""

import hashlib
import json
from pathlib import Path

import pytest

import goby_py
from goby_py.container.framing import RECORD_KINDS, Kind
from goby_py.plugins.codec import PROFILES
from support.archives import Pipe, chunks_of, record_chunks

FOLDER = Path(__file__).with_name("format-1")
REFERENCE = FOLDER / "reference.fa"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
CODECS = ("none", "gzip", "bzip2", "zstd", "act", "orcom", "geco", "hirgc", "factor")

each_archive = pytest.mark.parametrize("name", EXPECTED)


def digest(data):
    return hashlib.sha256(data).hexdigest()


@each_archive
def test_python_gives_the_records(name):
    for source in (FOLDER / name, Pipe((FOLDER / name).read_bytes())):
        with goby_py.open(source, reference=REFERENCE) as archive:
            records = [record.SerializeToString(deterministic=True) for record in archive]
            assert len(records) == archive.record_count == EXPECTED[name]["records"]
        framed = b"".join(len(record).to_bytes(4, "little") + record for record in records)
        assert digest(framed) == EXPECTED[name]["messages"]


@each_archive
def test_the_commands_give_the_records_and_the_files(gobypy, name):
    path, expected = FOLDER / name, EXPECTED[name]
    needs = [word if word.startswith("-") else FOLDER / word for word in expected["needs"].split()]
    assert json.loads(gobypy("info", path, "--json").out)["records"] == expected["records"]
    assert ": OK: " in gobypy("verify", path, *needs).text
    reference = needs[:2] if "-r" in needs else []
    assert digest(gobypy("view", path, "--format", "json", *reference).out) == expected["json"]
    if files := expected["files"]:
        is_collection = len(files) > 1 and all(file.endswith(".fa") for file in files)
        outputs = ["-o", "./"] if is_collection else [word for file in files for word in ("-o", file)]
        gobypy("decompress", path, *needs, *outputs)
        assert {file: digest(Path(file).read_bytes()) for file in files} == files


def test_every_codec_and_profile_has_an_archive_of_several_chunks():
    assert sorted(EXPECTED) == sorted(path.name for path in FOLDER.glob("*.goby"))
    for number, codec in enumerate(CODECS, 1):
        for profile in PROFILES:
            paths = FOLDER.glob(f"{codec}-*{profile}.goby")
            chunks = [chunk for chunk in chunks_of(next(paths).read_bytes()) if chunk.kind in RECORD_KINDS]
            assert len(chunks) > 1 and {chunk.codec for chunk in chunks} == {number}, (codec, profile)


def test_a_reviewed_plan_takes_over():
    data = (FOLDER / "plan-review.goby").read_bytes()
    first, reviewed = (chunk.id for chunk in chunks_of(data) if chunk.kind == Kind.SHARED)
    assert (record_chunks(data)[1].needs, record_chunks(data)[-2].needs) == ((first,), (reviewed,))
