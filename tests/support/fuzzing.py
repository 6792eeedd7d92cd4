"""Feeds mutated archives and inputs to every decoder and parser, with the checksums made right again.

    PYTHONPATH=tests python -m support.fuzzing COUNT [FIRST [PATTERN]]

Mutation number N is the same in every run. It must give data or a GobyError, with bounds checks on, within
10 seconds of CPU and 2 GB. Each fault is printed with its number. PATTERN picks the targets by name.
"""

import contextlib
import faulthandler
import gzip
import io
import itertools
import os
import random
import re
import resource
import runpy
import shutil
import signal
import sys
import tempfile
import traceback
from collections import Counter
from functools import partial
from pathlib import Path
from unittest.mock import patch

import pysam
import zstandard

from goby_codecs.placed import index_file
from goby_codecs.streams.codec import StreamCodec
from goby_py import cache_files
from goby_py.container.framing import Kind, unpack_metadata, unpack_zstd
from goby_py.engine.decoding import BatchReader
from goby_py.engine.loading import Stored
from goby_py.errors import GobyError
from goby_py.io.opening import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.schemas.container_pb2 import GzipRecipe, Header
from goby_py.sequences import fasta_index
from goby_py.sequences.reference import Reference
from goby_tools.cli.main import execute
from goby_tools.files.file import File, Reading
from goby_tools.files.tree import Tree
from goby_tools.formats import bgzf
from goby_tools.operations.warm import warm
from goby_tools.run import Run
from support import bams, round_trips, samples
from support.archives import chunks_of, rebuilt, with_index
from support.commands import ROOT
from support.hybrid.by_hand import save_mutated
from support.mutations import mutate, mutate_message, mutate_streams
from support.sequences import genome, save

SECONDS, BYTES = 10, 2 << 30
BLOCKED_SECONDS = 300
"""By the clock, which says little on a busy machine."""
CONFORMANCE = ROOT / "spec" / "conformance"
REFERENCES = ("-r", "ref.fa", "-r", str(CONFORMANCE / "reference.fa"))


def command(*arguments):
    errors = io.StringIO()
    with open(os.devnull, "w") as nothing, contextlib.redirect_stdout(nothing), contextlib.redirect_stderr(errors):
        status = execute([*arguments, "-t", "1"])
    # protobuf says this of a map entry that lacks a field, and has allocated nothing.
    said = errors.getvalue().replace("descriptor pool: out of memory", "")
    assert status in (0, 1) and "out of memory" not in said and "does not decode to what" not in said, said
    return status == 0


def check_shapes(batch):
    """Kernels trust a Batch, so a decoder must refuse whatever would give one whose arrays disagree."""

    def total(offsets, rows):
        assert len(offsets) == rows + 1 and offsets[0] == 0 and (offsets[1:] >= offsets[:-1]).all(), path
        return offsets[-1]

    for path, column in batch.columns.items() if batch.has_columns else ():
        field = batch.layout.by_path[path]
        rows = batch.rows(field)
        items = total(column.offsets, rows) if field.repeated else rows
        assert column.present is None or len(column.present) == rows, path
        if column.values is not None:
            assert len(column.values) == (total(column.bounds, items) if field.holds_bytes else items), path


def fuzz_chunk(stored, rng):
    """Decode one chunk, with its own payload or that of a chunk it needs mutated."""
    needed, chunk = list(stored.needed), stored.chunk
    earlier = list(stored.earlier) if stored.header.reads_bases_late else []
    if earlier and rng.random() < 0.35:
        source, needs = earlier[at := rng.randrange(len(earlier))].open()
        source = source._replace(payload=mutate(source.payload, rng))
        earlier[at] = earlier[at]._replace(id=source.id, open=lambda: (source, needs))
    elif needed and rng.random() < 0.35:
        at = rng.randrange(len(needed))
        changed = needed[at].chunk._replace(payload=mutate(needed[at].chunk.payload, rng))
        needed[at] = Stored(changed, needed[at].header, needed[at].needed)
    elif rng.random() < 0.03:
        chunk = chunk._replace(records=rng.choice([0, 1, chunk.records + 1, chunk.records * 1000]))
    elif isinstance(stored.header.decoder(chunk.codec), StreamCodec) and rng.random() < 0.5:
        chunk = chunk._replace(payload=mutate_streams(chunk.payload, rng))
    else:
        chunk = chunk._replace(payload=mutate(chunk.payload, rng))
    try:
        batch = Stored(chunk, stored.header, needed, earlier).decode()
        check_shapes(batch)
        list(batch.messages())
    except GobyError:
        return False
    return True


