"""Opens the chunks that a script copies from, and keeps those that were used lately."""

from collections import OrderedDict
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from goby_codecs.dna.codes import inner
from goby_codecs.entropy.recipe_io import Cursor
from goby_codecs.genomes.dictionary import Basis
from goby_codecs.genomes.pooled.literals import LETTERS, MODELLED_BASES, Literals
from goby_codecs.genomes.pooled.script import Script, read_script
from goby_codecs.models.base import read_texts
from goby_codecs.models.sources import Sources
from goby_codecs.streams.domains import COLLECTION
from goby_py.container.framing import Chunk
from goby_py.errors import DamagedArchiveError, located
from goby_py.kernels.arrays import Buffer
from goby_py.parallel.forking import Lock, after_fork
from goby_py.parallel.jobs import settle
from goby_py.plugins.codec import Context, Earlier

SCRIPT = 41
"""The id of the stream that holds the script and the literals."""

_GENOME_CODECS = range(7, 10)
_Key = tuple[int, int]
Item = TypeVar("Item", "Source", Script)


class Source(NamedTuple):
    script: Script
    literals: Literals
    needs: Sequence[Earlier]

    @property
    def has_letters(self) -> bool:
        return self.literals.form == LETTERS

    @property
    def memory(self) -> int:
        """The literals count twice, since the payload is held too."""
        return self.script.memory + 2 * self.literals.data.nbytes + 400 * (len(self.needs) + 10)


def read_source(data: Buffer, needs: Sequence[Earlier], known: Script | None = None) -> Source:
    cursor = Cursor(data)
    script = read_script(cursor, known)
    literals = Literals.read(cursor, script.literal_count)
    cursor.finish()
    return Source(script, literals, needs)


def has_script(chunk: Chunk) -> bool:
    return Cursor(chunk.payload).number() == COLLECTION


def _open(earlier: Earlier, known: Script | None) -> Source:
    chunk, needs = earlier.open()
    with located(f"chunk at byte {chunk.offset}"):
        if chunk.codec in _GENOME_CODECS and has_script(chunk):
            return read_source(_script_stream(Cursor(chunk.payload)), needs, known)
    if not isinstance(basis := earlier.basis(), Basis):
        raise DamagedArchiveError("a chunk that it needs holds no genome", "structure")
    codes = inner(basis.text)
    return Source(Script.of_literals(len(codes)), Literals.of_bases(codes), ())


def _script_stream(cursor: Cursor) -> Buffer:
    """The other streams are passed over, so the chunk's schema is not needed."""
    cursor.number()
    stream = 0
    while not cursor.at_end:
        stream += cursor.signed()
        recipe = cursor.inner()
        if stream == SCRIPT:
            return read_texts(recipe, Sources(1)).data.data
    return b""


class _Kept(Generic[Item]):
    """Drops what was used least lately."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._items: OrderedDict[_Key, Item] = OrderedDict()

    def get(self, key: _Key) -> Item | None:
        if key in self._items:
            self._items.move_to_end(key)
        return self._items.get(key)

    def keep(self, key: _Key, item: Item) -> None:
        if key not in self._items:
            self._items[key], self._room = item, self._room - item.memory
        while self._room < 0 and len(self._items) > 1:
            self._room += self._items.popitem(last=False)[1].memory


class SourceCache:
    """Safe to use from several threads. What takes longer to decode again gets more of the memory."""

    def __init__(self, memory: int) -> None:
        self._opening: dict[_Key, Future[Source]] = {}
        self._quick, self._modelled = _Kept[Source](memory // 32), _Kept[Source](memory // 4)
        self._scripts = _Kept[Script](memory // 6)
        self._lock = Lock()
        after_fork(self, lambda cache: cache._opening.clear())

    @classmethod
    def of(cls, context: Context) -> "SourceCache":
        return context.memo.get(cls, context.resources.memory)

    def get(self, earlier: Earlier) -> Source:
        key = earlier.offset, earlier.id
        with self._lock:
            if source := self._quick.get(key) or self._modelled.get(key):
                return source
            is_new, script = key not in self._opening, self._scripts.get(key)
            future = self._opening.setdefault(key, Future())
        if is_new:
            settle(future, partial(_open, earlier, script))
            with self._lock:
                del self._opening[key]
                if future.exception() is None:
                    source = future.result()
                    (self._modelled if source.literals.form == MODELLED_BASES else self._quick).keep(key, source)
                    self._scripts.keep(key, source.script)
        elif future.exception() is not None:
            return _open(earlier, None)  # Each caller gets an error of its own, since the message grows on its way up.
        return future.result()
