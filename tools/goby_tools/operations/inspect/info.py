"""info and codecs. They read no records and load no kernel."""

from typing import Any

from goby_py.container.framing import FORMAT_VERSION, Kind
from goby_py.engine.decoding import BatchReader
from goby_py.engine.header import ParsedHeader
from goby_py.errors import located
from goby_py.sequences.samples import sample_name

_REFERENCES_SHOWN = 3


def summarize(reader: BatchReader) -> dict[str, Any]:
    container = reader.container
    with located(reader.name):
        if container.index is None:
            chunks = [chunk for chunk in container.scan() if chunk.kind == Kind.HEADER]
        else:
            chunks = [container.read(entry) for entry in container.index.entries if entry.kind == Kind.HEADER]
        headers = [
            reader.header if chunk == container.header else ParsedHeader.parse(chunk, reader.reference)
            for chunk in chunks
        ]
    index, last = container.index, headers[-1]
    assert index is not None and container.length is not None
    sizes, link = index.field_sizes.copy(), last.message.reads
    sizes["(header)"] = sum(len(chunk.payload) for chunk in chunks)
    sizes["(framing and index)"] = container.length - sizes.total()
    return {
        "format_version": FORMAT_VERSION,
        "kind": last.kind.name,
        "message": last.schema.name,
        "source_format": last.message.source.format or None,
        "source_digests": [digest.hex() for digest in index.source_digests],
        "files": [
            {"name": original.name.decode(errors="backslashreplace"), "md5": original.md5.hex() or None}
            for original in index.originals
        ],
        "files_in_step": sum(bool(file.side) for file in last.message.source.files),
        "dropped": list(last.message.dropped),
        "reads": {"name": link.name, "digest": link.digest.hex()} if link.digest else None,
        "paired": last.message.source.paired,
        # A collection has coverage too, but it is by sample and implies no order.
        "sorted": index.coverage is not None and not index.in_blocks and not last.kind.has_samples,
        "samples": [sample_name(file.name) for file in last.kind.samples(last.message)],
        "records": index.records,
        "chunks": len(index.record_entries),
        "codecs": list(dict.fromkeys(codec.name for header in headers for codec in header.message.codecs)),
        "features": list(last.message.required_features),
        "references": [
            {"name": sequence.name, "length": sequence.length, "md5": sequence.md5.hex()}
            for sequence in last.message.references
        ],
        "bytes": container.length,
        "fields": {name: size for name, size in sizes.most_common() if size},
    }


def format_summary(summary: dict[str, Any]) -> str:
    references = [f"{item['name']} (MD5 {item['md5']})" for item in summary["references"]]
    if len(references) > _REFERENCES_SHOWN:
        references[_REFERENCES_SHOWN:] = [f"and {len(references) - _REFERENCES_SHOWN:,} more"]
    files = [
        (file["name"] if file["name"].isprintable() else ascii(file["name"]))
        + f" (MD5 {file['md5']})" * bool(file["md5"])
        for file in summary["files"]
    ]
    facts = {
        "kind": f"{summary['kind']} ({summary['message']})",
        "source": summary["source_format"] or "written by a program",
        **({"files": ", ".join(files)} if files else {}),
        "records": f"{summary['records']:,}"
        + (f" of {in_step} reads each" if (in_step := summary["files_in_step"]) else " pairs" * summary["paired"])
        + ", sorted by position" * summary["sorted"],
        **({"samples": ", ".join(summary["samples"])} if summary["samples"] else {}),
        "dropped": ", ".join(summary["dropped"]) or "nothing",
        **({"reads in": "{name} (digest {digest})".format(**summary["reads"])} if summary["reads"] else {}),
        "chunks": f"{summary['chunks']:,}",
        "codecs": ", ".join(summary["codecs"]),
        **({"features": ", ".join(summary["features"])} if summary["features"] else {}),
        "reference": ", ".join(references) or "none needed",
        "bytes": f"{summary['bytes']:,}",
    }
    width = max(map(len, summary["fields"]))
    lines = [f"{name:<10} {value}" for name, value in facts.items()]
    lines += ["", f"{'field':<{width}} {'bytes':>15} {'share':>7} {'bits/record':>12}"]
    for name, size in summary["fields"].items():
        each = f"{8 * size / summary['records']:.2f}" if summary["records"] else "-"
        lines.append(f"{name:<{width}} {size:>15,} {size / summary['bytes']:>7.1%} {each:>12}")
    return "\n".join(lines)


def list_codecs() -> str:
    from goby_py.plugins.registry import registrations

    lines = []
    for registration in registrations():
        codec = registration.load()
        summary = (codec.__doc__ or "").strip().partition("\n")[0]
        lines.append(f"{codec.name:<8} id {codec.id:<6} {summary} [{registration.origin}]")
        lines += [f"{'':<18} --option {key}={item.describe()}: {item.help}" for key, item in codec.options.items()]
    return "\n".join(lines)
