"""sort: alignments by coordinate or by name, within a bound on memory."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from goby_py.batch import Batch
from goby_py.errors import UsageError, located
from goby_py.sorting import Keyed, in_order, sorted_chunks
from goby_py.spool import Spool
from goby_tools.formats.base import Load
from goby_tools.joining.inputs import Inputs
from goby_tools.joining.orders import ORDERS, Order
from goby_tools.operations.compress import store
from goby_tools.operations.run import Run
from goby_tools.operations.settings import Coding
from goby_tools.tiers.linking import restorer
from goby_tools.tiers.links import restored


def sort(run: Run, path: str, output: str, by: str, coding: Coding) -> None:
    inputs, order = Inputs(run, [path]), ORDERS[by]
    key = keying(run, inputs, order, "sort")

    def presorted(load: Load) -> Keyed:
        return in_order(*key(0, load))

    jobs = (partial(presorted, load) for load in inputs.loaders(0))
    store(run, inputs.importer(partial(sorted_jobs, run, jobs)), output, coding, "sorting")


def keying(run: Run, inputs: Inputs, order: Order, command: str) -> Callable[[int, Load], Keyed]:
    """Return the job that gives a chunk of an input with its keys. The joined header gets the order."""
    if inputs.kind != "alignments":
        raise UsageError(f"{inputs.readers[0].name}: it holds {inputs.kind}, and {command} is for alignments")
    inputs.state_order(order.stated)
    needs_reads = inputs.is_linked and order.title == "name"
    if needs_reads:
        restorer(run, inputs.readers[0])

    def key(number: int, load: Load) -> Keyed:
        batch: Batch = load()
        with located(inputs.readers[number].name):
            return batch, order.keys(restored(batch, run.reads, batch.numbers("query_index")) if needs_reads else batch)

    return key


def sorted_jobs(run: Run, jobs: Iterable[Callable[[], Keyed]], most_records: int, most_bytes: int) -> Iterator[Load]:
    spool = run.enter_context(Spool(run.resources.tmp_dir))
    return sorted_chunks(run.pipeline.run(jobs), (most_records, most_bytes), spool, run.resources)
