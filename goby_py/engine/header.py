"""A header chunk, parsed: the schema and the rest of what the chunks after it are decoded with."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import zstandard

from goby_py import kinds
from goby_py.container.framing import Chunk, unpack_metadata
from goby_py.descriptors.schema import Schema
from goby_py.errors import DamagedArchiveError, UnsupportedError, located
from goby_py.kinds.base import RecordKind
from goby_py.kinds.genome import COLLECTIONS
from goby_py.kinds.reads import IN_STEP
from goby_py.plugins.codec import Codec, Context
from goby_py.schemas.container_pb2 import Header
from goby_py.sequences.reference import NeededSequences, Reference

FEATURES: frozenset[str] = frozenset({COLLECTIONS, IN_STEP, "long-reads", "per-base-values", "placed-reads"})
"""The required features that this release reads. spec/container.md lists them."""


def differs_in_features_alone(one: Header, other: Header) -> bool:
    changed = copy(other)
    changed.required_features[:] = one.required_features
    return changed == one


@dataclass(frozen=True)
class ParsedHeader:
    message: Header
    schema: Schema
    context: Context

    @classmethod
    def parse(cls, chunk: Chunk, reference: Reference) -> "ParsedHeader":
        with located(f"header at byte {chunk.offset}"):
            return cls.of(unpack_metadata(chunk.payload, Header), reference)

    @classmethod
    def of(cls, message: Header, reference: Reference) -> "ParsedHeader":
        if unknown := [feature for feature in message.required_features if feature not in FEATURES]:
            features = ", ".join(map(repr, unknown))
            raise UnsupportedError(
                f"the archive needs features that are unknown ({features}): upgrade goby-py", "feature"
            )
        schema = Schema.load(message.descriptors, message.message)
        return cls(message, schema, Context(schema, NeededSequences(message.references, reference)))

    def within(self, memory: int) -> "ParsedHeader":
        """Return it with this much working memory for the codecs."""
        return replace(self, context=replace(self.context, resources=replace(self.context.resources, memory=memory)))

    @cached_property
    def _packed(self) -> bytes:
        return zstandard.compress(self.message.SerializeToString(), 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed, self.context.reference.reference)

    @property
    def kind(self) -> RecordKind:
        return kinds.of(self.schema)

    @property
    def reads_bases_late(self) -> bool:
        """Whether base chunks are read only when they are needed, since holding them all could take any memory."""
        return COLLECTIONS in self.message.required_features

    @property
    def codec_name(self) -> str:
        """The codec that the chunks after this header were last written with."""
        return self.message.codecs[-1].name if self.message.codecs else "act"

    def decoder(self, codec_id: int) -> Codec:
        from goby_py.plugins.registry import decoder_for

        for codec in self.message.codecs:
            if codec.id == codec_id:
                return decoder_for(codec.id, codec.name)
        raise DamagedArchiveError(f"the header does not name codec {codec_id}", "codec-named")


@lru_cache(maxsize=8)
def _unpacked(packed: bytes, reference: Reference) -> ParsedHeader:
    """A worker parses a header once, and not for each job."""
    return ParsedHeader.of(unpack_metadata(packed, Header), reference)