def read_mounted(path):
    """Read the start of each file that `mount` would show, and its end."""

    def read(found):
        if not isinstance(found, File):
            return [read(inner) for inner in found.values()]
        reading = Reading(found)
        for start in (0, max(found.size - 1000, 0)):
            assert len(reading.read(start, 1 << 20)) == min(found.size - start, 1 << 20)

    try:
        with Run(1, REFERENCES[1::2]) as run:
            (tree := Tree(run, [path])).check(path)
            read(tree.root)
    except GobyError:
        return False
    return True


def use_archive(data, rng):
    """Do one of the things that users do with an archive."""
    save("fuzz.goby", data)
    shutil.rmtree("back", ignore_errors=True)
    regions = ("chr1:100-300", "a:5-50")
    uses = [
        *["verify", "verify", "view --format json", "view", "view -c", "view --slice 2/3", "info", "list"],
        *["flagstat", "idxstats", "coverage", "decompress -o back/", "decompress -o back/", "mount", "mount"],
        *[f"{name} -o {os.devnull}" for name in ("recover", "concat fuzz.goby", "recode --codec none")],
        *["append fuzz.goby --codec none", *(f"view {region}" for region in regions)],
    ]
    name, *rest = rng.choice(uses).split()
    if name == "append":
        rest[0] = save("other.goby", data)
    if name == "mount":
        return read_mounted("fuzz.goby")
    return command(name, "fuzz.goby", *rest, *REFERENCES * (name != "list"))


def fuzz_archive(data, rng):
    """With the header or a chunk mutated."""
    chunks = chunks_of(data)
    at = rng.choice([0, rng.randrange(len(chunks))])
    if chunks[at].kind != Kind.HEADER:
        payload = mutate(chunks[at].payload, rng)
    elif rng.random() < 0.5:
        payload = zstandard.compress(mutate(unpack_zstd(chunks[at].payload), rng))
    else:
        payload = mutated_metadata(chunks[at].payload, Header, rng)
    chunks[at] = chunks[at]._replace(payload=payload)
    return use_archive(rebuilt(chunks) if rng.random() < 0.9 else mutate(data, rng), rng)


def mutated_metadata(payload, kind, rng):
    mutate_message(message := unpack_metadata(payload, kind), rng)
    return zstandard.compress(message.SerializeToString())


def fuzz_index(data, rng):
    """With other tallies, flag counts, coverage, digests or file names."""
    return use_archive(with_index(data, partial(mutate_message, rng=rng)), rng)


def fuzz_recipe(data, content, rng):
    """Whatever the recipe of --keep-md5 says, a file is only called right if it has the content."""

    def change(index):
        index.originals[0].recipe = mutated_metadata(index.originals[0].recipe, GzipRecipe, rng)

    save("fuzz.goby", with_index(data, change))
    if rng.random() < 0.2:
        return command("verify", "fuzz.goby")
    shutil.rmtree("back", ignore_errors=True)
    is_done = command("decompress", "fuzz.goby", "-o", "back/")
    for path in Path().glob("back/*"):
        assert gzip.decompress(path.read_bytes()) == content
    return is_done


def fuzz_input(name, flags, rng):
    path = f"fuzz-{name}"
    if name.endswith(".bam"):
        bams.save(path, mutate(bams.content(name), rng))
    else:
        Path(path).write_bytes(mutate(Path(name).read_bytes(), rng))
    return command("compress", path, "--profile", "fast", *flags, "-o", os.devnull)


def fuzz_list(text, arguments, rng):
    """A BED file or a list of inputs."""
    save("list.txt", mutate(text.encode(), rng).translate(None, b"/-"))  # It is to name no pipe and no other folder.
    return command(*arguments.split())


