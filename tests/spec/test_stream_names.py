"""The pages, the codecs and the reference decoder give each stream the same name and id."""

import re
import runpy

import pytest

from goby_codecs.act.alignments import streams as alignment_streams
from goby_codecs.genomes import streams as genome_streams
from goby_codecs.orcom import streams as read_streams
from goby_codecs.placed import streams as placed_streams
from support.commands import ROOT

SPEC = ROOT / "spec"


def listed(page):
    rows = re.findall(r"^\| (\d+) \| `([A-Z_]+)` \|", (SPEC / page).read_text(), re.MULTILINE)
    return {name: int(number) for number, name in rows}


def test_alignment_streams():
    ids = listed("alignments.md")
    decoder = runpy.run_path(str(SPEC / "reference_decoder" / "alignment_streams.py"))
    assert list(ids.values()) == [*range(33, 50), *range(64, 99)]
    assert ids == {name: getattr(alignment_streams, name) for name in ids} == {name: decoder[name] for name in ids}


def test_genome_streams():
    ids = listed("dna.md")
    assert list(ids.values()) == list(range(33, 52))
    assert ids == {name: getattr(genome_streams, name) for name in ids}


@pytest.mark.parametrize(("page", "streams"), [("dna.md", read_streams), ("placed-reads.md", placed_streams)])
def test_read_streams(page, streams):
    rows = re.findall(r"^\| (\d+) \| (\d+) \| `([A-Z_]+)` \|", (SPEC / page).read_text(), re.MULTILINE)
    for side, ids in enumerate(streams.SIDES):
        assert {row[2].lower(): int(row[side]) for row in rows} == ids._asdict()


def test_the_text_gives_each_alignment_stream_its_own_id():
    text = (SPEC / "alignments.md").read_text() + (SPEC / "example.md").read_text()
    cited = {(name, int(number)) for name, number in re.findall(r"`([A-Z_]+)` \((\d+)\)", text)}
    assert cited
    assert cited <= listed("alignments.md").items()
    assert not re.search(r"\b(stream|table)s? \d", text, re.IGNORECASE)
