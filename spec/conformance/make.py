"""Writes the conformance files that are missing. It never overwrites one, since they represent stored archives."""

import io
import json
import os
import random
import shutil
import struct
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import per_base_cases
import xxhash
import zstandard

import goby_py
from goby_codecs.act.alignments.streams import DIFFERENCES, DIVERGENCE, FIVE_PRIME_LENGTH, MD, METHYLATION, OUTER_LENGTH
from goby_codecs.act.codec import ActCodec
from goby_codecs.act.encoder import streams_of
from goby_codecs.entropy.integers import GUESS_LAST
from goby_codecs.entropy.recipe_io import Sink
from goby_codecs.genomes.streams import NEW_PLACES, SHIFTS, SUBSTITUTES
from goby_codecs.models import sources as views
from goby_codecs.models.adaptive import Adaptive, ModelContext
from goby_codecs.models.base import Model, NumberModel, TextModel, write_numbers, write_texts
from goby_codecs.models.general import Zstd
from goby_codecs.models.mixed import ByteContext, Mixed
from goby_codecs.models.nucleotides import Nucleotides
from goby_codecs.models.plain import Buckets, MinimalBinary, Runs
from goby_codecs.models.sources import operand
from goby_codecs.models.strings import Copied, Dictionary, LinkedStrings, Reversed, Spelled, Spliced
from goby_codecs.models.tabled import Features, Tabled, Tables
from goby_codecs.models.taps import AFTER, BEFORE, BESIDE, MEAN, POSITION, ROW, Tap
from goby_codecs.models.tokens import HEX_WORDS, Tokens
from goby_codecs.models.transforms import Decimal, Delta, LinkedNumbers, Ranks, Residual
from goby_codecs.orcom.overlaps import Overlaps, Parameters
from goby_codecs.orcom.streams import SIDES
from goby_codecs.placed import streams as placed
from goby_codecs.planning.effort import EFFORTS
from goby_codecs.streams.chunk_streams import ChunkStreams
from goby_codecs.streams.domains import ALIGNMENTS, NO_DOMAIN, catalog_for
from goby_codecs.streams.ids import CHUNK, Form, counts_id, items_id, template_id
from goby_codecs.streams.nested import Nested
from goby_codecs.streams.payload import join_streams, join_tables
from goby_codecs.streams.plan import Plan, PlanWriter
from goby_codecs.streams.schedule import PlanSchedule
from goby_py.columns.batch import Batch
from goby_py.columns.packed import Texts
from goby_py.container import framing
from goby_py.container.framing import Chunk, Kind, pack_metadata, unpack_metadata
from goby_py.container.reader import ContainerReader
from goby_py.container.writer import ContainerWriter
from goby_py.descriptors.schema import Schema
from goby_py.engine.encoding import make_header
from goby_py.io.opening import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.plugins.codec import Context
from goby_py.schemas.container_pb2 import Header
from goby_py.schemas.reads_pb2 import Read
from goby_tools.cli.main import execute
from goby_tools.formats.records import JsonRenderer
from goby_tools.schema_text.compile import compile_schema

HERE = Path(__file__).resolve().parent
PLAIN = MinimalBinary()
SPELLED = Spelled(PLAIN, Zstd(1))

NOTE = 'syntax = "proto3"; message Note { uint32 number = 1; string text = 2; %s }'
EVERYTHING = """syntax = "proto2";
message Tree { optional sint32 value = 1; repeated Tree branches = 2; }
message Row {
  enum Colour { RED = 0; BLUE = -2; }
  message Point { optional int32 x = 1; repeated string tags = 2; }
  optional int32 a = 1; optional int64 b = 2; optional uint32 c = 3; optional uint64 d = 4;
  optional sint32 e = 5; optional sint64 f = 6; optional fixed32 g = 7; optional fixed64 h = 8;
  optional sfixed32 i = 9; optional sfixed64 j = 10; optional bool k = 11; optional Colour l = 12;
  optional float m = 13; optional double n = 14; optional string o = 15; optional bytes p = 16;
  repeated sint64 packed = 17 [packed = true]; repeated Point points = 18; map<string, int32> pairs = 19;
  oneof choice { int32 left = 20; string right = 21; }
  optional group Box = 22 { optional int32 size = 1; }
  optional Tree tree = 23;
}"""

Case = tuple[str, bytes, bytes]
"""The name, the archive and its records as JSON."""


# Simulated data.


def dna(rng: random.Random, size: int) -> str:
    return "".join(rng.choices("ACGT", k=size))


def mutated(rng: random.Random, bases: str, rate: float) -> str:
    return "".join(rng.choice("ACGT") if rng.random() < rate else base for base in bases)


def other_strand(bases: str) -> str:
    return bases.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def fasta(**sequences: str) -> str:
    return "".join(
        f">{name} simulated\n" + "".join(bases[at : at + 60] + "\n" for at in range(0, len(bases), 60))
        for name, bases in sequences.items()
    )