def fuzz_guide(path, reference, archive, rng):
    """A file that only says where a reference's bases are must never change the records."""
    whole, arguments = path.read_bytes(), ["view", archive, *rng.choice([[], ["chr1:100-900"]]), "-fo"]
    assert command(*arguments, "right.sam", "-r", "ref.fa")
    try:
        path.write_bytes(mutate(whole, rng))
        assert command(*arguments, "found.sam", "-r", reference)
    finally:
        path.write_bytes(whole)
    assert Path("found.sam").read_bytes() == Path("right.sam").read_bytes()
    return True


def fuzz_cache(rng):
    """What the cache has of a reference, its seeds and its layout, only saves work."""
    arguments = ["compress", "1.fq", "--codec", "placed", "--profile", "fast", "-r", "blocks.fa.gz", "-fo"]
    with patch.object(index_file, "LEAST_CACHED_BASES", 0), patch.object(fasta_index, "SETTLING_SECONDS", 0):
        assert command(*arguments, "right.goby")
        path = rng.choice(sorted([*Path("cache").rglob("*.seeds"), *Path("cache").rglob("*.index")]))
        path.write_bytes(mutate(path.read_bytes(), rng))
        assert command(*arguments, "found.goby")
    shutil.rmtree("cache")
    assert Path("found.goby").read_bytes() == Path("right.goby").read_bytes()
    return True


def fuzz_hybrid(rng):
    save_mutated(mutate, rng)
    return command("compress", "in.entries", "--profile", "fast", "-o", os.devnull)


def archive_targets():
    archives = {name: samples.archive(name, "--chunk-records", 60) for name in samples.recipes()}
    found = {}
    reference = Reference(REFERENCES[1::2])
    valid = {path.stem: path.read_bytes() for path in sorted(CONFORMANCE.glob("valid/*.goby"))}
    for name, data in (archives | valid).items():
        stored = [
            loader.stored for loader in BatchReader(open_storage(io.BytesIO(data)), reference, Pipeline(1)).loaders()
        ]
        if stored:
            found[f"chunks of {name}"] = lambda rng, stored=stored: fuzz_chunk(rng.choice(stored), rng)
    whole = ["none", "act-tier2", "act-layouts", "act-colours", "act-records-fast", "factor-fast"]
    whole += [name for name in valid if name[:3] in ("320", "330", "331", "340", "411", "414")]
    found |= {f"archive {name}": partial(fuzz_archive, (archives | valid)[name]) for name in whole}
    indexed = ["act-reference-fast", "act-tier2", "orcom-fast", "factor-fast", "in-step", "segments"]
    archives["segments"] = samples.archive("geco-fast", "--chunk-records", 1)
    return found | {f"index of {name}": partial(fuzz_index, archives[name]) for name in indexed}


def recipe_targets():
    text = Path("1.fq").read_bytes()
    save(
        "members.fq.gz",
        b"".join(gzip.compress(text[at : at + 5000], 1 + at % 7, mtime=0) for at in range(0, len(text), 5000)),
    )
    found = {}
    for name in ("members.fq.gz", "in.bam"):
        samples.run("compress", name, "--keep-md5", "--codec", "zstd", "--chunk-records", 60, "-fo", "kept.goby")
        data, content = Path("kept.goby").read_bytes(), gzip.decompress(Path(name).read_bytes())
        found[f"recipe of {name}"] = partial(fuzz_recipe, data, content)
        found[f"index of {name}"] = partial(fuzz_index, data)
    return found


