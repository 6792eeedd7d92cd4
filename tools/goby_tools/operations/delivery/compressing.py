"""compress, as the command has it: with a name to make up, a tree to mirror, or sources to keep or remove."""

import errno
import logging
import os
from collections.abc import Sequence
from dataclasses import replace

from goby_py.errors import UsageError
from goby_py.io.storage import is_url, shown_name
from goby_tools import flag_use
from goby_tools.formats.input import is_read_once
from goby_tools.formats.output import output_descriptor
from goby_tools.operations.compress.command import compress
from goby_tools.operations.compress.originals import names_of
from goby_tools.operations.delivery.tasks import Setup, Totals
from goby_tools.operations.export.genomes import is_folder
from goby_tools.operations.open_input import all_paths
from goby_tools.run import Run
from goby_tools.settings import Coding, Keeping, Reading

_LOSSY = ("--drop", "--tier2", "--reorder", "--reads")
_FOR_ONE_FILE = ("--format", "--kind", "--paired", "--inputs-from", "--schema", "--message", "--proto-path")
_FOR_TREE = "give -o OUT/ to mirror the tree"


def compress_any(
    run: Run,
    inputs: Sequence[str],
    output: str | None,
    reading: Reading,
    coding: Coding,
    keeping: Keeping,
    scheduler: str | None,
) -> Totals:
    if keeping.flag:
        for flag in _LOSSY:
            flag_use.refuse(flag, f"{keeping.flag} needs an archive that holds all of its files")
        if coding.settings.get("order", "keep") != "keep":
            flag_use.refuse("--option", f"{keeping.flag} needs the order of the reads")
    if folders := list(filter(os.path.isdir, inputs)):
        if output is not None and is_folder(output):
            return _compress_tree(run, inputs, output, coding, keeping, scheduler)
        if output is None or keeping.flag or not (output.endswith(".goby") or output_descriptor(output) is not None):
            other = "" if keeping.flag else ", or -o NAME.goby to store its FASTA files as a collection"
            raise UsageError(f"{folders[0]}: it is a folder: {_FOR_TREE}{other}")
    for path in reading.inputs_from:
        run.protect(path)
    paths, reading = all_paths(inputs, reading), replace(reading, inputs_from=())
    if empty := list(filter(os.path.isdir, paths)):
        raise UsageError(f"{empty[0]}: it is a folder with no FASTA files: {_FOR_TREE}")
    if output is None or is_folder(output):
        output = _made_up_output(paths, output)
    if keeping.flag:
        return _compress_kept(run, paths, output, reading, coding, keeping, scheduler)
    run.offers_reference = coding.takes_reference
    compress(run, paths, output, reading, coding, scheduler)
    run.close()
    return Totals.of(paths, [output])


def _made_up_output(paths: Sequence[str], folder: str | None) -> str:
    from goby_tools.operations.delivery import mates

    names = mates.base_names(paths)
    for path in paths:
        if path != "-" and "://" not in path:
            os.stat(path)
    if any(map(is_read_once, paths)) or not names_of(paths) or len(mates.named_alike(names)) > 1:
        raise UsageError("give -o NAME.goby: an archive is named only after one file, or after files named as mates")
    if folder is not None and not os.path.isdir(folder):
        os.mkdir(folder)
    return os.path.join(os.path.dirname(paths[0]) if folder is None else folder, mates.archive_name(names))


def _compress_tree(
    run: Run, inputs: Sequence[str], output: str, coding: Coding, keeping: Keeping, scheduler: str | None
) -> Totals:
    from goby_tools.operations.delivery.mirror import mirror
    from goby_tools.operations.delivery.tree_storing import TreeStorer

    if len(inputs) > 1:
        raise UsageError(f"{output}: a folder mirrors one tree, and {len(inputs)} inputs were given")
    for flag in _LOSSY:
        flag_use.refuse(flag, "a tree is stored whole")
    for flag in _FOR_ONE_FILE:
        flag_use.refuse(flag, "each file of a tree is read as what it is")
    flag_use.use("--codec", "--profile", "--reference")
    if coding.codec is not None:
        coding.choose(coding.codec)
    return mirror(inputs[0], output, TreeStorer(Setup.of(run, scheduler), coding, keeping).plan, run.force, scheduler)


def _compress_kept(
    run: Run,
    paths: Sequence[str],
    output: str,
    reading: Reading,
    coding: Coding,
    keeping: Keeping,
    scheduler: str | None,
) -> Totals:
    from goby_tools.operations.delivery import removal, storing
    from goby_tools.operations.delivery.restoring import EXACT_FORMATS

    setup, flag = Setup.of(run), keeping.flag
    for path in paths:
        if path != "-" and not is_url(path):
            os.stat(path)
        if not names_of([path]):
            raise UsageError(f"{shown_name(path)}: {flag} needs an ordinary file, which can be read again")
        if reading.schema or reading.format not in (None, *EXACT_FORMATS) or not storing.comes_back_exactly(path):
            raise UsageError(f"{path}: {flag} is for BAM, FASTQ and FASTA, since only they come back exactly")
        if keeping.remove_source:
            removal.refuse_unremovable(setup, path)
    if len(paths) > 1 and not _are_reads(paths, reading):
        raise UsageError(f"{flag} is for one file, or for reads in step; for others, mirror their folder with -o OUT/")
    if len(set(map(os.path.basename, paths))) < len(paths):
        raise UsageError(f"{flag} needs files whose names differ, since they come back into one folder")
    is_device = output_descriptor(output) is not None or (os.path.exists(output) and not os.path.isfile(output))
    if keeping.remove_source and is_device:
        raise UsageError(f"{output}: --remove-source needs an ordinary file as the output, which can be read back")
    if not is_device and not run.force and os.path.exists(output):
        raise FileExistsError(errno.EEXIST, "the file exists", output)
    stamps = {path: storing.Stamp.of(path) for path in paths}
    originals = list(map(storing.described, paths))
    for path, original in zip(paths, originals, strict=True):
        if keeping.keep_md5 and (cause := storing.add_md5(original, path, run.pipeline)):
            if keeping.remove_source:
                raise UsageError(f"{path}: {cause}, so it would not come back with its MD5; nothing was done")
            logging.getLogger("goby_py").warning("%s: %s, so just its content is kept, and not its MD5", path, cause)
    storing.store_files(run, stamps, originals, output, reading, coding, scheduler)
    totals = Totals.of(paths, [output])
    if keeping.remove_source:
        removal.remove_sources(setup, output, paths, keeping.keep_md5)
    return totals


def _are_reads(paths: Sequence[str], reading: Reading) -> bool:
    from goby_tools.formats.sniffers import Start, is_fasta
    from goby_tools.operations.delivery.storing import content_start

    return reading.paired or not all(is_fasta(Start(content_start(path))) for path in paths)
