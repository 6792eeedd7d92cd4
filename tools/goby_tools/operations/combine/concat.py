"""concat: archives end to end. Chunks whose records need no change are copied as they are stored."""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import chain

from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load, already_loaded
from goby_py.columns.selection import recut
from goby_py.container.framing import Chunk, Kind, pack_metadata, unpack_metadata
from goby_py.container.index import Coverage
from goby_py.container.writer import ContainerWriter
from goby_py.engine.decoding import BatchReader
from goby_py.errors import located
from goby_py.kinds.alignment_coverage import is_sorted
from goby_py.parallel.jobs import Portable
from goby_py.schemas.container_pb2 import Header
from goby_tools.operations.combine.inputs import Inputs
from goby_tools.operations.compress.command import store
from goby_tools.operations.inspect.verify import complete_digests
from goby_tools.run import Run
from goby_tools.settings import Coding


def concat(run: Run, paths: Sequence[str], output: str, coding: Coding) -> None:
    inputs = Inputs(run, paths)
    numbers = range(len(paths))
    are_files = all(reader.container.seekable for reader in inputs.readers)
    coverage = inputs.join.place_end_to_end(are_files)
    if coding == Coding() and are_files and all(map(inputs.can_copy, numbers)):
        _copy(run, inputs, output, coverage)
    else:

        def joined(bounds: Bounds) -> Iterator[Load]:
            loaders = chain.from_iterable(map(inputs.loaders, numbers))
            if coding.chunk_records is None:
                return loaders
            return map(already_loaded, recut(run.pipeline.run(map(Portable, loaders)), bounds))

        store(run, inputs.importer(joined), output, coding, "joining")


def _copy(run: Run, inputs: Inputs, output: str, coverage: list[Coverage] | None) -> None:
    container = ContainerWriter(run.open_output(output))
    run.show_progress("joining")
    written: list[Header] = []
    features: dict[str, None] = {}

    def write_header(own: Header) -> None:
        """The schema, references and codecs come from the chunks' own header, and the rest from the joined one."""
        header = copy(inputs.header)
        header.descriptors, header.message = own.descriptors, own.message
        for field in ("references", "codecs"):
            header.ClearField(field)
            getattr(header, field).extend(getattr(own, field))
        features.update(dict.fromkeys(own.required_features))
        header.required_features[:] = features
        if written[-1:] != [header]:
            written[:] = [header]
            container.add(Chunk(Kind.HEADER, pack_metadata(header)))

    for reader in inputs.readers:
        digests = complete_digests(reader)
        for chunk in _chunks(reader):
            if chunk.kind == Kind.HEADER:
                with located(reader.name):
                    write_header(unpack_metadata(chunk.payload, Header))
            else:
                container.add(chunk, digests.get(chunk.offset, 0), reader.index.tallies.get(chunk.offset, ()))
        container.index.field_sizes.update(reader.index.field_sizes)
        container.index.flag_classes.update(reader.index.flag_classes)
    whole = Header(descriptors=inputs.schema.descriptors, message=inputs.schema.name, codecs=written[0].codecs)
    whole.references.extend(inputs.header.references)
    write_header(whole)
    container.index.coverage, container.index.in_blocks = coverage, not is_sorted(coverage)
    container.finish()


def _chunks(reader: BatchReader) -> Iterator[Chunk]:
    with located(reader.name):
        for chunk in reader.container.scan():
            reader.position = chunk.offset + chunk.size
            yield chunk