def input_targets():
    samples.run("decompress", "act-records-fast.goby", "--format", "protobuf", "-o", "in.pb")
    sam_text = runpy.run_path(str(CONFORMANCE / "per_base_cases.py"))["sam_text"]
    pysam.sort("--no-PG", "-o", "signals.bam", save("signals.sam", sam_text(random.Random(1), genome(600))))
    samples.run("decompress", CONFORMANCE / "valid" / "330-long-reads.goby", "-o", "long.fa")
    schema = ["--schema", "row.proto"]
    inputs = [
        ("in.bam", []),
        ("in.bam", ["--tier2"]),
        ("odd.fq", []),
        ("g0.fa", []),
        ("in.qual", ["in.csfasta"]),
        ("in.json", schema),
        ("in.pb", schema),
        # Odd values are where an encoder would go wrong, so these are decoded again.
        ("signals.bam", ["--verify", "--profile", "default"]),
        ("long.fa", ["--verify", "--kind", "reads", "--codec", "long"]),
        ("1.fq", ["--verify", "--codec", "placed", "-r", "ref.fa"]),
        ("1.fq", ["2.fq", "1.fq", "--verify", "--paired"]),
        ("g0.fa", ["g1.fa", "--verify"]),
    ]
    found = {f"parser of {name} {flags}": partial(fuzz_input, name, flags) for name, flags in inputs}
    bed = "track name=x\n# c\nchr1\t100\t900\tname\nchr1 5\nchr1\t2000\t2001\n"
    listing = f"compress --inputs-from list.txt --codec none -o {os.devnull}"
    return found | {
        "parser of hybrid entries": fuzz_hybrid,
        "parser of BED": partial(fuzz_list, bed, "view act-fast.goby -L list.txt"),
        "parser of BED with regions": partial(fuzz_list, bed, "view act-fast.goby -M -L list.txt chr1:1-3000"),
        "parser of a list of inputs": partial(fuzz_list, 'g0.fa\tone\n"g1.fa"\n\ng2.fa\tthree\n', listing),
    }


def reference_targets():
    shutil.copy("ref.fa", "plain.fa")
    text = Path("ref.fa").read_bytes()
    blocks = (block for at in range(0, len(text), 1500) for block in bgzf.compress(text[at : at + 1500], 1))
    save("blocks.fa.gz", b"".join(blocks) + bgzf.END_MARKER)
    guides = {"plain.fa.fai": "plain.fa", "blocks.fa.gz.fai": "blocks.fa.gz", "blocks.fa.gz.gzi": "blocks.fa.gz"}
    for reference in guides.values():
        pysam.faidx(reference)
    found = {
        f"reference with {name}": partial(fuzz_guide, Path(name), reference, "act-reference-fast.goby")
        for name, reference in guides.items()
    }
    return found | {"reference in the cache": fuzz_cache}


def targets():
    """By name: a function of a random generator. It returns whether the damage went unnoticed."""
    samples.write_inputs(120)
    found = archive_targets()
    samples.run("decompress", "none.goby", "-o", "in.bam")
    return found | recipe_targets() | input_targets() | reference_targets() | round_trips.targets()


def fuzz(count, first=0, pattern=""):
    """Return the number of faults."""
    warm()
    found, outcomes = list(targets().items()), Counter()
    resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    faulthandler.register(signal.SIGPROF, sys.__stderr__, chain=True)  # The signal then ends the process.
    picked = {at for at, (name, _) in enumerate(found) if re.search(pattern, name)}
    assert picked, f"no target matches {pattern}"
    for number in itertools.islice((at for at in itertools.count(first) if at % len(found) in picked), count):
        name, attempt = found[number % len(found)]
        Path("latest").write_text(f"{number} {name}\n")
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        faulthandler.dump_traceback_later(BLOCKED_SECONDS, exit=True, file=sys.__stderr__)
        try:
            outcomes["accepted" if attempt(random.Random(number)) else "refused"] += 1
        except Exception as error:
            outcomes["faults"] += 1
            place = traceback.extract_tb(error.__traceback__)[-3:]
            print(
                f"mutation {number}, {name}: {error!r:.200}",
                *(f"{Path(at.filename).name}:{at.lineno}" for at in place),
                flush=True,
            )
    signal.setitimer(signal.ITIMER_PROF, 0)
    faulthandler.cancel_dump_traceback_later()
    print(f"{count} mutations over {len(picked)} targets: {dict(outcomes)}")
    return outcomes["faults"]


if __name__ == "__main__":
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    faulthandler.enable()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print(f"after a crash, {folder}/latest names the mutation", flush=True)
        with patch.object(cache_files, "users_cache", lambda: Path(folder, "cache")):
            sys.exit(bool(fuzz(*map(int, sys.argv[1:3]), *sys.argv[3:])))
