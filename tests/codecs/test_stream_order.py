"""A stream may be predicted from any earlier one. So a derived stream that read a later one could not be decoded."""

import pytest

import goby_py
from goby_codecs.streams.chunk_streams import ChunkStreams
from support.commands import ROOT

CONFORMANCE = ROOT / "spec" / "conformance"


def decoded_chunks(path, monkeypatch):
    chunks, start = [], ChunkStreams.__init__

    def note(self, *arguments, **named):
        start(self, *arguments, **named)
        chunks.append(self)

    with monkeypatch.context() as patch:
        patch.setattr(ChunkStreams, "__init__", note)
        with goby_py.open(path, reference=CONFORMANCE / "reference.fa", threads=1) as archive:
            assert list(archive)
    return chunks


def stored_streams_read(decoded, stream):
    """Return the streams, other than derived ones, that working this one out reads."""
    read = set()

    class Watched(ChunkStreams):
        def _produce(self, stream):
            if self.catalog.spec(stream).derive:
                return super()._produce(stream)
            read.add(stream)
            return decoded.get(stream)

    Watched(decoded.catalog, decoded.count, decoded.context, decoded._coded).get(stream)
    return read


@pytest.mark.parametrize("path", sorted(CONFORMANCE.glob("valid/[23]*.goby")), ids=lambda path: path.stem)
def test_a_derived_stream_reads_only_earlier_ones(path, monkeypatch):
    for chunk in decoded_chunks(path, monkeypatch):
        order = chunk.catalog.order(chunk)
        for place, stream in enumerate(order):
            if chunk.catalog.spec(stream).derive:
                assert stored_streams_read(chunk, stream).isdisjoint(order[place:]), stream
