"""The `act` codec's entry point. Importing it loads no kernel."""

from functools import lru_cache
from typing import TYPE_CHECKING, ClassVar

from goby_py.batch import Batch
from goby_py.codec import Codec, Context, Encoder, Option
from goby_py.errors import DamagedArchiveError
from goby_py.schema import Schema
from goby_py.schemas.alignments_pb2 import Alignment

if TYPE_CHECKING:
    from goby_codecs.act.catalog import Catalog
    from goby_codecs.act.frame import Frame

NO_DOMAIN, ALIGNMENTS = range(2)


class ActCodec(Codec):
    """A stream per field, with field, template and domain modelling."""

    name, id = "act", 5
    uses_reference = True
    options: ClassVar = {
        "domain": Option("use what is known of alignments; off gives the Goby paper's H+T", ("on", "off")),
        "templates": Option("leave out repeating sets of fields; off, with domain=off, gives H", ("on", "off")),
    }

    def encoder(self, context: Context) -> Encoder:
        from goby_codecs.act.encoder import ActEncoder

        return ActEncoder(self, context)

    def encode(self, batch: Batch, context: Context) -> bytes:
        (job,) = self.encoder(context).add(lambda: batch, last=True)
        return job()[0].payload

    def frame_of(self, batch: Batch, context: Context) -> "Frame":
        from goby_codecs.act.frame import Frame

        domain = NO_DOMAIN
        if self.settings.get("domain") != "off" and context.schema.extends(Alignment):
            from goby_codecs.act.alignments.catalog import is_regular

            domain = ALIGNMENTS if is_regular(batch) else NO_DOMAIN
        frame = Frame(_catalog(context.schema, domain), batch.count, context.reference)
        frame.catalog.fill(batch, frame)
        return frame

    def decode(self, payload: bytes, count: int, context: Context) -> Batch:
        from goby_codecs.act.frame import Frame
        from goby_codecs.act.payload import split_streams, split_tables
        from goby_codecs.models.serial import Cursor

        cursor, layout = Cursor(payload, split_tables(context.shared)), context.schema.layout
        catalog = _catalog(context.schema, cursor.number())
        frame = Frame(catalog, count, context.reference, split_streams(cursor, catalog))
        return Batch(layout, count, catalog.columns(frame, layout.select(context.fields)), fields=context.fields)


@lru_cache(maxsize=64)
def _catalog(schema: Schema, domain: int) -> "Catalog":
    if domain == NO_DOMAIN:
        from goby_codecs.act.catalog import Catalog

        return Catalog(schema.layout)
    if domain == ALIGNMENTS and schema.extends(Alignment):
        from goby_codecs.act.alignments.catalog import AlignmentCatalog

        return AlignmentCatalog(schema.layout)
    raise DamagedArchiveError(f"domain {domain} is unknown, or does not suit the schema")
