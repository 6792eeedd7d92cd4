"""What was released never changes. Conformance files and lines of the public surface may only be added."""

import hashlib
from pathlib import Path

from support.commands import ROOT

FORMAT_1 = Path(__file__).with_name("format-1")
FORMAT_1_DIGEST = "8a239d6d9c4534d33f1df0864cda81be4850f6f5ec8c58a6e6ce016dfb7461e0"


def digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.exists() else None


def test_the_conformance_files_and_archives_of_format_1_are_unchanged():
    listing = FORMAT_1 / "frozen.sha256"
    assert digest(listing) == FORMAT_1_DIGEST, "the list of released files never changes either"
    frozen = {ROOT / name: expected for expected, name in map(str.split, listing.read_text().splitlines())}
    assert [path for path, expected in frozen.items() if digest(path) != expected] == []
    assert set(FORMAT_1.glob("*.goby")) <= frozen.keys()


def test_the_public_surface_keeps_every_line_of_format_1():
    released, recorded = ((folder / "public_surface.txt").read_text() for folder in (FORMAT_1, ROOT / "tests"))
    assert set(released.splitlines()) - set(recorded.splitlines()) == set()