def scores(rng: random.Random, size: int) -> str:
    return "".join(rng.choices("#5?FI", (1 + at // 10, 2, 3, 9, 20))[0] for at in range(size))


CHROMOSOME = dna(random.Random(1), 1500)
PLASMID = dna(random.Random(2), 300)


def sam_text(rng: random.Random) -> str:
    """Pairs on a sample that differs from the reference at a few sites, and then some awkward records."""
    sample, rows = mutated(rng, CHROMOSOME, 0.02), []
    shapes = ["40M"] * 4 + ["3S37M", "20M2I18M", "15M3D25M", "10M300N30M", "2H30=6X4S", "9M256D1P31M"]
    for number in range(40):
        starts = [start := rng.randrange(200), start + rng.choice((0, 30, 90))]
        for side, flag in enumerate(rng.choice([(99, 147), (163, 83)])):
            cigar, at, bases = rng.choice(shapes), starts[side], ""
            for length, kind in ((int(part[:-1]), part[-1]) for part in operations(cigar)):
                bases += sample[at : at + length] if kind in "M=X" else dna(rng, length * (kind in "IS"))
                at += length * (kind in "MDN=X")
            mate = ["=", starts[1 - side] + 1, (starts[1] - start + 40) * (1 - 2 * side)]
            tags = [f"NM:i:{rng.randrange(3)}", f"XS:i:{rng.choice((-40000, -200, -1, 7, 200, 300, 70000))}", "RG:Z:a"]
            own = [f"sim:{number:03}", flag, "chr1", starts[side] + 1, rng.choice((0, 37, 60)), cigar, *mate]
            rows.append([*own, mutated(rng, bases, 0.02), scores(rng, 40), *tags])
    rows.sort(key=lambda row: int(str(row[3])))
    tags = ["XA:A:q", "XH:H:1AE3", "XF:f:1.5", "XB:B:s,-3,300", "XC:B:f,0.25,-8", "XE:B:C", "XS:Z:text", "MD:Z:12"]
    rows += [
        ["sim:000", 2147, "chr1", 700, 9, "28H12M", "=", 1, 0, CHROMOSOME[699:711], "*", *tags],
        ["no-bases", 256, "chr1", 800, 0, "30M", "*", 0, 0, "*", "*"],
        ["past-the-end", 16, "plasmid", 295, 3, "10M", "*", 0, 0, PLASMID[294:] + "ACRN", "I" * 10],
        ["unplaced", 77, "*", 0, 0, "*", "*", 0, 0, "ACGTNMRSV", "#" * 9],
    ]
    header = "@HD\tVN:1.6\tSO:coordinate\n@SQ\tSN:chr1\tLN:1500\n@SQ\tSN:plasmid\tLN:300\n@RG\tID:a\n"
    return header + "".join("\t".join(map(str, row)) + "\n" for row in rows)


def operations(cigar: str) -> list[str]:
    return "".join(letter if letter.isdigit() else letter + " " for letter in cigar).split()


def overlapping_read(rng: random.Random) -> str:
    start = rng.randrange(300)
    bases = mutated(rng, CHROMOSOME[start : start + 60], 0.02)
    return rng.choice([bases] * 5 + [other_strand(bases)] * 5 + [dna(rng, 60), bases[:30] + "N" + bases[31:], "ACn"])


def fastq_text(rng: random.Random, side: int) -> str:
    reads = [overlapping_read(rng) for _ in range(120)]
    return "".join(f"@sim:7:{n * 13}/{side}\n{bases}\n+\n{scores(rng, len(bases))}\n" for n, bases in enumerate(reads))


def strain(rng: random.Random) -> str:
    """The chromosome with substitutions, an insertion, a deletion, an inversion, masking and other letters."""
    own = mutated(rng, CHROMOSOME, 0.02)
    moved = own[:300] + dna(rng, 5) + own[300:500] + own[503:800] + other_strand(own[800:1100]) + own[1100:]
    return fasta(chr1=moved[:200] + moved[200:260].lower() + "NNNNnnRY" + moved[260:] + dna(rng, 50), extra=PLASMID)


# Making archives.


def saved(name: str, text: str) -> str:
    Path(name).write_bytes(text.encode("latin-1"))
    return name


def schema_of(text: str, message: str) -> Schema:
    return compile_schema(saved("conformance.proto", text), message)


def batch_of(messages: Sequence[Any]) -> Batch:
    return Batch.from_records(Schema.of(type(messages[0])).layout, [item.SerializeToString() for item in messages])


def chunk_of(messages: Sequence[Any]) -> ChunkStreams:
    return streams_of(batch_of(messages), Context(Schema.of(type(messages[0]))))


def json_of(messages: Sequence[Any]) -> bytes:
    if not messages:
        return b""
    return bytes(JsonRenderer().render(batch_of(messages))[0])


def compress(arguments: str) -> bytes:
    if execute(["compress", "--force", "-o", "out.goby", *arguments.split()]):
        raise SystemExit(f"could not compress {arguments}")
    return Path("out.goby").read_bytes()


def messages_of(archive: bytes) -> list[Any]:
    with goby_py.open(io.BytesIO(archive), reference="reference.fa") as opened:
        return list(opened)


def compressed(name: str, inputs: str, coding: str = "") -> Case:
    expected, archive = json_of(messages_of(compress(f"{inputs} --codec none"))), compress(f"{inputs} {coding}")
    if "--reorder" in coding:

        def unordered(lines: bytes) -> list[str]:
            return sorted(str({**json.loads(line), "queryIndex": 0}) for line in lines.splitlines())

        before, expected = expected, json_of(messages_of(archive))
        assert unordered(before) == unordered(expected)
    return name, archive, expected


def written(messages: Sequence[Any], message: Any, codec: str) -> bytes:
    file = io.BytesIO()
    with goby_py.create(file, message, codec=codec) as writer:
        for item in messages:
            writer.write(item)
    return file.getvalue()


def chunks_of(archive: bytes) -> list[Chunk]:
    return list(ContainerReader(open_storage(io.BytesIO(archive))).scan())


def built(chunks: Sequence[Chunk], change: Callable[[ContainerWriter], object] = lambda _: None) -> bytes:
    file = io.BytesIO()
    writer = ContainerWriter(file)
    for chunk in chunks:
        writer.add(chunk)
    change(writer)
    writer.finish()
    return file.getvalue()


def header_chunk(schema: Schema, *features: str) -> Chunk:
    header = make_header(schema, ActCodec())
    header.required_features.extend(features)
    return Chunk(Kind.HEADER, pack_metadata(header))


def forced(name: str, messages: Sequence[Any], models: Mapping[int, Model], share: bool = False) -> Case:
    """Return one chunk of `act` with these models, by stream. With `share`, their tables have a chunk too."""
    schema = Schema.of(type(messages[0]))
    chunk = chunk_of(messages)
    plan = Plan(EFFORTS["fast"], chunk.catalog.domain, models=models)
    encoder = PlanWriter(chunk, plan)
    assert set(models) <= set(encoder.streams), name
    payload = join_streams(chunk.catalog, encoder.write_all(plan.tables if share else {}))
    shared = [Chunk(Kind.SHARED, join_tables(list(plan.tables)))] * share
    records = Chunk(Kind.RECORDS, bytes(payload.data), ActCodec.id, chunk.count, tuple(item.id for item in shared))
    return name, built([header_chunk(schema, *sorted(payload.features)), *shared, records]), json_of(messages)


def notes(extra: str = "") -> list[Any]:
    message: Any = schema_of(NOTE % extra, "Note").message
    return [message(number=number * 7, text="é" * number) for number in range(5)]


# Valid files.


def container_cases() -> Iterator[Case]:
    old, new = notes(), notes("repeated bool added = 3;")
    for number, codec in enumerate(("none", "gzip", "bzip2", "zstd"), 1):
        yield f"{number:03}-{codec}", written(old, type(old[0]), codec), json_of(old)
    yield "005-no-records", written([], type(old[0]), "none"), b""
    header, records = chunks_of(plain := written(old, type(old[0]), "none"))
    yield "006-optional-chunk", built([header, Chunk(0x8000, b"skip me"), records]), json_of(old)
    longer = zstandard.compress(zstandard.decompress(header.payload) + b"\xfa\x07\x03new")
    yield "007-unknown-header-field", built([header._replace(payload=longer), records]), json_of(old)
    new[2].added.extend([True, False])
    Path("old.goby").write_bytes(plain)
    Path("new.goby").write_bytes(written(new, type(new[0]), "none"))
    assert not execute(["append", "old.goby", "new.goby", "--codec", "act"])
    yield "008-appended-with-newer-schema", Path("old.goby").read_bytes(), json_of(old) + json_of(new)
    torn = framing.preamble(len(plain)) + plain[framing.PREAMBLE_SIZE :] + framing.DELIMITER + b"torn"
    yield "009-interrupted-append", torn, json_of(old)
    # The old schema stores the added field as a left-over, which the last header then gives a name.
    narrowed = [type(old[0]).FromString(item.SerializeToString()) for item in new]
    later = header_chunk(Schema.of(type(new[0])))
    yield "010-left-overs", built([*chunks_of(written(narrowed, type(old[0]), "act")), later]), json_of(new)
    index = ContainerReader(open_storage(io.BytesIO(plain))).index
    assert index is not None
    again = Chunk(Kind.INDEX, index.payload(), offset=len(plain), first_record=len(old))
    added = again.header() + again.payload + framing.end_marker(again.offset)
    twice = framing.preamble(len(plain) + len(added)) + plain[framing.PREAMBLE_SIZE :] + added
    yield "013-append-of-nothing", twice, json_of(old)
    yield "011-digest-of-wire-bytes", written(old, type(old[0]), "zstd"), json_of(old)
    yield "012-digest-without-presence", written(new, type(new[0]), "act"), json_of(new)


def any_schema_cases() -> Iterator[Case]:
    rng, schema = random.Random(3), schema_of(EVERYTHING, "Row")
    row: Any = schema.message
    at = {path: items_id(field) for path, field in schema.layout.by_path.items()}

    def tree(depth: int) -> dict[str, Any]:
        return {"value": rng.randrange(-9, 9), "branches": [tree(depth - 1) for _ in range(rng.randrange(depth + 1))]}

    rows = [
        row(a=-(2**31), b=-(2**63), c=2**32 - 1, d=2**64 - 1, e=-(2**31), f=2**63 - 1, g=2**32 - 1, h=2**64 - 1),
        row(i=-(2**31), j=-(2**63), k=True, l=-2, m=-0.0, n=float("nan"), o="", p=b"\0\xff", right="r", box={}),
        row(),
        row(a=0, m=float("inf"), n=1e-310, packed=[-1, 2**40], points=[{}, {"x": 4, "tags": ["", "t"]}], left=0),
        row(pairs={"key": 5}, box={"size": 3}, tree=tree(3), k=False, l=0),
    ]
    yield "100-every-type", written(rows, row, "act"), json_of(rows)
    yield "150-digest-of-every-type", written(rows, row, "act"), json_of(rows)

    rows = [
        row(
            a=rng.choice((0, 3, -50, 900, 2**30)),
            b=n // 9 * 1000,
            c=rng.randrange(11),
            d=rng.getrandbits(64),
            e=rng.randrange(-(10**6), 10**6) * 3,
            f=n * 50 + rng.randrange(9),
            g=rng.choice((5, 77, 2**31)),
            h=rng.getrandbits(rng.randrange(60)),
            i=rng.randrange(n // 4 + 1),
            m=rng.randrange(9999) / 100,
            n=rng.choice((rng.randrange(9999) / 1000, rng.random())),
            points=[{"x": rng.randrange(99)} for _ in range(rng.randrange(4))],
        )
        for n in range(150)
    ]
    points = counts_id(schema.layout.by_path["points"])
    every_lag = (
        ModelContext(1, (operand(at["c"], views.SIZE),)),
        ModelContext(2 | 8),
        ModelContext(0, (operand(at["b"], views.CHANGED),)),
    )
    models: dict[int, Model] = {
        at["a"]: Adaptive(every_lag[1:], centre=0, guess=1, depth=2),
        at["b"]: Runs(PLAIN, Delta(0, PLAIN)),
        at["c"]: PLAIN,
        at["d"]: PLAIN,
        at["e"]: Buckets(0, Zstd(1)),
        at["f"]: Residual(((operand(at["b"], views.VALUE), 1), (operand(at["e"], views.SIZE), -2)), Adaptive()),
        at["g"]: Ranks(PLAIN, Adaptive(every_lag, guess=GUESS_LAST, count_limit_bits=4)),
        at["h"]: Buckets(None, Mixed((ByteContext(1),))),
        at["i"]: Adaptive(first_new=1),
        at["m"]: Decimal("float32", 2, PLAIN, PLAIN),
        at["n"]: Decimal("float64", 3, PLAIN, Adaptive((ModelContext(0, (operand(1, views.SIZE),)),))),
        at["points.x"]: Residual(tuple((operand(points, view), view) for view in range(5)), PLAIN),
    }
    yield forced("101-number-models", rows, models)

    names = [f"run{n % 3}:{n * 7:04}:{rng.getrandbits(32):08x}é" + ":5" * rng.choice((0, 0, 35)) for n in range(40)]
    rows = [
        row(k=n % 2, o=name, p=name.encode()[: rng.choice((9, 999))], right=name[:5] + "x" + name[7:])
        for n, name in enumerate(names)
    ]
    text = operand(at["o"], views.TEXT)
    models = {
        at["o"]: Tokens(HEX_WORDS, Dictionary(PLAIN, SPELLED), (PLAIN, Residual(((8, 1), (16, 3)), PLAIN))),
        at["p"]: Copied(text, PLAIN, Reversed(operand(at["k"], views.SWITCH), Spliced(text, PLAIN, PLAIN, SPELLED))),
        at["right"]: Spliced(text, PLAIN, PLAIN, Spelled(PLAIN, Zstd(0))),
    }
    yield forced("102-string-models", rows, models)

    rows = [
        row(c=n % 3, o=dna(rng, size - n % 2), p=scores(rng, size).encode())
        for n, size in enumerate([30] * 20 + [500, 3])
    ]
    taps = (Tap(POSITION), Tap(ROW, operand(at["c"], 0)), Tap(BEFORE, text), Tap(BESIDE, text), Tap(AFTER, text))
    levels = np.array([np.arange(256) // step % 2 for step in (1, 2, 7, 1, 2, 4, 1, 3)])
    weights = np.array([[1, 9, 9, 30], [0, 5, 20, 1], [1023, 0, 1, 700]])
    table_of = np.array([rng.randrange(3) for _ in range(256)])
    table = Tables(Features((*taps, Tap(MEAN)), levels), table_of, np.array(list(b"5?FI")), weights, 12).serialize()
    known = Sink()
    known.number(1)
    known.number(Spelled.id)
    SPELLED.write(known, Texts.single(np.frombuffer(rows[3].o.encode(), np.uint8)), views.Sources(1))
    models = {at["o"]: Dictionary(PLAIN, SPELLED, bytes(known.data)), at["p"]: Spelled(PLAIN, Tabled(table))}
    yield forced("103-tabled", rows, models)
    yield forced("104-shared-tables", rows, models, share=True)
    for number, (lanes, precision, looks_back) in enumerate([(8, 11, 0), (16, 10, 0), (32, 12, 0), (32, 10, 1)], 112):
        features = Features(taps[:2], levels[:4] * np.array([[looks_back], [0], [1], [1]]))
        own = Tables(features, table_of[: 4 << looks_back], np.array(list(b"5?F")), weights[:, :3], precision)
        yield forced(f"{number}-rans-lanes", rows, {at["p"]: Spelled(PLAIN, Tabled(own.serialize(), lanes))})

    rows += [row(o=mutated(rng, rows[20].o, 0.05)), row(o=rows[20].o[:90] + dna(rng, 90))]
    byte_contexts = (
        ByteContext(2, 1),
        ByteContext(0, 6, frozenset(taps[:2]), 2),
        ByteContext(40, 0, frozenset(taps[2:])),
    )
    models = {
        at["o"]: Spelled(PLAIN, Mixed((ByteContext(1), ByteContext(0, 24)), match_order=6, restarts=False)),
        at["p"]: Spelled(PLAIN, Mixed(byte_contexts, count_limit=30, learning_rate=5)),
    }
    yield forced("105-mixed", rows, models)

    rows = [row(o=PLASMID + "NNnn" + PLASMID.lower(), p=scores(rng, 300).encode()), row(right="ACGTacgtRAC")]
    models = {at[path]: Spelled(PLAIN, Nucleotides(level)) for path, level in (("o", 2), ("p", 0), ("right", 0))}
    yield forced("106-nucleotides", rows, models)

    reads = [overlapping_read(rng) for _ in range(150)]
    reads += [reads[0], *(read[:-1] + "N" for read in reads[:9]), ""]
    yield forced("107-overlaps", [row(o=read) for read in reads], {at["o"]: Overlaps(Parameters(), EFFORTS["fast"])})
    yield forced(
        "108-nested", [row(tree=tree(3)) for _ in range(12)], {at["tree.branches"]: Nested(Plan(EFFORTS["fast"]))}
    )
    rows = [
        item for _ in range(60) for item in [row(**{key: rng.randrange(999) for key in "abcdef"})] * rng.randrange(1, 9)
    ]
    yield "109-templates", written(rows, row, "act"), json_of(rows)
    yield forced("110-not-nested", [row(tree=tree(3)) for _ in range(4)], {at["tree.branches"]: NotNested()})
    rows = [row(points=[{"x": min(n, 1)}] * (1 + n % 2), left=n) for n in range(9)]
    yield forced("111-link-carried-up", rows, {at["left"]: summed([operand(at["points.x"], views.LINK)])})


class NotNested(TextModel):
    """The nested model's other form, which the encoder uses for bytes that are not well-formed messages."""

    def write(self, sink: Sink, texts: Texts, sources: views.Sources) -> None:
        sink.number(Nested.id)
        sink.number(0)
        write_texts(sink, SPELLED, texts, sources)


def summed(operands: Sequence[int]) -> NumberModel:
    """Return a model whose every value depends on each of the operands."""
    terms = tuple((name, 2 * place + 1) for place, name in enumerate(operands[:8], len(operands)))
    return Residual(terms, summed(operands[8:])) if terms else PLAIN


def alignment_cases() -> Iterator[Case]:
    saved("a.sam", sam_text(random.Random(4)))
    yield compressed("200-alignments", "a.sam")
    yield compressed("201-with-reference", "a.sam -r reference.fa", "--profile max")
    yield compressed("202-several-chunks", "a.sam", "--profile fast --chunk-records 30")
    yield compressed("203-no-domain", "a.sam", "--option domain=off")
    yield compressed("204-variations", "a.sam --tier2 -r reference.fa")
    for name, source in (("205-derived-streams", "a.sam"), ("206-derived-variations", "a.sam --tier2 -r reference.fa")):
        records = messages_of(compress(f"{source} --codec none"))
        for number, record in enumerate(records):
            record.bin = number
        schema = Schema.of(type(records[0]))
        at = {path: items_id(field) for path, field in schema.layout.by_path.items()}
        chunk = chunk_of(records)
        specs = catalog_for(chunk.context.schema, chunk.catalog.domain).specs
        own = [stream for stream in range(33, 128) if stream in specs and specs[stream].table != CHUNK]
        link = operand(33, views.LINK)
        counts = [operand(stream, view) for stream in own if specs[stream].form == Form.COUNTS for view in (3, 4)]
        models: dict[int, Model] = {
            at["bin"]: summed([operand(stream, view) for stream in own for view in (0, 1, 2)] + counts),
            at["position"]: Delta(link, Adaptive((ModelContext(4),), link, centre=0)),
            at["mapping_quality"]: LinkedNumbers(link, PLAIN, summed([link])),
            at["cigar.kind"]: summed([link, operand(at["flag"], views.SWITCH)]),
            at["name"]: LinkedStrings(link, PLAIN, SPELLED),
            39: summed([operand(76, 0), operand(77, 0), operand(75, views.REMAINING)]),
            42: summed([operand(78, 0)]),
            **{strings: Spelled(summed([operand(lengths, 0)]), Zstd(0)) for strings, lengths in ((43, 80), (44, 82))},
        }
        yield forced(name, records, {stream: model for stream, model in models.items() if chunk.holds(stream)})

    places = (-(2**63), -(2**60), 1 - 2**60, -1, 2**39, 2**60 - 1, 2**60, 2**63 - 1)
    pair = next(record for record in messages_of(compress("a.sam --codec none")) if record.flag == 99)
    records = [deepcopy(pair) for _ in range(len(places) ** 2)]
    for number, (record, chosen) in enumerate(zip(records, product(places, places), strict=True)):
        record.position, record.mate.position = chosen
        record.flag, record.template_length = 3 | number % 7 << 4, number
    lengths = summed([operand(OUTER_LENGTH, views.VALUE), operand(FIVE_PRIME_LENGTH, views.VALUE)])
    yield forced("207-far-positions", records, {at["template_length"]: lengths})

    saved("long.sam", per_base_cases.sam_text(random.Random(7), CHROMOSOME))
    records = messages_of(compress("long.sam --codec none"))
    for number, record in enumerate(records):
        record.bin = number
    derived = summed([operand(stream, views.VALUE) for stream in (MD, DIFFERENCES, DIVERGENCE, METHYLATION)])
    yield forced("220-per-base-values", records, per_base_cases.models(at["qualities"]) | {at["bin"]: derived}, True)


def read_cases() -> Iterator[Case]:
    rng = random.Random(5)
    first, second = (saved(f"{side}.fq", fastq_text(rng, side)) for side in (1, 2))
    yield compressed("300-reads", first, "--codec orcom")
    yield compressed("301-pairs", f"{first} {second} --paired", "--codec orcom --profile max --chunk-records 70")
    yield compressed("302-reordered", first, "--codec orcom --reorder")
    yield compressed("303-binned", first, "--codec orcom --option method=paper")
    yield compressed("340-files-in-step", f"{first} {second} {first}", "--codec act --paired")
    awkward = "@caf\xe9 100%\r\nAC\r\ngt\r\n+caf\xe9 100%\r\nII\r\n!~\r\n@empty\r\n\r\n+\r\n\r\n\r\n"
    yield compressed("304-layouts", saved("awkward.fq", awkward), "--codec orcom")
    operands = [operand(stream, view) for ids in SIDES for stream in ids for view in (views.VALUE, views.SIZE)]
    models: dict[int, Model] = {ids.substitutes: summed([operand(ids.replaced, views.VALUE)]) for ids in SIDES}
    models[items_id(Schema.of(Read).layout.by_path["mate.qualities"])] = Spelled(summed(operands), Zstd(1))
    with patch("goby_codecs.orcom.encoder.PlanSchedule", return_value=PlanSchedule(Pipeline(1), "fast", False, models)):
        case = compressed("305-derived-streams", f"{first} {second} --paired", "--codec orcom")
    yield case


def placed_cases() -> Iterator[Case]:
    rng, text = random.Random(11), CHROMOSOME + PLASMID
    sample = mutated(rng, text, 0.02)

    def read(start: int) -> str:
        own = mutated(rng, sample[start : start + 70], 0.01)
        broken = [own[:35] + "TN" + own[35:], own[:30] + own[33:], own[:40] + other_strand(text[900:940])]
        return rng.choice([own] * 6 + broken + ["GATTACA" + own + "AGATCGGAAG", dna(rng, 30), own.lower(), ""])

    def fastq(name: str, reads: Sequence[str]) -> str:
        return saved(name, "".join(f"@sim:{n}\n{own}\n+\n{scores(rng, len(own))}\n" for n, own in enumerate(reads)))

    starts = [rng.randrange(1380, 1560) for _ in range(60)]
    pairs = [[read(start), other_strand(read(start + rng.randrange(99)))][:: rng.choice((1, -1))] for start in starts]
    pairs += [[text[:50], text[200:250]], [other_strand(text[-50:]), other_strand(text[:50])]]
    pairs += [[mutated(rng, text[:300] + text[302:700], 0.03), other_strand(text[900:1500]) + "Nacgt"]]
    both = " ".join(fastq(f"placed{side}.fq", [pair[side] for pair in pairs]) for side in (0, 1))
    yield compressed("320-placed-pairs", f"{both} --paired", "-r reference.fa")
    yield compressed("321-placed-reordered", "placed0.fq", "-r reference.fa --reorder --chunk-records 40")
    models: dict[int, Model] = {}
    for ids in placed.SIDES:
        models[ids.substitutes] = summed([operand(ids.replaced, views.VALUE)])
        models[ids.carried] = summed([operand(ids.shares, views.VALUE)])
    operands = [operand(stream, view) for ids in placed.SIDES for stream in ids for view in (views.VALUE, views.SIZE)]
    models[items_id(Schema.of(Read).layout.by_path["mate.qualities"])] = Spelled(summed(operands), Zstd(1))
    with patch(
        "goby_codecs.placed.encoder.PlanSchedule", return_value=PlanSchedule(Pipeline(1), "fast", False, models)
    ):
        case = compressed("322-placed-derived-streams", f"{both} --paired", "-r reference.fa")
    yield case


def long_read(rng: random.Random) -> str:
    """A stretch of either strand with every kind of edit, and sometimes with foreign bases or other letters."""
    start = rng.randrange(700)
    edited = (rng.choice(["", base * 2, dna(rng, 3)]) if rng.random() < 0.02 else base for base in CHROMOSOME[start:])
    bases = mutated(rng, "".join(edited)[:800], 0.02)
    bases = rng.choice([bases, other_strand(bases)])
    odd = [
        bases[:300] + dna(rng, 90) + other_strand(bases[300:]),
        bases[:99] + "NNr" + bases[99:].lower(),
        dna(rng, 70),
    ]
    return rng.choice([bases] * 6 + odd)


def long_read_cases() -> Iterator[Case]:
    rng = random.Random(18)
    reads = [long_read(rng) for _ in range(24)]
    text = "".join(f">{number}\n{bases}\n" for number, bases in enumerate([*reads, "MKVLWEQ" * 30]))
    yield compressed("330-long-reads", f"{saved('long.fa', text)} --kind reads", "--codec long --chunk-records 6")
    text = "".join(f"{n}\t4\t*\t0\t0\t*\t*\t0\t0\t{bases.upper()}\t*\n" for n, bases in enumerate(reads[:12]))
    yield compressed("331-long-unaligned", saved("long.sam", "@HD\tVN:1.6\n" + text), "--codec long")


def genome_cases() -> Iterator[Case]:
    rng = random.Random(6)
    strains = [saved(f"strain{number}.fa", strain(rng)) for number in range(3)]
    repeats = CHROMOSOME[:400] + "A" * 300 + mutated(rng, CHROMOSOME[:200] + CHROMOSOME[203:400], 0.04)
    alone = saved("repeats.fa", fasta(repeats=repeats + other_strand(CHROMOSOME[:400]) + "AC" * 150))
    against = f"{strains[0]} -r reference.fa"
    yield compressed("400-packed", strains[0], "--codec geco --option level=0")
    yield compressed("401-averaged", against, "--codec geco --option level=1")
    yield compressed("402-copies", alone, "--codec geco --option level=2")
    yield compressed("403-geco-with-reference", against, "--codec geco --option level=3")
    yield compressed("404-averaged-copies", alone, "--codec geco --option mixer=average --option copies=1")
    yield compressed("405-hirgc", against, "--codec hirgc")
    yield compressed("406-base-chunks", " ".join(strains), "--codec factor")
    yield compressed("407-geco-on-base-chunks", " ".join(strains[:2]), "--codec geco")
    protein = fasta(protein="".join(rng.choices("DEFHIKLMPQRSVWY", k=300)))
    yield compressed("408-not-dna", saved("protein.fa", protein), "--codec geco")
    masked = "".join(CHROMOSOME[at : at + 50].lower() + CHROMOSOME[at + 50 : at + 90] for at in range(0, 900, 90))
    gapped = fasta(a=masked[:500] + "NNRN" + masked[504:] + "n" * 9000 + other_strand(CHROMOSOME[:300]), b=masked[100:])
    family = "".join(rng.choices("DEFHIKLMPQRSVWY", k=200))
    proteins = saved("proteins.fa", fasta(p=family, q=family[:90] + "W" + family[95:], r=family[20:]))
    together = " ".join([saved("masked.fa", fasta(m=masked)), *strains, alone, saved("gapped.fa", gapped)])
    yield compressed("410-scripts", together, "--codec factor")
    yield compressed("411-scripts-on-a-reference", f"{together} -r reference.fa", "--codec factor")
    yield compressed("412-scripts-of-letters", proteins, "--codec factor")
    yield compressed("413-modelled-literals", together, "--codec factor --option level=2")
    for name, inputs, coding in (
        ("414-scripts-on-scripts", together, "--codec factor"),
        ("415-scripts-on-another-domain", strains[0], "--codec geco"),
    ):
        Path("grown.goby").write_bytes(compress(f"{inputs} {coding}"))
        for number in range(2):
            assert execute(["append", "grown.goby", saved(f"late{number}.fa", strain(rng) + gapped)]) == 0
        grown = Path("grown.goby").read_bytes()
        yield name, grown, json_of(messages_of(grown))


VALID_CASES = (
    container_cases,
    any_schema_cases,
    alignment_cases,
    read_cases,
    long_read_cases,
    placed_cases,
    genome_cases,
)


# Invalid files.


def flipped(data: bytes, at: int) -> bytes:
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def invalid_cases() -> Iterator[tuple[str, bytes]]:
    messages = notes()
    good = written(messages, type(messages[0]), "none")
    header, records = chunks_of(good)

    def reframed(**changes: Any) -> bytes:
        return good.replace(records.header(), records._replace(**changes).header())

    def with_header(change: Callable[[Header], object], chunk: Chunk = records) -> bytes:
        change(message := unpack_metadata(header.payload, Header))
        return built([header._replace(payload=pack_metadata(message)), chunk])

    def streams(*payload: int) -> bytes:
        """Two records. As a step between ids, 0x80 0x02 leads to the counts of the first column."""
        return built([header_chunk(Schema.of(type(messages[0]))), Chunk(Kind.RECORDS, bytes(payload), ActCodec.id, 2)])

    def items(*recipe: int) -> bytes:
        """Both records have the first field, and this is the recipe of its items."""
        return streams(0, 0x80, 2, 2, 0, 2, 2, len(recipe), *recipe)

    later = struct.pack("<8sIQ", framing.MAGIC, 2, 0)
    yield "001-magic", flipped(good, 1)
    yield "002-preamble-checksum", flipped(good, 20)
    yield "003-version", later + struct.pack("<I", xxhash.xxh32_intdigest(later)) + good[framing.PREAMBLE_SIZE :]
    yield "004-complete.cut", good[:-20]
    yield "005-complete.added", good + b"\n"
    yield "006-delimiter", flipped(good, records.offset)
    yield "007-chunk-checksum", flipped(good, records.offset + 46)
    yield "008-payload-checksum", flipped(good, records.offset + records.size - 1)
    yield "009-chunk-offset", reframed(offset=7)
    yield "010-record-numbers", reframed(first_record=1)
    yield "011-chunk-kind", built([header, Chunk(6, b""), records])
    yield "012-first-header", built([Chunk(Kind.SHARED, b"\0"), header, records])
    yield "013-needs", built([header, records._replace(needs=(1,))])

    def misstate(writer: ContainerWriter) -> None:
        writer.index.entries[1] = writer.index.entries[1]._replace(id=1)

    yield "014-index", built([header, Chunk(Kind.SHARED, b"\0"), records], misstate)
    yield "015-end-marker", good[: -framing.END_SIZE] + framing.end_marker(records.offset)
    yield "016-compression", built([header._replace(payload=header.payload + b"\0"), records])
    yield "017-metadata", built([header._replace(payload=zstandard.compress(b"\x0a\x7f")), records])
    yield "018-schema", with_header(lambda message: setattr(message, "message", "Absent"))
    yield "019-feature", with_header(lambda message: message.required_features.append("from-the-future"))
    yield "020-codec-named", with_header(lambda message: message.ClearField("codecs"))
    unknown = records._replace(codec=65535)
    yield "021-codec-known", with_header(lambda message: message.codecs.add(id=65535, name="absent"), unknown)
    yield "022-reference", with_header(lambda message: message.references.add(name="chr1", length=4, md5=bytes(16)))
    yield "023-records.count", built([header, records._replace(records=6)])
    yield "024-records.malformed", built([header, records._replace(records=1, payload=b"\x0a\x01\x08")])
    yield "025-range.records", built([header, records._replace(records=2**22 + 1)])
    yield "026-range.depth", items(*[Residual.id, 0] * 49, 0, 2)
    yield "027-recipe-length.cut", items(0)
    yield "028-recipe-length.added", items(0, 2, 0)
    yield "029-domain.unknown", streams(99)
    yield "030-domain.unsuited", streams(1)
    yield "031-stream.unknown", streams(0, 66, 2, 0, 2)
    yield "032-stream.twice", streams(0, 0x80, 2, 2, 0, 2, 0, 2, 0, 2)
    yield "033-model.unknown", items(99)
    yield "034-model.kind", items(Spelled.id, 0, 0)
    yield "035-operand", items(Delta.id, 0x80, 8, 0, 0, 2)
    yield "036-stream-order", items(Residual.id, 1, 0x88, 8, 2, 0, 2)
    yield "037-coded-data", items(MinimalBinary.id, 0, 2, 1, 2, 1, 0)
    yield "038-structure", streams(0, 0x80, 2, 2, 0, 4)
    reads = chunks_of(compress(saved("one.fq", "@read\nACGT\n+\nIIII\n") + " --codec none"))
    yield "039-source-digest", built(reads, lambda writer: writer.index.source_digests.append(bytes(16)))
    table = [0, 1, 6 * 8]  # A precision, and one tap of kind 0 with an operand.
    yield "040-model.tap", items(Buckets.id, 0, 2, 7, Tabled.id, 0, len(table), *table)

    def altered(changed: set[int], added: int, bases: str) -> list[Chunk]:
        put = ChunkStreams.put
        with patch.object(
            ChunkStreams,
            "put",
            lambda chunk, own, values: put(chunk, own, values + added if own in changed else values),
        ):
            return chunks_of(compress(saved("altered.fa", fasta(altered=bases)) + " --codec hirgc -r reference.fa"))

    yield "041-range.substitute", built(altered({SUBSTITUTES}, 4, mutated(random.Random(7), CHROMOSOME, 0.01)))
    header, *rest = altered({NEW_PLACES, SHIFTS}, 100, PLASMID)
    (message := unpack_metadata(header.payload, Header)).references.append(message.references[0])
    message.references[1].index = 1
    yield "042-structure.margin", built([header._replace(payload=pack_metadata(message)), *rest])

    last = chunks_of(compress(saved("last.fq", f"@sim\n{PLASMID[-40:]}\n+\n{'I' * 40}\n") + " -r reference.fa"))
    del (message := unpack_metadata(last[0].payload, Header)).references[:]
    yield "070-structure.outside-reference", built([last[0]._replace(payload=pack_metadata(message)), *last[1:]])

    schema = Schema.of(goby_py.Alignment)

    def only_stream(domain: int, stream: int) -> bytes:
        """Two alignments, and -1 for each."""
        write_numbers(recipe := Sink(), MinimalBinary(), np.full(2, -1))
        payload = join_streams(catalog_for(schema, domain), {stream: recipe})
        return built([header_chunk(schema), Chunk(Kind.RECORDS, bytes(payload.data), ActCodec.id, 2)])

    bases, cigar = (counts_id(schema.layout.by_path[path]) for path in ("bases", "cigar"))
    yield "043-range.bases", only_stream(ALIGNMENTS, bases)
    yield "044-range.message", only_stream(NO_DOMAIN, cigar)
    yield "045-stream.template", only_stream(ALIGNMENTS, template_id(schema.layout.by_path["cigar"]))

    def misdigested(writer: ContainerWriter) -> None:
        writer.index.chunk_digests[writer.index.record_entries[0].offset] = 1

    yield "046-chunk-digest.wire", built([*chunks_of(good)], misdigested)
    yield "047-chunk-digest.columns", built(chunks_of(written(messages, type(messages[0]), "act")), misdigested)


def keep(path: Path, data: bytes) -> bool:
    """Write a file unless it exists. Return whether it was written."""
    if path.exists():
        return False
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data)
    print(path.relative_to(HERE))
    return True


def main() -> None:
    keep(HERE / "reference.fa", fasta(chr1=CHROMOSOME, plasmid=PLASMID).encode())
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        shutil.copy(HERE / "reference.fa", folder)
        for cases in VALID_CASES:
            for name, archive, expected in cases():
                assert json_of(messages_of(archive)) == expected, name
                if keep(HERE / "valid" / f"{name}.goby", archive):
                    keep(HERE / "valid" / f"{name}.jsonl", expected)
        for name, archive in invalid_cases():
            keep(HERE / "invalid" / f"{name}.goby", archive)
        os.chdir(HERE)


if __name__ == "__main__":
    main()
