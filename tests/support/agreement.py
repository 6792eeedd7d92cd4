"""Gives mutated archives to `goby_py.open` and to the reference decoder. Both must refuse, or give the same records.

    PYTHONPATH=tests:spec/reference_decoder python -m support.agreement COUNT [FIRST]

Mutation number N is the same in every run over the same conformance files. Each fault is printed with its number.
"""

import faulthandler
import io
import random
import resource
import signal
import sys
from collections import Counter

from basics import Refused
from container import read_archive, read_fasta
from records import parse

import goby_py
from support.archives import wire
from support.commands import ROOT
from support.fuzzing import BYTES
from support.mutations import mutate_archive

CONFORMANCE = ROOT / "spec" / "conformance"
REFERENCE = CONFORMANCE / "reference.fa"
REFUSED = None
# A few bytes can ask for millions of values, which the reference decoder takes minutes to make.
PROCESSOR_SECONDS = 1


class TooCostly(BaseException):
    pass


def give_up(*_):
    raise TooCostly


def ours(data):
    try:
        with goby_py.open(io.BytesIO(data), reference=REFERENCE, threads=1) as archive:
            return wire(archive), "accepted"
    except goby_py.GobyError as error:
        return REFUSED, str(error)


def theirs(data):
    try:
        descriptor, records = read_archive(data, read_fasta(REFERENCE.read_bytes()))
        return wire(parse(descriptor, record) for record in records), "accepted"
    except Refused as error:
        return REFUSED, str(error)


def outcome(data):
    own, own_verdict = ours(data)
    signal.setitimer(signal.ITIMER_VIRTUAL, PROCESSOR_SECONDS)
    try:
        other, other_verdict = theirs(data)
    except (TooCostly, MemoryError):
        return "too costly"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    assert own == other, f"ours: {own_verdict}; the reference decoder: {other_verdict}"
    return "refused" if own is REFUSED else "accepted"


def compare(count, first=0):
    """Return how often each outcome came."""
    paths, outcomes = sorted(CONFORMANCE.glob("valid/*.goby")), Counter()
    for path in paths:
        ours(path.read_bytes())  # Compiling a kernel may take more memory than decoding is allowed.
    resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    signal.signal(signal.SIGVTALRM, give_up)
    for number in range(first, first + count):
        path = paths[number % len(paths)]
        try:
            outcomes[outcome(mutate_archive(path.read_bytes(), random.Random(number)))] += 1
        except Exception as error:
            outcomes["faults"] += 1
            print(f"mutation {number}, {path.stem}: {error!r:.400}", flush=True)
    return outcomes


if __name__ == "__main__":
    faulthandler.enable()
    found = compare(*map(int, sys.argv[1:]))
    print(dict(found))
    sys.exit(bool(found["faults"]))
