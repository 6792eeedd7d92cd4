"""--drop and --tier2: removes fields on request, and lists them in the header."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load, changed
from goby_py.errors import UsageError
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.cigars import cigar_tags, with_tags
from goby_tools.alignments.tags import tags_among
from goby_tools.formats.base import Importer
from goby_tools.formats.fastx.groups import group_prefixes
from goby_tools.kinds import kind_of
from goby_tools.run import Run

ONE_TAG = "tags="
"""What a loss starts with if it is that of one tag."""


def reduced(run: Run, importer: Importer, drop: str | None, tier2: bool, links: bool = False) -> Importer:
    """With `links`, the records point to --reads for their names, bases and qualities."""
    kind, name = kind_of(importer.schema), run.input_paths[-1]
    if links:
        from goby_tools.tiers.link_importers import Linked, Permuted
        from goby_tools.tiers.reads import read_store

        if drop is not None and any(_word(loss) != "tags" for loss in _losses(drop)):
            raise UsageError("with --reads, names and qualities are stored once already: only tags can be dropped")
        store = read_store(run)
        if not kind.has_tiers or "names" in importer.header.dropped:
            raise UsageError(f"{name}: --reads is for alignments that have names")
        importer = Linked(importer, name, store, is_exact=not tier2)
    if tier2:
        from goby_tools.tiers.reduction import Tier2

        if not kind.has_tiers:
            raise UsageError(f"--tier2 is for alignments, and these are {kind.name}")
        importer = Tier2(importer, name, run.reference)
    if drop is not None:
        importer = Dropping(importer, drop)
    if links:
        return Permuted(importer, run)
    if kind.has_tiers and (tier2 or (drop is not None and "names" in importer.header.dropped)):
        from goby_tools.tiers.reduction import Numbered

        importer = Numbered(importer, run.resources)
    return importer


class Dropping(Importer):
    def __init__(self, inner: Importer, drop: str) -> None:
        self._inner = inner
        self.schema, self.header = inner.schema, Header()
        self.header.CopyFrom(inner.header)
        kind = kind_of(inner.schema)
        self.losses = _losses(drop)
        for loss in self.losses:
            if _word(loss) not in kind.droppable:
                raise UsageError(
                    f"--drop {loss} does not apply to {kind.name}, which can drop: "
                    f"{', '.join(kind.droppable) or 'nothing'}"
                )
        self.header.dropped.extend(loss for loss in self.losses if loss not in inner.header.dropped)
        self._paths = dict.fromkeys(path for loss in self.losses for path in kind.droppable.get(loss, ()))
        of_mate = [path.removeprefix("mate.") for path in self._paths if path.startswith("mate.")]
        self._paths |= dict.fromkeys(side + path for side in group_prefixes(self.header.source) for path in of_mate)

    def loaders(self, bounds: Bounds) -> Iterator[Load]:
        names = [loss.removeprefix(ONE_TAG).encode() for loss in self.losses if loss.startswith(ONE_TAG)]
        without = partial(_without, self._paths, "tags" in self.losses, names)
        return (changed(without, load) for load in self._inner.loaders(bounds))


def _losses(drop: str) -> list[str]:
    """Read a list such as names,tags=OQ,BI. Each tag that it names is a loss of its own, such as tags=BI."""
    losses: list[str] = []
    for part in map(str.strip, drop.split(",")):
        if len(part) == 2 and losses and losses[-1].startswith(ONE_TAG):
            part = ONE_TAG + part
        if part.startswith(ONE_TAG) and not re.fullmatch("[!-~]{2}", part.removeprefix(ONE_TAG)):
            raise UsageError(f"--drop {part}: expected tags of two characters, as in tags=OQ,BI")
        losses.append(part)
    return list(dict.fromkeys(losses))


def _word(loss: str) -> str:
    return "tags" if loss.startswith(ONE_TAG) else loss


def _without(paths: Mapping[str, None], drops_tags: bool, names: Sequence[bytes], batch: Batch) -> Batch:
    batch = batch.replacing(paths)
    if not (drops_tags or names):
        return batch
    kept = cigar_tags(batch)  # A CG tag that holds the CIGAR is part of the alignment.
    return with_tags(batch, kept if drops_tags else kept | ~tags_among(batch, names))
