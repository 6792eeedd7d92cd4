"""The fixed costs: starting, compiling kernels, and the bytes of a tiny archive."""

import tempfile
from pathlib import Path

from benchmarks.measure import GOBYPY, Bench, print_table, run, size

SAMPLE = Path(__file__).resolve().parents[2] / "examples" / "simulated.sam"


def report(bench: Bench) -> None:
    files = sorted((bench.data / "alignments").glob("*.bam"), key=size)
    source, archive, tiny = (files or [SAMPLE])[-1], bench.scratch("start.goby"), bench.scratch("tiny.sam")
    tiny.write_text("read\t4\t*\t0\t0\t*\t*\t0\t0\tACGT\tIIII\n")
    with tempfile.TemporaryDirectory() as cache:
        first = run(["env", f"NUMBA_CACHE_DIR={cache}", *GOBYPY, "compress", source, "-o", archive])[0]
    rows: list[list[object]] = [
        [f"`compress {source.name}`, with no kernel cached", first],
        ["the same, cached", bench.gobypy("compress", source, output=archive)],
        ["`--help`", bench.time([*GOBYPY, "--help"])],
        ["`info`", bench.time([*GOBYPY, "info", archive])],
        ["`compress` of one record", bench.gobypy("compress", tiny, output=archive)],
        ["bytes in its archive", size(archive)],
    ]
    print_table("Fixed costs", ["", "Measured"], rows)
