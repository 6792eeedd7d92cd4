"""Runs htslib's converter on standard input, or one of its indexers, in a process of its own.

There it cannot hold our GIL, take our standard streams, or crash this process.
"""

import os
import signal
import sys


def main() -> None:
    import pysam.samtools
    from pysam.utils import SamtoolsError

    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        if sys.argv[1] in ("index", "faidx", "fqidx"):
            getattr(pysam.samtools, sys.argv[1])(*sys.argv[2:], catch_stdout=False)
        else:
            pysam.view("--no-PG", *sys.argv[1:], "-o", "-", "-", catch_stdout=False)
    except SamtoolsError as error:
        sys.stderr.write(str(error.value).partition("stderr=")[2] + "\n")
        sys.stderr.flush()
        os._exit(1)


if __name__ == "__main__":
    main()
