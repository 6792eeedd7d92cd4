"""Simulated collections. Each is seeded, made once, and kept on disk."""

import random
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.simulate_human import Genome
from goby_py.kernels.arrays import Bytes, as_bytes

_LINE = 60
_VARIANT_RATE = 0.001
_CONTIGS_PER_GENOME = 600
_ACGT = as_bytes(b"ACGT")
_COMPLEMENT = as_bytes(bytes.maketrans(b"ACGTacgt", b"TGCAtgca"))
_NEXT_BASE = as_bytes(bytes.maketrans(b"ACGTacgt", b"CGTAcgta"))
_AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"
_VIRUS = 29_903


def _write(path: Path, sequences: Callable[[], Iterable[tuple[str, bytes]]]) -> Path:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with (unfinished := path.with_suffix(".partial")).open("wb") as file:
            for title, letters in sequences():
                whole = len(letters) // _LINE * _LINE
                lines = np.full((whole // _LINE, _LINE + 1), ord("\n"), np.uint8)
                lines[:, :_LINE] = as_bytes(letters)[:whole].reshape(-1, _LINE)
                file.writelines(
                    [f">{title}\n".encode(), lines.tobytes(), letters[whole:], b"\n" * (whole < len(letters))]
                )
        unfinished.rename(path)
    return path


def haplotype(path: Path, source: Genome, seed: int, share: float = 1) -> Path:
    """A share of a genome in shuffled contigs, half of them reversed, with 0.1% variants. One in eight is an indel."""

    def contigs() -> Iterator[tuple[str, bytes]]:
        rng, text = np.random.default_rng([19, seed]), np.memmap(source.path, np.uint8, "r")
        pieces: list[tuple[int, int]] = []
        for offset, length in zip(source.offsets.tolist(), source.lengths.tolist(), strict=True):
            cuts = rng.integers(0, length // _LINE, length * _CONTIGS_PER_GENOME // source.lengths.sum())
            pieces += pairwise((offset + np.unique([0, *cuts, length // _LINE]) * (_LINE + 1)).tolist())
        room = share * source.lengths.sum()
        for number, chosen in enumerate(rng.permutation(len(pieces)).tolist()):
            bases = text[slice(*pieces[chosen])].reshape(-1, _LINE + 1)[:, :_LINE].flatten()
            if (room := room - len(bases)) < 0:
                return
            bases = _with_variants(rng, bases)
            yield f"h{seed}tg{number:06}", (_COMPLEMENT[bases[::-1]] if rng.random() < 0.5 else bases).tobytes()

    return _write(path, contigs)


def _with_variants(rng: np.random.Generator, bases: Bytes) -> Bytes:
    places = np.unique(rng.integers(0, len(bases), rng.binomial(len(bases), _VARIANT_RATE)))
    places = places[bases[places] != ord("N")]
    kinds, sizes = rng.integers(0, 16, len(places)), rng.geometric(0.35, len(places))
    for turn in range(3):
        changed = places[(kinds >= 2) & (kinds % 3 >= turn)]
        bases[changed] = _NEXT_BASE[bases[changed]]
    inserted = places[kinds == 0].repeat(sizes[kinds == 0])
    bases = np.insert(bases, inserted, _ACGT[rng.integers(0, 4, len(inserted))] | bases[inserted] & 0x20)
    lost = places[kinds == 1].repeat(sizes[kinds == 1])
    lost += np.arange(len(lost)) - lost.searchsorted(lost)
    return np.delete(bases, lost[lost < len(bases)])


def _changed(rng: random.Random, letters: str, count: int, alphabet: str = "ACGT") -> str:
    for at in (rng.randrange(len(letters)) for _ in range(count)):
        letters = letters[:at] + rng.choice(alphabet) + letters[at + 1 :]
    return letters


def _viruses(count: int) -> Iterator[tuple[str, bytes]]:
    """Each has two changes from one of the 2,000 before it, and ragged ends."""
    rng = random.Random(2)
    lately = ["".join(rng.choices("ACGT", k=_VIRUS))]
    for number in range(count):
        lately = [*lately[-1999:], _changed(rng, rng.choice(lately), 2)]
        yield f"S-{number}", lately[-1][rng.randrange(50) : -1 - rng.randrange(60)].encode()


def viruses_in_one_file(folder: Path, count: int) -> Path:
    return _write(folder / f"viruses-{count}.fa", lambda: _viruses(count))


def small_sets(folder: Path) -> dict[str, list[Path]]:
    """Ten proteomes, 300 viruses and 1,500 gene segments, each in a file of its own."""
    rng = random.Random(3)
    families = ["M" + "".join(rng.choices(_AMINO_ACIDS, k=rng.randrange(100, 500))) for _ in range(800)]
    segment = "".join(rng.choices("ACGT", k=1700))
    sets = {
        "proteomes": [
            [
                (
                    f"S{sample}_{number:05} protein {number}",
                    _changed(rng, own, rng.random() < 0.3, _AMINO_ACIDS).encode(),
                )
                for number, own in enumerate(families)
            ]
            for sample in range(10)
        ],
        "viruses": [[virus] for virus in _viruses(300)],
        "segments": [[(f"g{number}", _changed(rng, segment, 3).encode())] for number in range(1500)],
    }
    return {
        name: [_write(folder / name / f"s{number:04}.fa", own.copy) for number, own in enumerate(files)]
        for name, files in sets.items()
    }
