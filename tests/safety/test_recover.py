import re
from pathlib import Path

import pytest
from google.protobuf.wrappers_pb2 import BytesValue

from goby_py import limits
from goby_py.container.framing import DELIMITER, PREAMBLE_SIZE, RECORD_KINDS
from goby_py.container.writer import ContainerWriter
from goby_py.engine.decoding import BatchReader
from goby_py.io.opening import open_storage
from goby_py.parallel.pipeline import Pipeline
from goby_py.sequences.reference import Reference
from support import samples
from support.archives import chunks_of, read, wire, write
from support.sequences import save

NAMES = ["zstd", "act-default", "act-reference-max", "orcom-default", "factor-default", "act-records-default"]


def records(data):
    return wire(read(data, reference="ref.fa"))


def recovered(gobypy, data, *flags):
    report = gobypy("recover", save("bad.goby", bytes(data)), "-fo", "out.goby", *flags).text
    gobypy("verify", "out.goby", "-r", "ref.fa")
    return report, records(Path("out.goby").read_bytes())


@pytest.fixture(autouse=True)
def inputs(gobypy):
    samples.write_inputs(200)


@pytest.mark.parametrize("name", NAMES)
def test_one_damaged_chunk_costs_only_what_depends_on_it(gobypy, name):
    data = samples.archive(name, "--chunk-records", 1 if name.startswith("factor") else 40)
    whole, chunks = records(data), chunks_of(data)
    for number, victim in enumerate(chunks[1:]):
        damaged = bytearray(data)
        damaged[victim.offset + (victim.size - 1 if number % 2 else 20)] ^= 0x10
        gone, lost = {victim.id}, set()
        for chunk in chunks:
            if chunk is victim or gone & set(chunk.needs):
                gone.add(chunk.id)
                lost.update(range(chunk.first_record, chunk.first_record + chunk.records))
        report, kept = recovered(gobypy, damaged)
        assert kept == [record for at, record in enumerate(whole) if at not in lost]
        stretches = re.findall(r"lost records (\d+) to (\d+)", report)
        assert {at for first, last in stretches for at in range(int(first) - 1, int(last))} == lost


def test_a_cut_archive(gobypy):
    data = samples.archive("act-default", "--chunk-records", 40)
    third = [chunk for chunk in chunks_of(data) if chunk.kind in RECORD_KINDS][2]
    report, kept = recovered(gobypy, data[: third.offset + 70])
    assert kept == records(data)[:80] and "lost any records after 80" in report
    assert "sorted by position" in gobypy("info", "out.goby").text
    report, kept = recovered(gobypy, data[:-3])
    assert kept == records(data) and "lost no records" in report


@pytest.mark.parametrize("change", [b"", b"x" * 99])
def test_bytes_lost_or_added(gobypy, change):
    data = samples.archive("zstd", "--chunk-records", 40)
    at = chunks_of(data)[2].offset + 100
    report, kept = recovered(gobypy, data[:at] + change + data[at + 30 :])
    assert kept == records(data)[:40] + records(data)[80:] and "lost records 41 to 80" in report


@pytest.mark.parametrize("hit", [0, 20, 60], ids=["delimiter", "chunk header", "payload"])
@pytest.mark.parametrize("victim", [1, 2])
def test_an_archive_within_an_archive(gobypy, hit, victim):
    inner = write([BytesValue(value=b"inner" * 50)] * 30, codec="none", chunk_records=1)
    values = [BytesValue(value=value) for value in (b"first", b"second" + inner, DELIMITER * 9, inner, b"last")]
    data = bytearray(write(values, codec="none", chunk_records=1))
    data[chunks_of(bytes(data))[victim + 1].offset + hit] ^= 1
    assert recovered(gobypy, data)[1] == wire(values[:victim] + values[victim + 1 :])


@pytest.mark.parametrize("at", [3, PREAMBLE_SIZE + 2, PREAMBLE_SIZE + 20, 150])
def test_a_header_with_one_wrong_byte_is_mended(gobypy, at):
    data = bytearray(samples.archive("act-records-default"))
    whole = records(bytes(data))
    data[at] ^= 0x5A
    report, kept = recovered(gobypy, data)
    assert kept == whole and "lost no records" in report and "header" not in report


@pytest.mark.parametrize("name", [*NAMES[:-1], "hirgc", "act-tier2"])
def test_a_lost_header_of_our_own_schemas(gobypy, name):
    data = samples.archive(name, "--chunk-records", 40)
    flags = {"act-reference-max": ["-r", samples.SAMPLE_REFERENCE], "hirgc": ["-r", "ref.fa"]}.get(name, [])
    end = chunks_of(data)[1].offset
    report, kept = recovered(gobypy, bytes(end) + data[end:], *flags)
    assert kept == records(data) and "lost the header" in report
    assert gobypy("view", "out.goby", *flags).out


def test_what_cannot_be_recovered_says_why(gobypy):
    data = samples.archive("act-reference-default")
    assert (
        "give --reference" in gobypy("recover", save("bad", bytes(300) + data[300:]), "-o", "out.goby", fails=True).err
    )
    assert "no header is intact" in gobypy("recover", "in.sam", "-o", "out.goby", fails=True).err
    assert "also an input" in gobypy("recover", save("bad", data), "-fo", "bad", fails=True).err


def test_offsets_and_counts_past_32_bits(gobypy):
    """The gap is a hole in a sparse file, as if a superseded index lay there. The counts are of empty chunks."""
    data = write([BytesValue(value=b"far")], codec="none")
    header, last = chunks_of(data)
    with open("far.goby", "wb") as file:
        writer = ContainerWriter(file)
        writer.add(header)
        for _ in range(2**32 // limits.CHUNK_RECORDS + 1):
            writer.add(last._replace(payload=b"", records=limits.CHUNK_RECORDS))
        writer.length = file.seek(2**32 + 5)
        writer.add(last)
        writer.finish()
    with BatchReader(open_storage("far.goby"), Reference(), Pipeline(1)) as reader:
        entry = reader.index.record_entries[-1]
        assert entry.offset > 2**32 and entry.first_record > 2**32
        assert [record.value for record in reader.loader_at(entry)().messages()] == [b"far"]
