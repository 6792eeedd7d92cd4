"""The interface between the container and a codec."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

from goby_py.columns.batch import Batch
from goby_py.container.framing import Chunk
from goby_py.descriptors.schema import Schema
from goby_py.errors import UsageError
from goby_py.parallel.forking import Lock
from goby_py.parallel.jobs import Job, Portable, Resident
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.reference import NeededSequences

Made = TypeVar("Made")

PROFILES = ("fast", "default", "max")


class Option(NamedTuple):
    """One `--option KEY=VALUE` of a codec."""

    help: str
    choices: Sequence[str] | range | None = None
    """The words or integers allowed. None allows any text."""

    def describe(self) -> str:
        if isinstance(self.choices, range):
            return f"{self.choices.start}..{self.choices.stop - 1}"
        return "|".join(self.choices or ["TEXT"])

    def allows(self, value: str) -> bool:
        if isinstance(self.choices, range):
            return value.isdecimal() and int(value) in self.choices
        return self.choices is None or value in self.choices


class Memo:
    """Holds what is costly to make and the same for many chunks: the latest result of each function."""

    def __init__(self) -> None:
        self._results: dict[object, tuple[object, Any]] = {}
        self._lock = Lock()

    def get(self, make: Callable[[Any], Made], argument: object) -> Made:
        with self._lock:
            if make not in self._results or self._results[make][0] != argument:
                self._results[make] = argument, make(argument)
            return self._results[make][1]


class Earlier(NamedTuple):
    id: int
    basis: Job[Any]
    """Gives what `Codec.basis` made of the chunk's records."""
    offset: int
    open: "Job[tuple[Chunk, Sequence[Earlier]]]"
    """Gives the chunk as it is stored, and the base chunks that it needs in turn."""
    shared_after: Sequence[Job[bytes]] = ()
    """In an append: they give the payloads of the shared chunks from this one up to the next base chunk."""


class Part(NamedTuple):
    """A stretch of the sequences of one name, in a genome."""

    name: bytes
    start: int
    end: int


@dataclass(frozen=True)
class Resources:
    """What an encoder that looks at a whole file may use."""

    pipeline: Pipeline = field(default_factory=lambda: Pipeline(1))
    memory: int = 4 << 30
    """Bytes of working memory. The output may depend on it."""
    tmp_dir: str | None = None
    input_bytes: int | None = None
    """About how large the input is once decompressed, if that is known. The output must not depend on it."""


@dataclass(frozen=True)
class Context:
    """What a codec may know besides the chunk itself."""

    schema: Schema
    reference: NeededSequences = field(default_factory=NeededSequences)
    shared: Sequence[bytes] = ()
    """When decoding: the payloads of the shared chunks that this chunk names, in its order."""
    earlier: Sequence[Earlier] = ()
    """The base chunks that this chunk names, or that an append may build on."""
    resources: Resources = field(default_factory=Resources)
    memo: Memo = field(default_factory=Memo)
    fields: Sequence[str] | None = None
    """When decoding: the fields wanted, if not all. A codec may return more."""
    part: Part | None = None
    """When decoding: the only bases wanted. A codec may return any letters in place of the others."""


class Encoded(NamedTuple):
    """One chunk, as an Encoder hands it to the container."""

    payload: bytes
    batch: Batch | None
    """The records in it. None for a shared chunk."""
    needs: tuple[int, ...] = ()
    """The `chunk_id` of each chunk that decoding needs."""
    field_sizes: Mapping[str, int] | None = None
    is_base: bool = False
    """Whether later chunks may need these records."""
    features: frozenset[str] = frozenset()
    """The required features that decoding it takes. The header lists each from its first use on."""


class Codec(ABC):
    """Turns a Batch into bytes and back. An instance is immutable, and is used from several threads.

    A subclass sets `name` and `id` and writes `encode` and `decode`. Decoding is given no options, so
    the payload must say all that it needs.
    """

    name: ClassVar[str]
    id: ClassVar[int]
    options: ClassVar[Mapping[str, Option]] = {}
    uses_reference = False
    """Whether chunks depend on the reference, when one is given."""
    kinds: ClassVar[Sequence[str] | None] = None
    """The kinds of record that it can code, if not all."""

    def __init__(self, profile: str = "default", options: Mapping[str, object] | None = None) -> None:
        if profile not in PROFILES:
            raise UsageError(f"expected a profile among {', '.join(PROFILES)}, found {profile!r}")
        self.profile = profile
        self.settings = {key: _spell(value) for key, value in (options or {}).items()}
        for key, value in self.settings.items():
            if key not in self.options:
                known = ", ".join(self.options) or "none"
                raise UsageError(f"codec {self.name} has no option {key!r}; its options are: {known}")
            if not self.options[key].allows(value):
                raise UsageError(f"option {key} takes {self.options[key].describe()}, not {value!r}")

    @property
    def gives_up(self) -> Sequence[str]:
        """What these settings lose, for the header to say."""
        return ()

    @abstractmethod
    def encode(self, batch: Batch, context: Context) -> bytes:
        """Return a payload that decodes alone."""

    @abstractmethod
    def decode(self, payload: bytes, count: int, context: Context) -> Batch:
        """Return the `count` records, or raise DamagedArchiveError."""

    def basis(self, batch: Batch) -> Any:
        """Return what a reader is to keep of a base chunk's records, for the chunks that need them."""
        return batch

    def encoder(self, context: Context) -> "Encoder":
        """Return the encoder for one file. Override it to carry anything from chunk to chunk."""
        return Encoder(self, context)


class Encoder(Resident):
    """Turns one file's batches into jobs. Its methods run on one thread."""

    ahead: int | None = None
    """How many jobs may be under way behind the oldest, if memory allows fewer than usual."""

    def __init__(self, codec: Codec, context: Context) -> None:
        self.codec = codec
        self.context = context

    @property
    def is_portable(self) -> bool:
        """Whether its jobs are Portable, and would do the same with a new encoder in place of this one."""
        return type(self).add is Encoder.add

    def add(self, load: Callable[[], Batch], last: bool) -> Iterable[Job[list[Encoded]]]:
        """Take the next batch. Calling `load` parses it, so a job should do that."""
        return [Portable(self._encode_alone, load)]

    def _encode_alone(self, load: Callable[[], Batch]) -> list[Encoded]:
        batch = load()
        return [Encoded(self.codec.encode(batch, self.context), batch)]

    def close(self) -> None:
        """Give back whatever was held outside the process."""


def _spell(value: object) -> str:
    return ("on" if value else "off") if isinstance(value, bool) else str(value)
