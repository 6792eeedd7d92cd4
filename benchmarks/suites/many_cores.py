"""A simulation of `compress` on more cores than the machine has.

The pipeline, its worker processes and the schedule of plans are the real ones. The parent really digests and cuts the
content, and writes chunks. Each job sleeps for as long as its kind took in a real run, and gives what that one gave.
The content does not travel to the workers: two cores could not copy for so many.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from itertools import chain, cycle
from pathlib import Path
from statistics import fmean
from typing import Any
from unittest.mock import patch

import xxhash

from benchmarks import simulate
from benchmarks.measure import Bench, print_table
from goby_codecs.streams import schedule
from goby_codecs.streams.encoder import FirstSearch
from goby_py.container.writer import ContainerWriter
from goby_py.descriptors.schema import Schema
from goby_py.engine import encoding
from goby_py.parallel.jobs import Portable
from goby_py.parallel.pipeline import Pipeline
from goby_py.plugins.codec import Resources
from goby_py.plugins.registry import codec_named
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import Reference
from goby_tools.formats.alignments import digesting
from goby_tools.formats.bam import reader
from goby_tools.formats.bam.reference import match_reference
from goby_tools.formats.input import Input

WORKERS, RECORDS = 32, 100_000_000

# The workers inherit these. By kind of job: the seconds of each real one, and what the last of them gave.
_seconds: dict[str, list[float]] = defaultdict(list)
_results: dict[str, Any] = {}


def report(bench: Bench) -> None:
    if (folder := simulate.ecoli(bench)) is None:
        return
    reference, output = Reference(folder / "ecoli.fa"), bench.scratch("simulated.goby")
    for _ in range(2):  # The first run loads the kernels.
        _seconds.clear()
        pieces, records = _measure(folder / "ecoli.bam", reference, output)
    head = reader.BamReader(pieces).header.serialize()
    body = [memoryview(pieces[0])[len(head) :], *pieces[1:]]
    laps = max(round(RECORDS * bench.scale / records), 1)
    _seconds["inflate"] = [sum(_seconds["inflate"]) / len(body)]
    start, parent = time.perf_counter(), time.process_time()
    with Pipeline(WORKERS, processes=True) as pipeline, _jobs_replaced(_sleeping):
        pipeline.expect(laps * sum(map(len, body)))
        inflated = pipeline.run((Portable(_sleep, "inflate") for _ in range(laps * len(body))), WORKERS // 2 + 1)
        content = (piece for _, piece in zip(inflated, cycle(body), strict=False))
        with patch.object(reader, "partial", lambda _, content, ends, *rest: partial(len, ends)):
            chunks = _compress(chain([head], content), reference, pipeline, output)[1]
    seconds, parent = time.perf_counter() - start, time.process_time() - parent
    # On one core, the parent would not pay for sending jobs. So none of its time is counted there.
    alone = laps * len(body) * _seconds["inflate"][0] + chunks * fmean(_seconds["encode"]) + _seconds["plan"][0]
    print_table(
        f"Simulated: `compress` of {laps * records:,} records on {WORKERS} workers",
        ["The jobs, one after another", f"On {WORKERS} workers", "The parent's CPU time", "Times faster"],
        [[f"{alone:.1f} s", f"{seconds:.1f} s", f"{parent:.1f} s", f"{alone / seconds:.1f}"]],
    )


def _measure(bam: Path, reference: Reference, output: Path) -> tuple[list[bytes], int]:
    """Compress for real, on one thread. Return the content and the number of records."""
    with Pipeline(1) as pipeline, Input(str(bam), pipeline) as source, _jobs_replaced(_timed):
        pieces = _timed("inflate", list)(source.content)
        _results["inflate"] = None
        return pieces, _compress(pieces, reference, pipeline, output)[0]


def _compress(content: Iterable[Any], reference: Reference, pipeline: Pipeline, output: Path) -> tuple[int, int]:
    """Return the numbers of records and of chunks."""
    bam = reader.BamReader(digesting(content, xxhash.xxh3_128(), pipeline))
    schema, codec = Schema.of(Alignment), codec_named("act")()
    header = encoding.make_header(schema, codec, Header(references=match_reference(bam.header, reference)))
    with output.open("wb") as file:
        writer = encoding.BatchWriter(ContainerWriter(file), header, codec, reference, Resources(pipeline))
        writer.add_all(bam.loaders(encoding.chunk_bounds(schema, None)))
        writer.flush()
    return bam.records.stop, len(writer.container.index.record_entries)


def _jobs_replaced(replace: Callable[[str, Any], Any]) -> ExitStack:
    patches = ExitStack()
    for kind, owner, name in (
        ("plan", FirstSearch, "plan"),
        ("review", schedule, "review"),
        ("encode", encoding, "_frame"),
    ):
        patches.enter_context(patch.object(owner, name, replace(kind, getattr(owner, name))))
    return patches


def _timed(kind: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: object) -> object:
        start, result = time.perf_counter(), function(*arguments)
        _seconds[kind].append(time.perf_counter() - start)
        # The last chunk is a short one.
        if kind != "encode" or len(_seconds[kind]) <= 2:
            _results[kind] = result
        return result

    return run


def _sleeping(kind: str, _: object) -> Callable[..., Any]:
    return partial(_sleep, kind)


def _sleep(kind: str, *_: object) -> object:
    """Every review takes as long as the slowest did."""
    time.sleep((max if kind == "review" else fmean)(_seconds[kind]))
    return _results[kind]
