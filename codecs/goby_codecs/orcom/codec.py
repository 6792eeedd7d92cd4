"""The `orcom` codec's entry point."""

from collections.abc import Sequence
from typing import ClassVar

from goby_codecs.orcom.encoder import OrcomEncoder
from goby_codecs.orcom.overlaps import LONGEST_SIGNATURE, Parameters
from goby_codecs.streams.codec import StreamCodec
from goby_py.plugins.codec import Context, Encoder, Option


class OrcomCodec(StreamCodec):
    """Reads by their overlaps, found across the whole file."""

    name, id = "orcom", 6
    kinds = ("reads",)
    uses_reference = False
    options: ClassVar = {
        "method": Option("place reads on a consensus, or only bin them as the paper does", ("consensus", "paper")),
        "order": Option("free is --reorder", ("kept", "free")),
        "signature": Option("the length of a signature; 8 in the paper", range(3, LONGEST_SIGNATURE + 1)),
        "skip": Option("the bases at a read's end that hold no signature; 12", range(1000)),
        "window": Option("the earlier reads that each is compared with; 512", range(1, 65537)),
        "mismatch_cost": Option("2", range(1, 101)),
        "insert_cost": Option("1", range(1, 101)),
        "max_distance": Option("the most that a match may cost, in percent of the read's length; 50", range(1001)),
    }

    @property
    def parameters(self) -> Parameters:
        return Parameters(**{key: int(value) for key, value in self.settings.items() if key in Parameters._fields})

    @property
    def grows_consensus(self) -> bool:
        return self.settings.get("method") != "paper"

    @property
    def reorders(self) -> bool:
        return self.settings.get("order") == "free"

    @property
    def gives_up(self) -> Sequence[str]:
        return ["order"] * self.reorders

    def encoder(self, context: Context) -> Encoder:
        return OrcomEncoder(
            self, context, self.parameters, grows_consensus=self.grows_consensus, reorders=self.reorders
        )
