"""The arguments that several commands share."""

from typing import Annotated, Literal

from typer import Argument, Option

Archive = Annotated[str, Argument(metavar="IN.goby", help="An archive, or - for standard input.")]
Inputs = Annotated[list[str], Argument(metavar="INPUT...", help="Files, or - for standard input.")]
Output = Annotated[str, Option("--output", "-o", metavar="FILE", help="The file to write, or - for standard output.")]
Force = Annotated[bool, Option("--force", "-f", help="Overwrite the output if it exists.")]
Threads = Annotated[int | None, Option("--threads", "-t", min=1, metavar="N", help="Default: the usable cores.")]
References = Annotated[
    list[str] | None, Option("--reference", "-r", metavar="FILE", help="The reference, as FASTA. Repeatable.")
]

Profile = Annotated[Literal["fast", "default", "max"], Option(help="The balance of speed and size.")]
Codec = Annotated[str | None, Option(metavar="NAME", help="One of those that `gobypy codecs` lists.")]
CodecOptions = Annotated[
    list[str] | None, Option("--option", metavar="KEY=VALUE", help="A codec's option. Repeatable.")
]
ChunkRecords = Annotated[int | None, Option(min=1, metavar="N", help="The records in each chunk.")]

InputFormat = Annotated[
    Literal["bam", "sam", "cram", "json", "protobuf"] | None,
    Option("--format", help="The input's format. Default: found from its content."),
]
OutputFormat = Annotated[
    Literal["bam", "sam", "cram", "json", "protobuf"] | None, Option("--format", help="The format to write.")
]
Schema = Annotated[
    str | None, Option(metavar="FILE.proto", help="The schema of JSON lines or length-delimited protobuf.")
]
Message = Annotated[str | None, Option(metavar="NAME", help="The schema's message, if it has several.")]
ProtoPath = Annotated[list[str] | None, Option(metavar="DIR", help="Where the schema's imports are. Repeatable.")]
