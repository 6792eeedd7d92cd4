"""The `act` codec's entry point, and the payload that the read and genome codecs share with it."""

from typing import ClassVar

from goby_codecs.entropy.recipe_io import Cursor
from goby_codecs.streams.domains import ALIGNMENTS, NO_DOMAIN, catalog_for
from goby_codecs.streams.frame import Frame
from goby_codecs.streams.payload import split_streams, split_tables
from goby_py.columns.batch import Batch
from goby_py.errors import UsageError
from goby_py.plugins.codec import Codec, Context, Encoder, Option
from goby_py.schemas.alignments_pb2 import Alignment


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
        frame = Frame(catalog, count, context, split_streams(cursor, catalog))
        return Batch(layout, count, catalog.columns(frame, layout.select(context.fields)), fields=context.fields)


class ActCodec(StreamCodec):
    """A stream per field, with field, template and domain modelling."""

    name, id = "act", 5
    options: ClassVar = {
        "domain": Option("use what is known of alignments; off gives the Goby paper's H+T", ("on", "off")),
        "templates": Option("leave out repeating sets of fields; off, with domain=off, gives H", ("on", "off")),
    }

    def encoder(self, context: Context) -> Encoder:
        from goby_codecs.streams.encoder import ActEncoder

        return ActEncoder(self, context)

    def frame_of(self, batch: Batch, context: Context) -> Frame:
        domain = NO_DOMAIN
        if self.settings.get("domain") != "off" and context.schema.extends(Alignment):
            from goby_codecs.act.alignments.catalog import is_regular

            domain = ALIGNMENTS if is_regular(batch) else NO_DOMAIN
        frame = Frame(catalog_for(context.schema, domain), batch.count, context)
        frame.catalog.fill(batch, frame)
        return frame
