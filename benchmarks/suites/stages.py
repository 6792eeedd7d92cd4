"""Where the time goes on alignments: each stage alone, on one thread."""

import io
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from goby_py.columns.loads import already_loaded
from goby_py.container.writer import ContainerWriter
from goby_py.descriptors.schema import Schema
from goby_py.engine.decoding import BatchReader
from goby_py.engine.encoding import BatchWriter, chunk_bounds, make_header
from goby_py.io.opening import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.plugins.codec import Resources
from goby_py.plugins.registry import codec_named
from goby_py.schemas.alignments_pb2 import Alignment
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import Reference
from goby_tools.formats.bam.build import build_records
from goby_tools.formats.bam.reader import BamReader
from goby_tools.formats.bam.reference import match_reference
from goby_tools.formats.input import Input

Result = TypeVar("Result")


def rows(folder: Path) -> list[list[object]]:
    seconds: dict[str, float] = {}

    def timed(stage: str, action: Callable[[], Result]) -> Result:
        start, result = time.perf_counter(), action()
        seconds[stage] = seconds.get(stage, 0) + time.perf_counter() - start
        return result

    pipeline, reference, schema, file = Pipeline(1), Reference(folder / "ecoli.fa"), Schema.of(Alignment), io.BytesIO()
    with Input(str(folder / "ecoli.bam"), pipeline) as source:
        bam = BamReader(timed("inflate the BAM: the floor", lambda: list(source.content)))
    codec = codec_named("act")()
    header = make_header(schema, codec, Header(references=match_reference(bam.header, reference)))
    writer = BatchWriter(ContainerWriter(file), header, codec, reference, Resources(pipeline))
    loaders = bam.loaders(chunk_bounds(schema, None))
    while load := timed("parse into columns", lambda: next(loaders, None)):
        timed("plan and encode", partial(writer.add, already_loaded(timed("parse into columns", load))))
    timed("plan and encode", writer.finish)
    for loader in BatchReader(open_storage(io.BytesIO(file.getvalue())), reference, pipeline).loaders():
        timed("build BAM records", partial(build_records, timed("decode", loader), len(bam.header.sequences)))
    return [[stage, f"{total:.2f}"] for stage, total in seconds.items()]
