"""Simulated alignments with values for each base, and models that use every part of per-base.md. For make.py."""

import random
from itertools import cycle, pairwise

import numpy as np

from goby_codecs.act.alignments import streams, tags
from goby_codecs.models.base import Model
from goby_codecs.models.general import Zstd
from goby_codecs.models.mixed import ByteContext, Mixed
from goby_codecs.models.per_base import clues
from goby_codecs.models.per_base.clues import Clue, Track
from goby_codecs.models.per_base.guided import Guided, Guides, Step
from goby_codecs.models.per_base.modifications import Modifications
from goby_codecs.models.per_base.moves import Moves
from goby_codecs.models.per_base.words import FIRST_LOCAL_ID, Flows, Words
from goby_codecs.models.plain import MinimalBinary
from goby_codecs.models.sources import SWITCH, TEXT, operand
from goby_codecs.models.strings import Spelled
from goby_codecs.models.taps import BESIDE, Tap

ORDER = "TACGTACGTCTGAGCA"
CIGARS = ("90M", "4S30M2I20M3D34M", "40M300D50M", "45M200N45M", "30=1X59=")


def _listed(read: str, letter: str, chosen: list[int]) -> str:
    numbers = [read[:at].count(letter) for at in chosen]
    return "".join(f",{number - before - 1}" for before, number in pairwise([-1, *numbers]))


def _signals(rng: random.Random, read: str) -> list[int]:
    signals = [rng.randrange(300) for _ in range(4)]
    for letter in cycle(ORDER[4:] + ORDER[:4]):
        run = len(read) - len(read := read.lstrip(letter))
        signals.append(100 * run + rng.choice((0, 3, 9, 500)[: 3 + (len(signals) % 40 == 0)]))
        if not read:
            break
    return [*signals, 7, 65535]


def sam_text(rng: random.Random, chromosome: str) -> str:
    lines = [f"@SQ\tSN:chr1\tLN:{len(chromosome)}"]
    for number in range(20):
        start, cigar = 3 * number, CIGARS[number % 5]
        letters = [rng.choice("ACGT") if rng.random() < 0.1 else base for base in chromosome[start : start + 90]]
        bases = "".join(letters) if number else "A" * 40 + "".join(letters[40:])
        read = bases.translate(str.maketrans("ACGT", "TGCA"))[::-1] if number % 2 else bases
        sites = [at for at in range(89) if read[at : at + 2] == "CG"]
        lists = [
            "C+m?" + _listed(read, "C", sites),
            "C+h?" + _listed(read, "C", sites[1::2]),
            "G-m" + _listed(read, "G", [at + 1 for at in sites]),
            "A+a.,0,3,1,999",
            "N+n",
        ]
        own = [
            "MM:Z:" + ("".join(f"{item};" for item in lists) if number != 7 else "C+m,01"),
            "FZ:B:S," + ",".join(map(str, _signals(rng, read))),
            "ZM:B:s," + ",".join(str(rng.randrange(-20, 300)) for _ in range(130)),
            "tp:B:c," + ",".join(str(rng.randrange(-2, 3)) for _ in range(90)),
            "fi:B:C," + ",".join(str(rng.randrange(250, 256)) for _ in range(number % 3 * 60)),
            "mv:B:c,5"
            + "".join(",0" * rng.choice((0, 0, 1, 4)) + ",1" for _ in range(30))
            + ",0" * 300 * (number == 3)
            + ",1,0",
            "MD:Z:40^" + chromosome[start + 40 : start + 340] + "50" if "300D" in cigar else "NM:i:0",
        ]
        qualities = "".join(rng.choices("5?FI", k=90))
        fields = [f"sim{number}", 16 * (number % 2), "chr1", start + 1, 60, cigar, "*", 0, 0, bases, qualities]
        lines.append("\t".join(map(str, [*fields, *(tag.removesuffix(",") for tag in own)])))
    return "\n".join(lines) + "\n"


def _on(*streams: int) -> Mixed:
    return Mixed(tuple(ByteContext(0, 0, frozenset([Tap(BESIDE, operand(stream, TEXT))])) for stream in streams), 0)


def models(qualities: int) -> dict[int, Model]:
    """`qualities` is the id of that stream."""
    rng, plain = np.random.default_rng(1), MinimalBinary()
    switch, calls = operand(streams.IS_REVERSE, SWITCH), operand(streams.BASE_CALLS, TEXT)

    def guide(*own: Clue) -> tuple[Step, ...]:
        levels = np.arange(256) * 7 // 3 % 5
        return tuple(
            Step(clue, levels, rng.permutation(np.arange(25 if place else 5) % 5).reshape(-1, 5))
            for place, clue in enumerate(own)
        )

    def guided(mirror: Track, *steps: tuple[Step, ...]) -> Spelled:
        table = Guides(switch, mirror, steps).serialize()
        return Spelled(plain, Guided(table, (4096 * 66, 4096 * 68), _on(*range(1, len(steps) + 1))))

    def tag(name: bytes, kind: int) -> int:
        return tags.stream_id(tags.key_of(name, kind), 1)

    scores, spelled = Track(operand(qualities, TEXT), 2), Spelled(plain, Zstd(1))
    flows = Flows(ORDER.encode(), 100, switch, Track(calls, 2), scores)
    return {
        qualities: guided(
            Track(calls),
            guide(Clue(clues.RUN, Track(calls), -1), Clue(clues.TRIPLET, Track(calls, 1), 15), Clue(clues.CLASS)),
            guide(Clue(clues.PLACE, Track(turn=2), 1), Clue(clues.TRIPLET, Track(calls, 3), -15)),
        ),
        tag(b"fi", tags.BYTES): guided(Track(), guide(Clue(clues.BYTE, scores), Clue(clues.RUN, Track(calls, 2)))),
        tag(b"FZ", tags.WORDS): Spelled(plain, Words(flows, _on(*range(FIRST_LOCAL_ID, FIRST_LOCAL_ID + 3)), plain)),
        tag(b"ZM", tags.WORDS): Spelled(plain, Words(Flows(), Zstd(1), plain)),
        tag(b"mv", tags.BYTES): Spelled(plain, Moves(plain, Zstd(1))),
        tag(b"MM", tags.TEXT): Modifications(switch, Track(calls, 2), plain, spelled, plain, plain, plain, spelled),
    }
