"""The process that `tables` times: it builds messages from rows, writes them, and iterates over them."""

import logging
import marshal
import sys
from pathlib import Path

import goby_py


def main(rows_file: str, model: str, codec: str, threads: str, output: str) -> None:
    rows = marshal.loads(Path(rows_file).read_bytes())
    with goby_py.open(model) as archive:
        message = archive.message
    with goby_py.create(output, message, codec=codec, threads=int(threads)) as writer:
        for row in rows:
            writer.write(message(**row))
    with goby_py.open(output, threads=int(threads)) as archive:
        if sum(1 for _ in archive) != len(rows):
            sys.exit("records were lost")


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO)  # A run that says it compiled kernels is not counted.
    main(*sys.argv[1:])
