"""What the encoders write today, the reference decoder reads. The inputs are those of spec/conformance/make.py."""

import importlib
import random
import shutil
from pathlib import Path

import pytest

from goby_codecs.models import base
from goby_py.container.framing import RECORD_KINDS, unpack_metadata
from goby_py.engine.header import FEATURES
from goby_py.plugins import registry
from goby_py.plugins.codec import PROFILES
from goby_py.schemas.container_pb2 import Header
from support.archives import chunks_of
from support.commands import ROOT

SPEC = ROOT / "spec"
CODECS = {item.name: item.id for item in registry.registrations() if item.entry_point.module.startswith("goby_codecs.")}
INPUTS = {
    "none": ["a.sam"],
    "gzip": ["1.fq"],
    "bzip2": ["1.fq"],
    "zstd": ["x.fa"],
    "act": ["a.sam", "a.sam -r reference.fa", "1.fq 2.fq --paired"],
    "orcom": ["1.fq 2.fq --paired"],
    "geco": ["x.fa"],
    "hirgc": ["x.fa -r reference.fa"],
    "factor": ["x.fa y.fa"],
    "long": ["long.fa --kind reads"],
    "placed": ["1.fq 2.fq --paired -r reference.fa"],
}


@pytest.fixture
def make(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(SPEC / "conformance")
    monkeypatch.syspath_prepend(SPEC / "reference_decoder")
    monkeypatch.chdir(tmp_path)
    shutil.copy(SPEC / "conformance" / "reference.fa", tmp_path)
    return importlib.import_module("make")


def decoded(archive):
    from container import read_archive, read_fasta
    from records import json_line

    descriptor, records = read_archive(archive, read_fasta(Path("reference.fa").read_bytes()))
    return "".join(json_line(descriptor, record) for record in records).encode()


def codecs_of(archive):
    return {chunk.codec for chunk in chunks_of(archive) if chunk.kind in RECORD_KINDS}


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("codec", CODECS)
def test_each_codec_in_each_profile(make, codec, profile):
    assert INPUTS.get(codec), f"give the codec {codec} an input in INPUTS"
    rng = random.Random(1)
    make.saved("a.sam", make.sam_text(rng))
    make.saved("long.fa", "".join(f">{number}\n{make.long_read(rng)}\n" for number in range(12)))
    for side, name in enumerate("xy", 1):
        make.saved(f"{side}.fq", make.fastq_text(rng, side))
        make.saved(f"{name}.fa", make.strain(rng))
    for inputs in INPUTS[codec]:
        _, archive, expected = make.compressed(codec, inputs, f"--codec {codec} --profile {profile}")
        assert CODECS[codec] in codecs_of(archive)
        assert expected and decoded(archive) == expected, inputs


def test_the_conformance_cases_made_again_use_every_codec_model_and_feature(make, monkeypatch):
    """The frozen files check only the decoders. Models and features count as the reference decoder meets them."""
    import container
    import recipes

    codecs, models, features = set(), set(), set()
    run, read_header = recipes.run, container.read_header

    class Noting(dict):
        def __getitem__(self, number):
            models.add(number)
            return super().__getitem__(number)

    def noting_features(payload, *rest):
        features.update(unpack_metadata(payload, Header).required_features)
        return read_header(payload, *rest)

    monkeypatch.setattr(container, "read_header", noting_features)
    monkeypatch.setattr(recipes, "run", lambda kind, *rest: run(Noting(kind), *rest))
    for name, archive, expected in (case for cases in make.VALID_CASES for case in cases()):
        assert decoded(archive) == expected, name
        codecs |= codecs_of(archive)
    assert codecs == set(CODECS.values()) == set(container.CODECS)
    assert models == {0, *base._MODULE_OF}
    assert features == FEATURES == {feature.decode() for feature in container.FEATURES}
