"""sort: alignments by coordinate or by name, within a bound on memory."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from goby_py.columns.batch import Batch
from goby_py.columns.bounds import Bounds
from goby_py.columns.loads import Load
from goby_py.engine.sorting import Keyed, sorted_chunks
from goby_py.engine.spool import Spool
from goby_py.errors import located
from goby_py.parallel.jobs import Portable, ResidentFunction
from goby_tools.kinds import ALIGNMENTS
from goby_tools.operations.combine.inputs import Inputs
from goby_tools.operations.combine.orders import Order, order_named
from goby_tools.operations.compress.command import store
from goby_tools.run import Run
from goby_tools.settings import Coding
from goby_tools.tiers.link_columns import restored
from goby_tools.tiers.link_importers import restorer
from goby_tools.tiers.reads import read_store


def sort(run: Run, path: str, output: str, by: str, coding: Coding) -> None:
    inputs = Inputs(run, [path])
    ALIGNMENTS.require(inputs.readers[0], "sort is for alignments")
    key = keying(run, inputs, order_named(by, inputs.sam_header))

    jobs = (Portable(key, 0, load) for load in inputs.loaders(0))
    store(run, inputs.importer(partial(sorted_jobs, run, jobs)), output, coding, "sorting")


def naming(run: Run, inputs: Inputs) -> Callable[[Batch], Batch]:
    """Return a function that restores the names of linked records, and leaves others as they are."""
    if not inputs.is_linked:
        return lambda batch: batch
    restorer(run, inputs.readers[0])  # Called for its checks of --reads.
    return lambda batch: restored(batch, read_store(run), batch.numbers("query_index"))


def keying(run: Run, inputs: Inputs, order: Order) -> Callable[[int, Load], Keyed]:
    """Return the job that gives a chunk of an input with its keys. The joined header gets the order."""
    inputs.sam_header = inputs.sam_header.with_order(order.stated, order.sub_order)
    named = naming(run, inputs) if order.title == "name" else None

    def key(number: int, load: Load) -> Keyed:
        batch: Batch = load()
        with located(inputs.readers[number].name):
            return batch, order.keys(named(batch) if named else batch)

    return ResidentFunction(key)


def sorted_jobs(run: Run, jobs: Iterable[Callable[[], Keyed]], bounds: Bounds) -> Iterator[Load]:
    spool = run.enter_context(Spool(run.resources.tmp_dir))
    return sorted_chunks(jobs, bounds, spool, run.resources)
