"""The `act` codec's encoder."""

from collections.abc import Callable, Iterable

from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import ALIGNMENTS, NO_DOMAIN, catalog_for
from goby_codecs.streams.encoder import PlanSchedule, Prepared
from goby_py.columns.batch import Batch
from goby_py.parallel.pipeline import Job
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder
from goby_py.schemas.alignments_pb2 import Alignment

# Each epoch of this many chunks is coded as if it were a file, so that epochs can go to different machines.
EPOCH = 256


def streams_of(batch: Batch, context: Context, uses_domain: bool = True) -> ChunkStreams:
    domain = NO_DOMAIN
    if uses_domain and context.schema.extends(Alignment):
        from goby_codecs.act.alignments.catalog import is_regular  # Other records start faster without it.

        domain = ALIGNMENTS if is_regular(batch) else NO_DOMAIN
    return catalog_for(context.schema, domain).streams_of(batch, context)


class ActEncoder(Encoder):
    def __init__(self, codec: Codec, context: Context) -> None:
        super().__init__(codec, context)
        self._chunks = 0

    @property
    def period(self) -> int:
        return EPOCH

    def add(self, load: Callable[[], Batch], last: bool) -> Iterable[Job[list[Encoded]]]:
        def prepare() -> Prepared:
            batch = load()
            return Prepared(batch, streams_of(batch, self.context, self.codec.settings.get("domain") != "off"))

        if self._chunks % EPOCH == 0:
            self._schedule = PlanSchedule(self.codec.profile, self.codec.settings.get("templates") != "off")
        self._chunks += 1
        return [self._schedule.job(prepare, last or self._chunks % EPOCH == 0)]
