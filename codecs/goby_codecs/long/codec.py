"""The `long` codec's entry point."""

from goby_codecs.streams.codec import StreamCodec
from goby_py.plugins.codec import Context, Encoder


class LongCodec(StreamCodec):
    """Long reads as edits against a consensus of the whole file; all else as in act."""

    name, id = "long", 10
    kinds = ("reads", "alignments")

    def encoder(self, context: Context) -> Encoder:
        from goby_codecs.long.encoder import LongEncoder  # Deferred for start-up time: decoding needs no planner.

        return LongEncoder(self, context)
