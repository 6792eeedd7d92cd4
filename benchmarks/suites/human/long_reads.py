"""Long reads beside CoLoRd. The reads are simulated, from a real genome."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import simulate
from benchmarks.measure import Bench, have, or_failed, print_table, require_same, size, skip
from benchmarks.suites.reads import round_trip
from goby_codecs.dna.codes import LETTERS
from goby_codecs.dna.letters import bases_only
from goby_py.kernels.arrays import Bytes, as_bytes

_COVERAGE, _MEAN_LENGTH, _SPREAD = 30, 15_000, 3000
_MODES = {0.002: "compress-pbhifi", 0.03: "compress-ont"}
"""CoLoRd's, by the rate of errors."""


def report(bench: Bench) -> None:
    if not (genomes := sorted((bench.data / "genomes" / "e-coli").glob("*.gz"))):
        skip("long reads", "genomes/e-coli in the data folder")
        return
    genome = bases_only(as_bytes(simulate.bases_of(genomes[0])))
    genome = genome[: max(int(len(genome) * bench.scale), 4 * _MEAN_LENGTH)]
    title = f"Simulated {_COVERAGE}-fold long reads of E. coli, with one quality"
    print_table(title, ["Errors", "Coder", "Size", "Encode", "Decode"], _rows(bench, genome))


def _rows(bench: Bench, genome: Bytes) -> Iterator[list[object]]:
    for rate, mode in _MODES.items():
        path = long_reads(simulate.folder_of(bench) / f"long-{rate}.fq", genome, rate)
        if have("colord"):
            yield [f"{rate:.1%}", "CoLoRd", *or_failed(partial(_colord, bench, path, mode))]
        yield [f"{rate:.1%}", "`default`", *round_trip(bench, [path])]


def _colord(bench: Bench, path: Path, mode: str) -> list[object]:
    peer, back = bench.scratch("peer.colord"), bench.scratch("peer.fq")
    written = bench.time(["colord", mode, "-q", "org", "-t", str(bench.threads), path, peer], peer)
    read = bench.time(["colord", "decompress", peer, back], back)
    require_same(path, back)
    return [size(peer), written, read]


def long_reads(path: Path, genome: Bytes, error_rate: float) -> Path:
    """Reads of both strands and one quality. Substitutions, insertions and deletions are equally common."""
    if not path.exists():
        rng = np.random.default_rng(18)
        with (unfinished := path.with_suffix(".partial")).open("wb") as file:
            for number in range(_COVERAGE * len(genome) // _MEAN_LENGTH):
                length = int(np.clip(rng.normal(_MEAN_LENGTH, _SPREAD), _SPREAD, len(genome)))
                start = rng.integers(len(genome) - length + 1)
                codes = genome[start : start + length]
                read = LETTERS[
                    _with_errors(codes[::-1] ^ np.uint8(3) if rng.integers(2) else codes.copy(), error_rate, rng)
                ]
                file.write(b"@read%d\n%s\n+\n%s\n" % (number, read.tobytes(), b"I" * len(read)))
        unfinished.rename(path)
    return path


def _with_errors(codes: Bytes, rate: float, rng: np.random.Generator) -> Bytes:
    def places() -> np.ndarray:
        return rng.integers(len(codes), size=rng.binomial(len(codes), rate / 3))

    wrong = places()
    codes[wrong] ^= rng.integers(1, 4, len(wrong), np.uint8)
    codes = np.delete(codes, places())
    extra = places()
    return np.insert(codes, extra, rng.integers(0, 4, len(extra), np.uint8))
