"""concat: archives end to end. Chunks whose records need no change are copied as they are stored."""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import chain, pairwise

from goby_py.bam_header import BamHeader
from goby_py.container.framing import Chunk, Kind, pack_metadata, unpack_metadata
from goby_py.container.writer import ContainerWriter
from goby_py.errors import located
from goby_py.reading import Reader
from goby_py.schemas.container_pb2 import Header
from goby_tools.joining.inputs import Inputs
from goby_tools.joining.orders import stated_order
from goby_tools.operations.compress import store
from goby_tools.operations.run import Run
from goby_tools.operations.settings import Coding


def concat(run: Run, paths: Sequence[str], output: str, coding: Coding) -> None:
    inputs = Inputs(run, paths)
    numbers = range(len(paths))
    are_files = all(reader.container.seekable for reader in inputs.readers)
    in_order = inputs.kind == "alignments" and are_files and _are_in_order(inputs)
    stated = stated_order(BamHeader.parse(inputs.header.source.header))
    if len(paths) > 1 and (stated == "queryname" or (stated == "coordinate" and not in_order)):
        inputs.state_order("unsorted")
    if coding == Coding() and are_files and inputs.kind != "genome" and all(map(inputs.is_unchanged, numbers)):
        _copy(run, inputs, output, in_order)
    else:
        importer = inputs.importer(lambda *_: chain.from_iterable(map(inputs.loaders, numbers)))
        store(run, importer, output, coding, "joining")


def _are_in_order(inputs: Inputs) -> bool:
    edges = []
    for reader, translation in zip(inputs.readers, inputs.translations, strict=True):
        if reader.index.coverage is None or (translation.indices[1:] < translation.indices[:-1]).any():
            return False
        for row in (0, -1) if reader.index.records else ():
            batch = reader.loader_at(reader.index.record_entries[row], ["reference_index", "position"])()
            index, position = (int(batch.numbers(path)[row]) for path in ("reference_index", "position"))
            is_placed = 0 <= index < len(translation.indices)
            edges.append((False, int(translation.indices[index]), position) if is_placed else (True, 0, 0))
    return all(before <= after for before, after in pairwise(edges))


def _copy(run: Run, inputs: Inputs, output: str, in_order: bool) -> None:
    container = ContainerWriter(run.open_output(output))
    run.show_progress("joining")
    written: list[Header] = []

    def write_header(own: Header) -> None:
        """What decodes the chunks is their own. The rest is that of the whole."""
        header = copy(inputs.header)
        header.descriptors, header.message = own.descriptors, own.message
        for field in ("references", "codecs"):
            header.ClearField(field)
            getattr(header, field).extend(getattr(own, field))
        if written[-1:] != [header]:
            written[:] = [header]
            container.add(Chunk(Kind.HEADER, pack_metadata(header)))

    for reader in inputs.readers:
        for chunk in _chunks(reader):
            if chunk.kind == Kind.HEADER:
                with located(reader.name):
                    write_header(unpack_metadata(chunk.payload, Header))
            else:
                container.add(chunk)
        container.index.field_sizes.update(reader.index.field_sizes)
    whole = Header(descriptors=inputs.schema.descriptors, message=inputs.schema.name, codecs=written[0].codecs)
    whole.references.extend(inputs.header.references)
    write_header(whole)
    if in_order:
        container.index.coverage = [covered for reader in inputs.readers for covered in reader.index.coverage or ()]
    container.finish()


def _chunks(reader: Reader) -> Iterator[Chunk]:
    with located(reader.name):
        for chunk in reader.container.scan():
            reader.position = chunk.offset + chunk.size
            yield chunk
