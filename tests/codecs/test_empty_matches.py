import subprocess
import sys

import pytest

from goby_codecs.genomes.catalog import MATCHES, NEW_PLACES, SLOTS
from goby_codecs.genomes.catalog import RECENT as NEW_DIAGONAL
from goby_codecs.models.base import CONSTANT
from goby_codecs.models.serial import Cursor, Sink
from support.archives import chunks_of, read, rebuilt
from support.commands import ROOT


def with_constants(payload, constants):
    cursor, out, stream = Cursor(payload), Sink(), 0
    cursor.number()
    while not cursor.at_end:
        stream += cursor.signed()
        cursor.blob()
    for added, value in constants.items():
        recipe = Sink()
        recipe.number(CONSTANT)
        recipe.signed(value)
        out.signed(added - stream)
        out.blob(recipe.data)
        stream = added
    return bytes(payload) + bytes(out.data)


@pytest.mark.parametrize("place", [0, -1, 10**9])
def test_a_match_of_no_bases_may_lie_anywhere(tmp_path, place):
    conformance = ROOT / "spec" / "conformance" / "valid"
    original = (conformance / "400-packed.goby").read_bytes()
    header, first, *rest = chunks_of(original)
    payload = with_constants(first.payload, {MATCHES: 2, SLOTS: NEW_DIAGONAL, NEW_PLACES: place})
    (path := tmp_path / "a.goby").write_bytes(rebuilt([header, first._replace(payload=payload), *rest]))
    assert read(path.read_bytes()) == read(original)
    second = subprocess.check_output([sys.executable, ROOT / "spec" / "reference_decoder", path])
    assert second == (conformance / "400-packed.jsonl").read_bytes()
