"""The `act` codec's encoder."""

from collections.abc import Callable, Iterable

from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import ALIGNMENTS, NO_DOMAIN, catalog_for
from goby_codecs.streams.schedule import PlanSchedule
from goby_py.columns.batch import Batch
from goby_py.parallel.jobs import Job
from goby_py.plugins.codec import Codec, Context, Encoded, Encoder
from goby_py.schemas.alignments_pb2 import Alignment


def streams_of(batch: Batch, context: Context, uses_domain: bool = True) -> ChunkStreams:
    domain = NO_DOMAIN
    if uses_domain and context.schema.extends(Alignment):
        from goby_codecs.act.alignments.catalog import is_regular  # Other records start faster without it.

        domain = ALIGNMENTS if is_regular(batch) else NO_DOMAIN
    return catalog_for(context.schema, domain).streams_of(batch, context)


class ActEncoder(Encoder):
    def __init__(self, codec: Codec, context: Context) -> None:
        super().__init__(codec, context)
        finds_templates = codec.settings.get("templates") != "off"
        self._schedule = PlanSchedule(context.resources.pipeline, codec.profile, finds_templates, is_portable=True)

    @property
    def is_portable(self) -> bool:
        return True

    def add(self, load: Callable[[], Batch], last: bool) -> Iterable[Job[list[Encoded]]]:
        return [self._schedule.job(load, self._split, last)]

    def _split(self, batch: Batch) -> ChunkStreams:
        return streams_of(batch, self.context, self.codec.settings.get("domain") != "off")
