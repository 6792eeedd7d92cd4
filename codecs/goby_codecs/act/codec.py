"""The `act` codec's entry point."""

from typing import ClassVar

from goby_codecs.streams.codec import StreamCodec
from goby_py.plugins.codec import Context, Encoder, Option


class ActCodec(StreamCodec):
    """A stream per field, with field, template and domain modelling."""

    name, id = "act", 5
    options: ClassVar = {
        "domain": Option("use what is known of alignments; off gives the Goby paper's H+T", ("on", "off")),
        "templates": Option("leave out repeating sets of fields; off, with domain=off, gives H", ("on", "off")),
    }

    def encoder(self, context: Context) -> Encoder:
        from goby_codecs.act.encoder import ActEncoder  # Deferred for start-up time: decoding needs no planner.

        return ActEncoder(self, context)
