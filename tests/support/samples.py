"""Small simulated inputs of every format, and archives of them under every codec."""

import json
import logging
from pathlib import Path

from goby_tools.cli.main import execute
from support import sequences
from support.commands import SAMPLE, SAMPLE_REFERENCE
from support.sequences import fasta, mutated, save

PROFILES = ("fast", "default", "max")
SCHEMA = """syntax = "proto3";
message Row { sint64 id = 1; string name = 2; repeated double values = 3; map<string, int32> counts = 4; Row next = 5; }
"""


def run(*arguments):
    logging.disable()
    try:
        assert execute(list(map(str, arguments))) == 0, arguments
    finally:
        logging.disable(logging.NOTSET)


def write_inputs(size):
    """Write them into the current folder. `size` is about the number of records in each."""
    lines = SAMPLE.read_text().splitlines(keepends=True)
    save("in.sam", "".join(lines[: size + 3]))
    bases = sequences.genome(40 * size + 400)
    save("ref.fa", fasta({"r": bases}) + SAMPLE_REFERENCE.read_text())
    for name, text in zip(("1.fq", "2.fq"), sequences.pairs(bases[: 300 + 8 * size], size, length=50), strict=True):
        save(name, text)
    save("odd.fq", "@a\r\nAC\r\nGT\r\n+a\r\nII\r\nII\r\n\r\n@b\r\n\r\n+\r\n\r\n@c\r\nN\r\n+\r\n!")
    save("in.csfasta", "# run\n>a\nT012.3\n>b\nT3210\n")
    save("in.qual", "# run\n>a\n1 22 3 -1 5\n>b\n4 3 2 1\n")
    for number in range(3):
        own = mutated(bases, 0.02, number)
        save(
            f"g{number}.fa",
            fasta({"a x": own[:200].lower() + "NNRY" + own[200:], "b": sequences.reverse_complement(own[:300])}),
        )
    save("row.proto", SCHEMA)
    rows = [
        {"id": -n * n, "name": f"n{n % 7}é", "values": [n / 4] * (n % 3), "counts": {"k": n}, "next": {"id": n}}
        for n in range(size)
    ]
    save("in.json", "".join(json.dumps(row) + "\n" for row in rows))


def recipes():
    """By name: the arguments of compress."""
    reference = ["-r", "ref.fa"]
    found = {codec: ["in.sam", "--codec", codec] for codec in ("none", "gzip", "bzip2", "zstd")}
    for profile in PROFILES:
        flags = ["--profile", profile]
        found |= {
            f"act-{profile}": ["in.sam", *flags],
            f"act-reference-{profile}": ["in.sam", *reference, *flags],
            f"act-reads-{profile}": ["1.fq", "--codec", "act", *flags],
            f"act-records-{profile}": ["in.json", "--schema", "row.proto", *flags],
            f"orcom-{profile}": ["1.fq", "2.fq", "--paired", "--codec", "orcom", *flags],
            f"geco-{profile}": ["g0.fa", *flags],
            f"factor-{profile}": ["g0.fa", "g1.fa", "g2.fa", *flags],
        }
    return found | {
        "act-tier2": ["in.sam", "--tier2", *reference],
        "act-generic": ["in.sam", "--option", "domain=off"],
        "act-layouts": ["odd.fq"],
        "act-colours": ["in.csfasta", "in.qual"],
        "orcom-paper": ["1.fq", "--reorder", "--option", "method=paper"],
        "geco-paper": ["g0.fa", "--codec", "geco", "--option", "level=1", *reference],
        "in-step": ["1.fq", "2.fq", "1.fq", "--paired"],
        "placed": ["1.fq", "2.fq", "--paired", "--codec", "placed", *reference],
        "long": ["1.fq", "--codec", "long"],
        "hirgc": ["g0.fa", "--codec", "hirgc", *reference],
    }


def archive(name, *flags):
    run("compress", *recipes()[name], *flags, "-fo", f"{name}.goby")
    return Path(f"{name}.goby").read_bytes()
