"""Compile the schemas in this folder into goby_py/schemas. With --check, fail if those are stale.

protoc's own Python output registers in protobuf's global pool, where it would clash with a user's
extended copy of a schema. So each module written here holds the descriptor and loads it privately.
A schema in a sub-folder has the folder in its module's name: legacy/reads.proto gives legacy_reads_pb2.
"""

import sys
import tempfile
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from grpc_tools import protoc

HERE = Path(__file__).resolve().parent
TARGET = HERE.parent / "goby_py" / "schemas"
BYTES_PER_LINE = 48
MODULE = """\
# Written by proto/generate.py from proto/{source}. Do not edit.
from goby_py.schemas import load_messages

globals().update(load_messages(
{literal}
))
"""


def generate(source: Path) -> dict[str, str]:
    """Return the text of the module and of its stub, by file name."""
    relative = source.relative_to(HERE)
    stem = "_".join(relative.with_suffix("").parts)
    with tempfile.TemporaryDirectory() as folder:
        compiled = Path(folder, "descriptors")
        if protoc.main(["protoc", f"-I{HERE}", f"-o{compiled}", f"--pyi_out={folder}", relative.as_posix()]):
            sys.exit(f"{source} does not compile")
        data = FileDescriptorSet.FromString(compiled.read_bytes()).file[0].SerializeToString()
        stub = Path(folder, relative.parent, f"{source.stem}_pb2.pyi").read_text()
    lines = (f"    {data[at : at + BYTES_PER_LINE]!r}" for at in range(0, len(data), BYTES_PER_LINE))
    module = MODULE.format(source=relative.as_posix(), literal="\n".join(lines))
    return {f"{stem}_pb2.py": module, f"{stem}_pb2.pyi": stub}


def main() -> None:
    for source in sorted(HERE.rglob("*.proto")):
        for name, text in generate(source).items():
            path = TARGET / name
            if "--check" not in sys.argv:
                path.write_text(text)
            elif not path.exists() or path.read_text() != text:
                sys.exit(f"goby_py/schemas/{name} is stale: run python proto/generate.py")


if __name__ == "__main__":
    main()
