"""Joins reads. They must agree in format and pairing, and each input's query indices follow the last one's."""

from goby_py.columns.loads import unchanged
from goby_py.engine.decoding import BatchReader
from goby_py.errors import InputError
from goby_py.kinds.reads import list_reference
from goby_py.schemas.container_pb2 import Header
from goby_tools import flag_use
from goby_tools.kinds.joining import Append, Join, Translate


class ReadJoin(Join):
    def admit(self, added: Header) -> None:
        _require_same_reads(self._header, added)

    def _queries_used(self, reader: BatchReader) -> int:
        return reader.index.records


class ReadAppend(Append):
    def first_query(self, known: Header, added: Header) -> int:
        return self._index.records

    def require_fit(self, known: Header, added: Header) -> None:
        _require_same_reads(known, added)

    def extend_header(self, header: Header, known: Header, added: Header, first_query: int) -> Translate:
        list_reference(header, self._codec.name, self._reader.reference)
        flag_use.use("--reference", when=header.references)
        return unchanged


def _require_same_reads(known: Header, added: Header) -> None:
    ours, theirs = known.source, added.source
    sides = [[file.side for file in source.files if file.side] for source in (ours, theirs)]
    if ours.files and theirs.files and sides[0] != sides[1]:
        held, found = (f"{len(own)} files in step" if own else "single reads or pairs" for own in sides)
        raise InputError(f"the archive holds {held}, and this has {found}" + " in another order" * (held == found))
    if ours.files and theirs.files and (ours.format, ours.paired) != (theirs.format, theirs.paired):
        raise InputError(
            f"the archive holds {'paired' if ours.paired else 'single'} {ours.format.upper()} reads, and this does not"
        )
