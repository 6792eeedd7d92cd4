"""Has the original Goby write alignment files in many ways."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

JAR = Path("/usr/share/java/goby.jar")
KEPT = {"n": "read-names", "t": "all-tags", "q": "all-mapped-qualities", "c": "soft-clips"}


class Way(NamedTuple):
    codec: str = "gzip"
    kept: str = ""
    """Letters of KEPT."""
    templates: bool = True
    domain: bool = True
    model: str = "order_zero"
    permuted: bool = False

    @property
    def plain(self):
        return Way(kept=self.kept)

    def __str__(self):
        switches = "T" * self.templates + "D" * self.domain + "P" * self.permuted
        return f"{self.codec}-{self.kept}-{switches}-{self.model}"


def base(folder, source, way):
    return Path(folder) / f"{source.name.partition('.')[0]}-{way}"


def write(folder, jobs):
    """A job is a SAM or BAM file, a way, and the entries in a chunk. What the folder already has is not made again."""
    if not JAR.exists():
        pytest.skip("needs Debian's goby-java")
    lines = []
    for source, way, chunk_size in dict.fromkeys(jobs):
        options = {
            "MessageChunksWriter:codec": way.codec,
            "MessageChunksWriter:chunk-size": chunk_size,
            "MessageChunksWriter:template-compression": way.templates,
            "AlignmentCollectionHandler:enable-domain-optimizations": way.domain,
            "AlignmentCollectionHandler:symbol-modeling": way.model,
            "AlignmentWriterImpl:permutate-query-indices": way.permuted,
        }
        output = base(folder, source, way)
        settings = " ".join(f"{name}={str(value).lower()}" for name, value in options.items())
        words = [done := output.with_suffix(".done"), settings, "--mode", "sam-to-compact", "-i", source, "-o", output]
        words += ["--sorted", *(f"--preserve-{KEPT[letter]}" for letter in way.kept)]
        if not done.exists():
            lines.append("\t".join(map(str, words)) + "\n")
    if lines:
        (listed := base(folder, source, "jobs")).write_text("".join(lines))
        driver = Path(__file__).with_name("ManyConversions.java")
        quick = ["-XX:TieredStopAtLevel=1"] * (chunk_size < 10_000)
        command = ["java", "-Xmx2g", "-XX:+UseSerialGC", *quick, "-cp", JAR, driver, listed]
        result = subprocess.run(command, capture_output=True, text=True, timeout=300 * len(lines))
        assert result.returncode == 0, result.stderr[-2000:]
