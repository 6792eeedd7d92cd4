"""Prints the records of a .goby archive as lines of JSON. Each module follows a page of the specification."""

import argparse
import sys
from pathlib import Path

from basics import Refused
from container import read_archive, read_fasta
from records import json_line


def main() -> int:
    parser = argparse.ArgumentParser(prog="reference_decoder", description=__doc__)
    parser.add_argument("archive", type=Path)
    parser.add_argument("--reference", type=Path, action="append", default=[], help="plain FASTA; repeatable")
    arguments = parser.parse_args()
    try:
        sequences = [sequence for path in arguments.reference for sequence in read_fasta(path.read_bytes())]
        descriptor, records = read_archive(arguments.archive.read_bytes(), sequences)
        for record in records:
            sys.stdout.buffer.write(json_line(descriptor, record).encode())
    except (Refused, OSError) as error:
        print(f"{arguments.archive}: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
