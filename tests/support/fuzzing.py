"""Feeds mutated archives and inputs to every decoder and parser, with the checksums made right again.

    PYTHONPATH=tests python -m support.fuzzing COUNT [FIRST]

Mutation number N is the same in every run. It must give data or a GobyError, with bounds checks on, within
10 seconds and 2 GB. Each fault is printed with its number.
"""

import contextlib
import faulthandler
import io
import os
import random
import resource
import sys
import tempfile
import traceback
from collections import Counter
from functools import partial
from pathlib import Path

import zstandard

from goby_codecs.act.codec import ActCodec
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import CONSTANT
from goby_codecs.streams.codec import StreamCodec
from goby_py.container.framing import Kind, unpack_zstd
from goby_py.engine.decoding import BatchReader
from goby_py.engine.loading import Stored
from goby_py.errors import GobyError
from goby_py.io.opening import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.reference import Reference
from goby_tools.cli.main import execute
from goby_tools.operations.warm import warm
from support import bams, samples
from support.archives import chunks_of, rebuilt
from support.commands import ROOT
from support.hybrid.by_hand import save_mutated

SECONDS, BYTES = 10, 2 << 30
_EXTREMES = (
    b"\0",
    b"\x01",
    b"\x7f",
    b"\x80",
    b"\xff",
    b"\xff" * 4,
    b"\xff" * 9 + b"\x01",
    b"\xff\xff\xff\x7f",
    b"\n",
    b"9" * 20,
)
_CONSTANTS = (
    0,
    1,
    2,
    3,
    4,
    5,
    16,
    255,
    256,
    1000,
    -1,
    -2,
    -1000,
    2**31 - 1,
    2**32,
    -(2**31),
    2**62,
    2**63 - 1,
    -(2**63),
)


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        # The start of a payload says how the rest is to be read, so it gets more than its share.
        at = int(len(data) * rng.random() ** rng.choice([1, 1, 3]))
        way, size = rng.randrange(8), rng.choice([1, 1, 2, 8, 50])
        if way < 3 and data:
            data[at] = (data[at] ^ 1 << rng.randrange(8), rng.randrange(256), data[at] + rng.choice([1, 255]) & 255)[
                way
            ]
        elif way < 5:
            extreme = rng.choice(_EXTREMES)
            data[at : at + rng.choice([1, len(extreme)])] = extreme
        elif way == 5:
            del data[at : rng.choice([at + size, at + size, len(data)])]
        else:
            other = rng.randrange(len(data) + 1)
            data[at : at + size * (way - 6)] = data[other : other + size]
    return bytes(data)


def mutate_streams(payload, rng):
    """Drop some streams, or make them constant. Their recipes then parse, so the values reach the domain's code."""
    cursor, out, stream, written = Cursor(payload), Sink(), 0, 0
    out.number(cursor.number())
    recipes = {}
    while not cursor.at_end:
        stream += cursor.signed()
        recipes[stream] = cursor.blob()
    for _ in range(rng.choice([1, 1, 2, 3]) if recipes else 0):
        chosen, constant = rng.choice(list(recipes)), Sink()
        constant.number(CONSTANT)
        constant.signed(rng.choice(_CONSTANTS))
        if rng.random() < 0.25:
            recipes |= {other: None for other in recipes if chosen <= other < chosen + rng.choice([1, 1, 12])}
        else:
            recipes[chosen + rng.choice([0, 0, 0, 0, 1, 3, -1])] = constant.data
    for stream, recipe in recipes.items():
        if recipe is not None:
            out.signed(stream - written)
            out.blob(recipe)
            written = stream
    return bytes(out.data)


def mutate_archive(data, rng):
    """Change one chunk of records or of tables, and keep the framing, the needs and the index right."""
    chunks = chunks_of(data)
    places = [at for at, chunk in enumerate(chunks) if chunk.kind in (Kind.RECORDS, Kind.SHARED, Kind.BASE)]
    if not places or rng.random() < 0.03:
        return mutate(data, rng)
    old = chunks[at := rng.choice(places)]
    has_streams = old.kind != Kind.SHARED and old.codec >= ActCodec.id
    chunks[at] = old._replace(
        payload=(mutate_streams if has_streams and rng.random() < 0.5 else mutate)(old.payload, rng)
    )
    renamed = {old.id: chunks[at].id}
    return rebuilt(chunk._replace(needs=tuple(renamed.get(need, need) for need in chunk.needs)) for chunk in chunks)


