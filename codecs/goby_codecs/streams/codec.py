"""The base of the codecs that store streams."""

from goby_codecs.entropy.recipe_io import Cursor
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import catalog_for
from goby_codecs.streams.payload import split_streams, split_tables
from goby_py.columns.batch import Batch
from goby_py.errors import UsageError
from goby_py.plugins.codec import Codec, Context


class StreamCodec(Codec):
    """A codec whose payload is a domain and its streams. Only the encoders differ."""

    uses_reference = True

    def encode(self, batch: Batch, context: Context) -> bytes:
        chunks = [chunk for job in self.encoder(context).add(lambda: batch, last=True) for chunk in job()]
        if len(chunks) != 1 or chunks[0].needs:
            raise UsageError(f"codec {self.name} needs several chunks for these records")
        return chunks[0].payload

    def decode(self, payload: bytes, count: int, context: Context) -> Batch:
        cursor, layout = Cursor(payload, split_tables(context.shared)), context.schema.layout
        catalog = catalog_for(context.schema, cursor.number())
        chunk = ChunkStreams(catalog, count, context, split_streams(cursor, catalog))
        return Batch(layout, count, catalog.columns(chunk, layout.select(context.fields)), fields=context.fields)
