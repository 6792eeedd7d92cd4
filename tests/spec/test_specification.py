"""Both decoders against the conformance files, and against each other. Nothing here writes a conformance file."""

import ast
import gzip
import re
import subprocess
import sys
from itertools import islice

import pysam
import pytest

import goby_py
from goby_codecs.models import base
from goby_codecs.streams import codec, domains
from goby_py.container.framing import RECORD_KINDS, Kind, unpack_metadata
from goby_py.engine.header import FEATURES
from goby_py.kinds import KINDS
from goby_py.plugins import registry
from goby_py.plugins.codec import PROFILES
from goby_py.schemas.container_pb2 import Header
from support.archives import chunks_of
from support.commands import ROOT, corpus

SPEC = ROOT / "spec"
REFERENCE = SPEC / "conformance" / "reference.fa"
VALID = sorted(SPEC.glob("conformance/valid/*.goby"))
INVALID = sorted(SPEC.glob("conformance/invalid/*.goby"))


def reference_decoder(*arguments):
    return subprocess.run([sys.executable, SPEC / "reference_decoder", *arguments], capture_output=True, timeout=300)


def rule_of(path):
    return path.name[4:].split(".")[0]


@pytest.mark.parametrize("path", VALID, ids=lambda path: path.stem)
def test_valid_file_gives_its_records(gobypy, path):
    expected = path.with_suffix(".jsonl").read_bytes()
    assert gobypy("view", path, "--format", "json", "--reference", REFERENCE).out == expected
    assert ": OK: " in gobypy("verify", path, "--reference", REFERENCE).text
    second = reference_decoder(path, "--reference", REFERENCE)
    assert (second.returncode, second.stderr, second.stdout) == (0, b"", expected)


@pytest.mark.parametrize("path", INVALID, ids=lambda path: path.stem)
def test_invalid_file_is_refused_by_its_rule(gobypy, path):
    ending = f" [rule {rule_of(path)}]\n"
    assert gobypy("verify", path, "--reference", REFERENCE, fails=True).err.endswith(ending)
    if rule_of(path) != "source-digest":  # Only a reader that writes the source again can check it.
        second = reference_decoder(path, "--reference", REFERENCE)
        assert second.returncode == 1
        assert second.stderr.decode().endswith(ending)


@pytest.mark.parametrize("name", ["003-version", "011-chunk-kind", "019-feature", "021-codec-known"])
def test_file_from_a_later_release_asks_for_an_upgrade(gobypy, name):
    path = SPEC / "conformance" / "invalid" / f"{name}.goby"
    message = gobypy("view", path, fails=True).err
    assert "upgrade goby-py" in message
    assert "[rule" not in message
    assert b"upgrade" in reference_decoder(path).stderr


def test_every_rule_is_specified_named_and_broken_by_a_file():
    specified = set(re.findall(r"^\| `([a-z-]+)` \|", (SPEC / "rules.md").read_text(), re.MULTILINE))
    named = set()
    for path in (path for folder in ("goby_py", "codecs", "tools") for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if (
                isinstance(node, ast.Call)
                and getattr(node.func, "id", None) in goby_py.__all__
                and node.func.id.endswith("Error")
            ):
                named.update(rule.value for rule in node.args[1:] if isinstance(rule, ast.Constant))
    assert specified == named == set(map(rule_of, INVALID))


def test_valid_files_cover_every_model_and_domain(monkeypatch):
    models, used_domains, kinds = set(), set(), set()
    read, catalog_for = base._read, codec.catalog_for
    monkeypatch.setattr(base, "_read", lambda *given: models.add(given[2]) or read(*given))
    monkeypatch.setattr(codec, "catalog_for", lambda *given: used_domains.add(given[1]) or catalog_for(*given))
    for path in VALID:
        with goby_py.open(path, reference=REFERENCE) as archive:
            list(archive)
            kinds.add(archive.kind)
    assert models == set(base._MODULE_OF)
    assert used_domains == set(domains._CATALOGS)
    assert kinds == {kind.name for kind in KINDS}
    assert set(map(int, re.findall(r"^### (\d+):", (SPEC / "models.md").read_text(), re.MULTILINE))) == {0, *models}


def test_valid_files_cover_every_codec_feature_and_kind_of_chunk():
    chunks = [chunk for path in VALID for chunk in chunks_of(path.read_bytes())]
    own = {item.id for item in registry.registrations() if item.entry_point.module.startswith("goby_codecs.")}
    assert {chunk.codec for chunk in chunks if chunk.kind in RECORD_KINDS} == own
    headers = [unpack_metadata(chunk.payload, Header) for chunk in chunks if chunk.kind == Kind.HEADER]
    assert {feature for header in headers for feature in header.required_features} == FEATURES
    needs = {need for chunk in chunks for need in chunk.needs}
    assert {chunk.kind for chunk in chunks if chunk.id in needs} == {Kind.SHARED, Kind.BASE}


def test_reference_decoder_imports_none_of_our_packages():
    paths, imported = list(SPEC.glob("reference_decoder/*.py")), set()
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            imported.update(name.split(".")[0] for name in names)
    assert imported - sys.stdlib_module_names - {path.stem for path in paths} == {"google", "xxhash", "zstandard"}


def cut(path, count, folder):
    """Return a file of the first alignments, or of the first lines."""
    if path.name.endswith((".bam", ".sam.gz")):
        with pysam.AlignmentFile(path) as source, pysam.AlignmentFile(folder / "cut.bam", "wb", template=source) as out:
            for record in islice(source, count):
                out.write(record)
        return folder / "cut.bam"
    with gzip.open(path) as source:
        (folder / path.stem).write_bytes(b"".join(islice(source, count)))
    return folder / path.stem


CUTS = {
    "alignments/wgs-hiseqx.bam": 80,
    "alignments/scrna-nextseq.bam": 120,
    "alignments/deep-chrm.bam": 150,
    "alignments/cdna-nanopore.bam": 8,
    "alignments/goby-paper/HZFWPTI.sam.gz": 120,
    "reads/hiseq.fq.gz": 400,
    "reads/deep-chrm.fq.gz": 600,
    "reads/nanopore.fq.gz": 24,
    "genomes/h-pylori/*.gz": 30,
}


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("pattern", CUTS)
def test_decoders_agree_on_fresh_archives(gobypy, tmp_path, pattern, profile):
    inputs = [cut(path, CUTS[pattern], tmp_path) for path in corpus(pattern)[:2]]
    gobypy("compress", *inputs, "-o", "cut.goby", "--profile", profile)
    expected = gobypy("view", "cut.goby", "--format", "json").out
    second = reference_decoder("cut.goby")
    assert expected
    assert (second.stderr, second.stdout) == (b"", expected)