def command(*arguments):
    errors = io.StringIO()
    with open(os.devnull, "w") as nothing, contextlib.redirect_stdout(nothing), contextlib.redirect_stderr(errors):
        status = execute([*arguments, "-t", "1"])
    # protobuf says this of a map entry that lacks a field, and has allocated nothing.
    said = errors.getvalue().replace("descriptor pool: out of memory", "")
    assert status in (0, 1) and "out of memory" not in said, said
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


def fuzz_archive(data, rng):
    """Run a whole command, with the header or a chunk mutated."""
    chunks = chunks_of(data)
    at = rng.choice([0, rng.randrange(len(chunks))])
    if chunks[at].kind == Kind.HEADER:
        payload = zstandard.compress(mutate(unpack_zstd(chunks[at].payload), rng))
    else:
        payload = mutate(chunks[at].payload, rng)
    chunks[at] = chunks[at]._replace(payload=payload)
    Path("fuzz.goby").write_bytes(rebuilt(chunks) if rng.random() < 0.9 else mutate(data, rng))
    arguments = rng.choice(
        [["verify"], ["verify"], ["view", "--format", "json"], ["info"], ["recover", "-o", os.devnull]]
    )
    return command(*arguments, "fuzz.goby", "-r", "ref.fa")


def fuzz_input(name, flags, rng):
    path = f"fuzz-{name}"
    if name.endswith(".bam"):
        bams.save(path, mutate(bams.content(name), rng))
    else:
        Path(path).write_bytes(mutate(Path(name).read_bytes(), rng))
    return command("compress", path, *flags, "--profile", "fast", "-o", os.devnull)


def fuzz_hybrid(rng):
    save_mutated(mutate, rng)
    return command("compress", "in.entries", "--profile", "fast", "-o", os.devnull)


def targets():
    """By name: a function of a random generator. It returns whether the damage went unnoticed."""
    samples.write_inputs(120)
    archives = {name: samples.archive(name, "--chunk-records", 60) for name in samples.recipes()}
    found = {}
    conformance = ROOT / "spec" / "conformance"
    reference = Reference(["ref.fa", *sorted(conformance.rglob("*.fa"))])
    valid = {path.stem: path.read_bytes() for path in sorted(conformance.glob("valid/*.goby"))}
    for name, data in (archives | valid).items():
        stored = [
            loader.stored for loader in BatchReader(open_storage(io.BytesIO(data)), reference, Pipeline(1)).loaders()
        ]
        if stored:
            found[f"chunks of {name}"] = lambda rng, stored=stored: fuzz_chunk(rng.choice(stored), rng)
    for name in ("none", "act-tier2", "act-layouts", "act-colours", "act-records-fast", "factor-fast"):
        found[f"archive {name}"] = partial(fuzz_archive, archives[name])
    samples.run("decompress", "none.goby", "-o", "in.bam")
    samples.run("decompress", "act-records-fast.goby", "--format", "protobuf", "-o", "in.pb")
    schema = ["--schema", "row.proto"]
    inputs = [
        ("in.bam", []),
        ("in.bam", ["--tier2"]),
        ("odd.fq", []),
        ("g0.fa", []),
        ("in.qual", ["in.csfasta"]),
        ("in.json", schema),
        ("in.pb", schema),
    ]
    found["parser of hybrid entries"] = fuzz_hybrid
    return found | {f"parser of {name} {flags}": partial(fuzz_input, name, flags) for name, flags in inputs}


def fuzz(count, first=0):
    """Return the number of faults."""
    warm()
    found, outcomes = list(targets().items()), Counter()
    resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    for number in range(first, first + count):
        name, attempt = found[number % len(found)]
        Path("latest").write_text(f"{number} {name}\n")
        faulthandler.dump_traceback_later(SECONDS, exit=True, file=sys.__stderr__)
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
        faulthandler.cancel_dump_traceback_later()
    print(f"{count} mutations over {len(found)} targets: {dict(outcomes)}")
    return outcomes["faults"]


if __name__ == "__main__":
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    faulthandler.enable()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print(f"after a crash, {folder}/latest names the mutation", flush=True)
        sys.exit(bool(fuzz(*map(int, sys.argv[1:]))))
