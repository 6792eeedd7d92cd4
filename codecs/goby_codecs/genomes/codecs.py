"""The entry points of `geco`, `hirgc` and `factor`."""

from dataclasses import replace
from typing import ClassVar

from goby_codecs.dna.codes import join
from goby_codecs.dna.kmers import LONGEST_KMER
from goby_codecs.dna.letters import bases_only
from goby_codecs.dna.mixing.settings import LEVELS, MOST_COPIES, PACKED, PRESETS, Settings, parse_models
from goby_codecs.genomes.dictionary import Basis
from goby_codecs.genomes.factor.finders import FINDERS
from goby_codecs.genomes.factor.framework import EXTENSIONS, Configuration
from goby_codecs.genomes.factor.indexes import INDEXES
from goby_codecs.streams.codec import StreamCodec
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.errors import UsageError
from goby_py.plugins.codec import Context, Encoder, Option

_PROFILE_LEVELS = {"fast": PACKED, "default": 2, "max": 3}
_SEEDING = {"fast": (3, 8), "default": (2, 32), "max": (1, 64)}
"""The rarity of the seeds that find matches, and the most places that are kept of each."""
_SEED_BASES, _LONGEST_SEED = 20, 28
LARGEST_HELD_REFERENCE = 1 << 28
_MATCHING = {
    "level": Option("the level of geco for the bases that no match covers", LEVELS),
    "k": Option("the length of the k-mers that find matches; 28 at most in a collection", range(8, LONGEST_KMER + 1)),
    "step": Option("index one k-mer in this many; by default, as the size and --memory allow", range(1, 1025)),
}


class GenomeCodec(StreamCodec):
    kinds = ("genome",)
    models_whole_chunks = False
    models_distant_genomes = False
    is_greedy = False
    keeps_to_small_references = False
    """Whether it builds on a reference alone, where that is small enough to be read whole."""

    def encoder(self, context: Context) -> Encoder:
        from goby_codecs.genomes.encoder import GenomeEncoder, Method
        from goby_codecs.genomes.handover import HandoverEncoder
        from goby_codecs.genomes.pooled.encoder import CollectionEncoder, Matching
        from goby_codecs.genomes.pooled.history import Indexing

        models, given = self.settings_for_bases(), self.settings
        method = Method(
            models,
            self.configuration(),
            self.most_references,
            self.models_whole_chunks,
            self.models_distant_genomes,
            self.is_greedy,
        )
        bases = sum(entry.length for entry in context.reference.listed.values())
        is_small = 0 < bases <= min(context.resources.memory // 16, LARGEST_HELD_REFERENCE)
        if method.models_whole_chunks or method.configuration or (is_small and self.keeps_to_small_references):
            return GenomeEncoder(self, context, method)
        rarity, depth = _SEEDING[self.profile]
        rarity = int(given["step"]).bit_length() - 1 if "step" in given else rarity
        indexing = Indexing(min(int(given.get("k", _SEED_BASES)), _LONGEST_SEED), rarity, depth, self.most_references)
        matching = Matching(indexing, models if self.profile == "max" or "level" in given else None, self.is_greedy)
        if self.profile == "max" and (is_small or not bases):
            return HandoverEncoder(self, context, method, matching)
        return CollectionEncoder(self, context, matching)

    def basis(self, batch: Batch) -> Basis:
        return Basis(join([bases_only(Texts.of(batch["bases"]).data)]), int(batch.numbers("sample")[:1].sum()))

    @property
    def most_references(self) -> int:
        return int(self.settings.get("references", 32))

    def settings_for_bases(self) -> Settings | None:
        """Return None if they are to be packed."""
        return PRESETS.get(int(self.settings.get("level", _PROFILE_LEVELS[self.profile])))

    def configuration(self) -> Configuration | None:
        return None


class GecoCodec(GenomeCodec):
    """Genomes under finite-context and copy models, with or without a reference."""

    name, id = "geco", 7
    models_whole_chunks = True
    options: ClassVar = {
        "level": Option("0 packs the bases, 1 is the paper's method, 2 the default, 3 the smallest", LEVELS),
        "models": Option(
            "orders, such as 3,11i,r20it5: r learns from the reference, b from both, i inverted repeats, tN tolerates N"
        ),
        "copies": Option("the most copy models at one time", range(MOST_COPIES + 1)),
        "mixer": Option("logistic mixing, or the paper's weighted average", ("logistic", "average")),
        "forgetting": Option("the forgetting factor of the average, in thousandths", range(1000)),
    }

    def settings_for_bases(self) -> Settings | None:
        settings, given = super().settings_for_bases(), self.settings
        if settings is None and given.keys() <= {"level"}:
            return None
        settings = settings or PRESETS[_PROFILE_LEVELS["default"]]
        return replace(
            settings,
            models=parse_models(given["models"]) if "models" in given else settings.models,
            copies=int(given.get("copies", settings.copies)),
            logistic=given["mixer"] == "logistic" if "mixer" in given else settings.logistic,
            forgetting=int(given.get("forgetting", settings.forgetting)),
        )


class HirgcCodec(GenomeCodec):
    """A genome as matches in a close reference, on both strands."""

    name, id = "hirgc", 8
    keeps_to_small_references = True
    options: ClassVar = {
        **_MATCHING,
        "parse": Option("take the longest match, as the paper does, or the cheapest", ("greedy", "cost")),
    }

    @property
    def is_greedy(self) -> bool:  # type: ignore[override]
        return self.settings.get("parse") == "greedy"


class FactorCodec(GenomeCodec):
    """Collections of genomes, as matches in several references or in the archive's earlier genomes."""

    name, id = "factor", 9
    options: ClassVar = {
        **_MATCHING,
        "references": Option("the most earlier genomes that are kept whole; new sequence always is", range(1, 257)),
        "index": Option("use the paper's framework, with this index", INDEXES),
        "finder": Option("use the paper's framework, with this match finding", FINDERS),
        "extension": Option("use the paper's framework, with this reference extension", EXTENSIONS),
    }

    @property
    def models_distant_genomes(self) -> bool:  # type: ignore[override]
        return self.profile == "max" and self.configuration() is None and self.settings_for_bases() is not None

    def configuration(self) -> Configuration | None:
        given = [self.settings.get(key) for key in ("index", "finder", "extension")]
        if not any(given):
            return None
        configuration = Configuration(*(chosen or usual for chosen, usual in zip(given, Configuration(), strict=True)))
        if not configuration.is_possible:
            raise UsageError(f"finder={configuration.finder} needs longest matches, so index=esa or index=fm")
        return configuration
