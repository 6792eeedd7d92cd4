"""--drop and --tier2: gives up fields on request, and says so in the header."""

from collections.abc import Iterator
from functools import partial

from goby_py import kinds
from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.errors import UsageError
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.cigars import cigar_tags, with_tags
from goby_tools.formats.base import Importer, Load
from goby_tools.run import Run

_READ_LAYOUTS = ("layout", "quality_layout", "mate.layout", "mate.quality_layout")
_FIELDS: dict[str, dict[str, tuple[str, ...]]] = {
    "reads": {
        "names": ("name", "mate.name", *_READ_LAYOUTS),
        "qualities": ("qualities", "mate.qualities", *_READ_LAYOUTS),
    },
    "alignments": {"names": (), "qualities": ("qualities", "variations.qualities"), "tags": ()},
}


def reduced(run: Run, importer: Importer, drop: str | None, tier2: bool, links: bool = False) -> Importer:
    """With `links`, the records leave to --reads what it has."""
    kind, name = kinds.of(importer.schema).name, run.input_paths[-1]
    if links:
        from goby_tools.tiers.link_importers import Linked, Permuted

        if drop not in (None, "tags"):
            raise UsageError("with --reads, names and qualities are stored once already: only tags can be dropped")
        importer = Linked(importer, name, run.reads, is_exact=not tier2)
    if tier2:
        from goby_tools.tiers.reduction import Tier2

        if kind != "alignments":
            raise UsageError(f"--tier2 is for alignments, and these are {kind}")
        importer = Tier2(importer, name, run.reference)
    if drop is not None:
        importer = Dropping(importer, drop)
    if links:
        return Permuted(importer, run)
    if kind == "alignments" and (tier2 or (drop is not None and "names" in importer.header.dropped)):
        from goby_tools.tiers.reduction import Numbered

        importer = Numbered(importer, run.resources)
    return importer


class Dropping(Importer):
    def __init__(self, inner: Importer, drop: str) -> None:
        self._inner = inner
        self.schema, self.header = inner.schema, Header()
        self.header.CopyFrom(inner.header)
        known = _FIELDS.get(kinds.of(inner.schema).name, {})
        self.losses = list(dict.fromkeys(part.strip() for part in drop.split(",")))
        for loss in self.losses:
            if loss not in known:
                raise UsageError(
                    f"--drop {loss} does not apply to {kinds.of(inner.schema).name}, which can drop: "
                    f"{', '.join(known) or 'nothing'}"
                )
        self.header.dropped.extend(loss for loss in self.losses if loss not in inner.header.dropped)
        self._paths = dict.fromkeys(path for loss in self.losses for path in known[loss])

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        return (partial(self._without, load) for load in self._inner.loaders(bounds))

    def _without(self, load: Load) -> Batch:
        batch = load().replacing(self._paths)
        # A CG tag that holds the CIGAR is part of the alignment.
        return with_tags(batch, cigar_tags(batch)) if "tags" in self.losses else batch
