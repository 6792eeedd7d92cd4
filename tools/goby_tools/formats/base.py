"""What every format offers: a source of batches, and a way to render them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from goby_py.arrays import Buffer
from goby_py.batch import Batch
from goby_py.schema import Schema
from goby_py.schemas.container_pb2 import Header

Load = Callable[[], Batch]


class Importer(ABC):
    schema: Schema
    header: Header
    """With the source and the references set."""
    digest = b""
    """Of the source's content, once every batch has been handed out."""

    @abstractmethod
    def loaders(self, most_records: int, most_bytes: int) -> Iterator[Load]:
        """Yield a job that parses each chunk's records."""


class Renderer(ABC):
    """Gives the content of a file. `render` runs on the pool."""

    exact = False
    """Whether the content is what the source's digest was taken of."""

    def opening(self) -> bytes:
        return b""

    @abstractmethod
    def render(self, batch: Batch) -> Buffer: ...

    def notes(self) -> list[str]:
        """After the last batch: what the format could not hold."""
        return []
