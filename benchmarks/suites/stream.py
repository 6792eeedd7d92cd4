"""A round trip through pipes of more than 4 GiB of BAM: the simulated ecoli records, over and over."""

import gzip
import subprocess
import threading
from functools import partial

import xxhash

from benchmarks import simulate
from benchmarks.measure import GOBYPY, Bench, print_table
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.bam_header import BamHeader
from goby_tools.formats import bgzf
from goby_tools.formats.inflater import Inflater

LEAST_BYTES = (4 << 30) + (1 << 26)


def report(bench: Bench) -> None:
    if (folder := simulate.ecoli(bench)) is None:
        return
    with gzip.open(folder / "ecoli.bam") as file:
        header, records = BamHeader.read(file.read).serialize(), file.read()
    copies, flags = LEAST_BYTES // len(records) + 1, ["-", "-o", "-", "-r", str(folder / "ecoli.fa")]
    pipe = subprocess.PIPE
    encoder = subprocess.Popen([*GOBYPY, "compress", *flags], stdin=pipe, stdout=pipe)
    decoder = subprocess.Popen([*GOBYPY, "decompress", *flags, "--level", "0"], stdin=encoder.stdout, stdout=pipe)
    sent, received, peaks = xxhash.xxh3_128(), xxhash.xxh3_128(), []

    def feed() -> None:
        assert encoder.stdin is not None
        with encoder.stdin as out:
            blocks = b"".join(bgzf.compress(records, 0))
            out.writelines(bgzf.compress(header, 0))
            sent.update(header)
            for copy in range(1, copies + 1):
                out.write(blocks)
                sent.update(records)
                if copy in (2, copies):
                    peaks.append([len(header) + copy * len(records), _peak(encoder.pid), _peak(decoder.pid)])
            out.write(bgzf.END_MARKER)

    threading.Thread(target=feed, daemon=True).start()
    assert decoder.stdout is not None
    with Pipeline(1) as pipeline:
        for block in Inflater(iter(partial(decoder.stdout.read, 1 << 22), b""), pipeline):
            received.update(block)
    if encoder.wait() or decoder.wait() or sent.digest() != received.digest():
        raise RuntimeError("the stream did not come back exactly")
    print_table("One exact stream", ["Bytes of BAM so far", "Peak MB of `compress`", "Of `decompress`"], peaks)


def _peak(process: int) -> int:
    with open(f"/proc/{process}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) // 1024
