"""Reads the stretches that a BED file lists."""

import logging
from array import array
from collections.abc import Mapping

import numpy as np

from goby_py.errors import InputError, located
from goby_py.io.compression import decompressed, read_blocks
from goby_py.io.encodings import whole_lines
from goby_py.kernels.arrays import Int64s
from goby_tools.formats.input import open_source

_MOST_DIGITS = 18


def read_bed(path: str, indices: Mapping[str, int]) -> Int64s:
    """Return rows of a reference index, a start and an end. Lines on sequences outside `indices` are passed over.

    As in samtools, a line of two columns is one position, counted from one.
    """
    numbers, unknown = array("q"), None
    with open_source(path) as file, located(path):
        lines = b"".join(whole_lines(decompressed(read_blocks(file)))).decode(errors="replace").split("\n")
        for number, line in enumerate(lines, 1):
            name, *places = line.split(None, 3)[:3] or ["#"]
            if name.startswith("#") or (name in ("track", "browser") and name not in indices):
                continue
            values = [int(place) for place in places if place.isdecimal() and len(place) <= _MOST_DIGITS]
            if len(places) == len(values) == 1:
                values.insert(0, values[0] - 1)
            if len(values) != 2 or not 0 <= values[0] <= values[1]:
                found = line.strip()[:60]
                raise InputError(f"line {number}: expected a name, a start and an end not before it, found {found!r}")
            if name in indices:
                numbers.extend((indices[name], *values))
            else:
                unknown = unknown or name
    if unknown and not numbers:
        logging.getLogger("goby_py").warning("%s: the archive has none of its sequences, such as %r", path, unknown)
    return np.array(numbers, np.int64).reshape(-1, 3)
