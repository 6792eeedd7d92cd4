"""Places that no encoder of ours writes, on which both decoders must still agree."""

import subprocess
import sys

import pytest

from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.genomes.streams import MATCHES, NEW_PLACES, RECENT, SLOTS
from goby_codecs.models.base import CONSTANT
from goby_codecs.orcom.streams import SIDES
from goby_py import DamagedArchiveError
from goby_py.container.framing import RECORD_KINDS
from support.archives import chunks_of, read, rebuilt
from support.commands import ROOT

VALID = ROOT / "spec" / "conformance" / "valid"


def with_constants(name, constants):
    """Return a conformance file with these streams of its first chunk of records made constant."""
    chunks = chunks_of((VALID / name).read_bytes())
    at = next(at for at, chunk in enumerate(chunks) if chunk.kind in RECORD_KINDS)
    cursor, out, recipes, stream, written = Cursor(chunks[at].payload), Sink(), {}, 0, 0
    out.number(cursor.number())
    while not cursor.at_end:
        stream += cursor.signed()
        recipes[stream] = cursor.blob()
    for stream, value in constants.items():
        recipe = Sink()
        recipe.number(CONSTANT)
        recipe.signed(value)
        recipes[stream] = recipe.data
    for stream, recipe in recipes.items():
        out.signed(stream - written)
        out.blob(recipe)
        written = stream
    chunks[at] = chunks[at]._replace(payload=bytes(out.data))
    return rebuilt(chunks)


def reference_decoder(folder, data):
    (folder / "a.goby").write_bytes(data)
    return subprocess.run([sys.executable, ROOT / "spec" / "reference_decoder", folder / "a.goby"], capture_output=True)


@pytest.mark.parametrize("place", [0, -1, 10**9])
def test_a_match_of_no_bases_may_lie_anywhere(tmp_path, place):
    data = with_constants("400-packed.goby", {MATCHES: 2, SLOTS: RECENT, NEW_PLACES: place})
    assert read(data) == read((VALID / "400-packed.goby").read_bytes())
    assert reference_decoder(tmp_path, data).stdout == (VALID / "400-packed.jsonl").read_bytes()


def test_a_read_before_the_consensus_is_not_taken_from_its_other_strand(tmp_path):
    data = with_constants("301-pairs.goby", {SIDES[0].positions: -200, SIDES[1].positions: 0})
    with pytest.raises(DamagedArchiveError, match="outside the consensus"):
        read(data)
    assert b"outside the consensus" in reference_decoder(tmp_path, data).stderr
