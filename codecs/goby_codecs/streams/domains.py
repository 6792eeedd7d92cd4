"""The domains: sets of streams that use what is known of a kind of record. Each is imported on first use."""

from functools import lru_cache
from importlib import import_module
from typing import TYPE_CHECKING

from goby_py import kinds
from goby_py.descriptors.schema import Schema
from goby_py.errors import DamagedArchiveError

if TYPE_CHECKING:
    from goby_codecs.streams.catalog import Catalog

NO_DOMAIN = 0
ALIGNMENTS = 1
READS = 2
GENOME = 3
PLACED_READS = 4
COLLECTION = 7

_CATALOGS = {
    NO_DOMAIN: (None, "goby_codecs.streams.catalog", "Catalog"),
    ALIGNMENTS: (kinds.ALIGNMENTS, "goby_codecs.act.alignments.catalog", "AlignmentCatalog"),
    READS: (kinds.READS, "goby_codecs.orcom.streams", "ReadCatalog"),
    GENOME: (kinds.GENOME, "goby_codecs.genomes.streams", "GenomeCatalog"),
    PLACED_READS: (kinds.READS, "goby_codecs.placed.streams", "PlacedCatalog"),
    COLLECTION: (kinds.GENOME, "goby_codecs.genomes.pooled.streams", "CollectionCatalog"),
}


@lru_cache(maxsize=64)
def catalog_for(schema: Schema, domain: int) -> "Catalog":
    kind, module, name = _CATALOGS.get(domain, (None, "", ""))
    if not module or (kind is not None and not kind.has_columns_of(schema)):
        raise DamagedArchiveError(f"domain {domain} is unknown, or does not suit the schema", "domain")
    return getattr(import_module(module), name)(schema.layout)
