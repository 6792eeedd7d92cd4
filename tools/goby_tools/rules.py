"""Names the rule of spec/rules.md that an archive breaks, going by what the decoder said of it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from goby_py.errors import GobyError, UsageError

# By rule: how its causes start. The first rule that matches is named, so the broad ones come last.
CAUSES = {
    "magic": r"not a \.goby archive",
    "preamble-checksum": r"the preamble fails",
    "version": r"the archive is in format",
    "complete": r"the file is cut short|the end marker is missing|expected the file to end",
    "delimiter": r"expected a chunk delimiter",
    "chunk-checksum": r"the chunk header fails",
    "payload-checksum": r"the chunk payload fails",
    "chunk-offset": r"it was written at byte",
    "record-numbers": r"expected record \d+ next",
    "chunk-kind": r"chunks of kind \d+ are unknown",
    "first-header": r"the first chunk is not a header",
    "needs": r"a chunk that it needs is missing",
    "index": r"the lists in the index|the index (does not list|differs)|it differs from its entry",
    "end-marker": r"the end marker does not point",
    "compression": r"the (gzip|bzip2|zstd) data",
    "metadata": r"the (header|index) is not a protobuf message",
    "schema": r"the schema (has no message|is invalid)",
    "feature": r"the archive needs features",
    "codec-named": r"the header does not name codec",
    "codec-known": r"codec .* is not installed",
    "reference": r"a reference is needed|.* is the wrong reference",
    "range": r"expected .* between 0 and|the reference is too large",
    "recipe-length": r"the recipe is cut short|\d+ bytes follow the end of the recipe",
    "domain": r"domain \d+ is unknown",
    "stream": r"the recipe names stream|stream -?\d+ is stored twice",
    "model": (
        r"the recipe names model|a setting of the|the code lengths do not|a rANS table is empty"
        r"|a column that holds no messages"
    ),
    "operand": r"the recipe names an unknown operand|expected (a link|numbers|strings|counts)\b|a link in stream",
    "stream-order": r"stream \d+ is predicted from itself",
    "coded-data": (
        r"minimal binary codes|the rANS data|the low bits|expected (\d+ bytes|runs of)|a pattern has"
        r"|the overlaps of the reads"
    ),
    "structure": (
        r"(singular )?field \S+ (is stored without|has several)|columns that belong together|a string lies outside"
        r"|a substitution lies|the spelled bases|a record has a read length|a CIGAR operation has no"
        r"|a layout of tags|a tag has an unknown type|the variations differ|expected a window"
        r"|a (read|match) lies outside|the reads differ|the bases and the other letters|a chunk that it needs holds"
    ),
    "source-digest": r".*not match the digest",
    "records": (
        r"the serialized records are malformed|expected \d+ records|record \d+ of the chunk has malformed"
        r"|record \d+: (Error parsing|its layout does not fit)|a segment is of sample|the records cannot be written"
    ),
}


def rule_of(message: str) -> str | None:
    """A message is the file and the place, each followed by a colon, and then the cause."""
    return next((rule for rule, cause in CAUSES.items() if re.search(f": (?:{cause})", message)), None)


@contextmanager
def naming_rule() -> Iterator[None]:
    """Add the broken rule to the message of an error that passes through."""
    try:
        yield
    except GobyError as error:
        if not isinstance(error, UsageError) and (rule := rule_of(str(error))):
            error.args = (f"{error} [rule {rule}]",)
        raise
