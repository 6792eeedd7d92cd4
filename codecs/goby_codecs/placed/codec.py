"""The `placed` codec's entry point."""

from collections.abc import Sequence
from typing import ClassVar

from goby_codecs.streams.codec import StreamCodec
from goby_py.plugins.codec import Context, Encoder, Option


class PlacedCodec(StreamCodec):
    """Reads by their places on a reference."""

    name, id = "placed", 11
    kinds = ("reads",)
    options: ClassVar = {"order": Option("free is --reorder", ("kept", "free"))}

    @property
    def gives_up(self) -> Sequence[str]:
        return ["order"] * (self.settings.get("order") == "free")

    def encoder(self, context: Context) -> Encoder:
        from goby_codecs.placed.encoder import PlacedEncoder, SortingEncoder  # Decoding needs no planner.

        return (SortingEncoder if self.gives_up else PlacedEncoder)(self, context)
