"""Keeps out of a header the reference sequences that no record is on."""

from goby_py.schemas.container_pb2 import Header

# The header comes first, so chunks wait for it: until they are this many times the size of its unused entries.
WAITING_RATIO = 1000
LEAST_WAITING_BYTES, MOST_WAITING_BYTES = 1 << 23, 1 << 26
_ENTRY_BYTES = 24


class UsedSequences:
    """A long archive lists them all in its one header, which a pipe's reader can then rely on."""

    def __init__(self, header: Header, before: Header | None) -> None:
        """What the header `before` lists stays listed."""
        self._header = header
        self._unused = _listed(header) - (set() if before is None else _listed(before))

    def note(self, indices: frozenset[int] | None) -> None:
        """None stands for all."""
        if indices is None:
            self._unused.clear()
        else:
            self._unused.difference_update(indices)

    def may_wait(self, size: int) -> bool:
        """Whether chunks of this size should wait for more records. Once they do not, all stay listed."""
        if size >= min(max(WAITING_RATIO * _ENTRY_BYTES * len(self._unused), LEAST_WAITING_BYTES), MOST_WAITING_BYTES):
            self._unused.clear()
        return bool(self._unused)

    def prune(self) -> None:
        """Call it once all records are noted. One entry stays, so that an append still uses the reference."""
        for listed in (self._header.references, self._header.variation_references) if self._unused else ():
            kept = [item for item in listed if item.index not in self._unused] or listed[:1]
            del listed[:]
            listed.extend(kept)


def _listed(header: Header) -> set[int]:
    return {item.index for item in (*header.references, *header.variation_references)}
