"""Gets Debian packages through apt, and reads them on any system."""

import io
import lzma
import shutil
import subprocess
import tarfile
import zlib
from collections.abc import Collection
from pathlib import Path

import zstandard

from testdata.manifest import Package, Unavailable

_AR_MAGIC = b"!<arch>\n"
_AR_HEADER_SIZE = 60


def pattern(package: Package) -> str:
    """Any version will do if its files have the right checksums, and a system's apt often offers only one."""
    return f"{package.package}_*.deb"


def download(package: Package, folder: Path) -> Path:
    if not shutil.which("apt-get"):
        raise Unavailable(f"there is no apt-get: give Debian's {package.package} {package.version} with --from")
    # apt writes under the final name, and resumes what it finds there.
    partial = folder / "partial"
    partial.mkdir(parents=True, exist_ok=True)
    for wanted in (f"{package.package}={package.version}", package.package):
        result = subprocess.run(["apt-get", "download", wanted], cwd=partial, capture_output=True, text=True)
        if result.returncode == 0 and (found := list(partial.glob(pattern(package)))):
            newest = max(found, key=lambda path: path.stat().st_ctime_ns)
            return newest.replace(folder / newest.name)
    errors = [line for line in result.stderr.splitlines() if line.startswith("E: ")] or ["it gave no file"]
    raise Unavailable(f"apt-get download {package.package} failed (are its lists up to date?): {errors[0]}")


def extract(deb: Path, paths: Collection[str]) -> dict[str, bytes]:
    """Return those of the files that the package holds."""
    found = {}
    try:
        with tarfile.open(fileobj=_data_tar(deb), mode="r|*") as tar:
            for member in tar:
                path = member.name.removeprefix("./")
                if path in paths and member.isfile() and (file := tar.extractfile(member)):
                    found[path] = file.read()
    except (tarfile.TarError, EOFError, ValueError, lzma.LZMAError, zlib.error, zstandard.ZstdError) as error:
        raise Unavailable(f"{deb} is damaged: {error}") from None
    return found


def _data_tar(deb: Path) -> io.BytesIO:
    with deb.open("rb") as file:
        if file.read(len(_AR_MAGIC)) != _AR_MAGIC:
            raise Unavailable(f"{deb} is not a Debian package")
        while header := file.read(_AR_HEADER_SIZE):
            name, size = header[:16].rstrip(b" /"), int(header[48:58])
            data = file.read(size)
            if len(data) < size:
                break
            if name == b"data.tar.zst":
                return io.BytesIO(zstandard.ZstdDecompressor().decompressobj().decompress(data))
            if name.startswith(b"data.tar"):
                return io.BytesIO(data)
            file.read(size % 2)
    raise Unavailable(f"{deb} is cut short")
