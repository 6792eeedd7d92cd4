"""Stream ids, and the forms that a stream can have. The ids are part of the format.

Every stream has one value per row of its table. A stream of counts defines a table of its own, with
that many rows for each of its rows, so the tables form a tree. A table goes by the id of its counts.
"""

import enum

from goby_py.descriptors.layout import Field

CHUNK = -1
"""The root table, which has one row."""
RECORDS = 0
"""The count of records, and so the table of records."""
# 1 to 31 are `sources.LOCAL_IDS`.
RECORD_TEMPLATE = 32
# 33 to 127 belong to the chunk's domain, and are listed in its `streams.py`.
FIRST_FIELD_ID = 128
_IDS_PER_FIELD = 3


class Form(enum.Enum):
    NUMBERS = enum.auto()
    FLOAT32 = enum.auto()
    FLOAT64 = enum.auto()
    STRINGS = enum.auto()
    COUNTS = enum.auto()
    PRESENCE = enum.auto()
    """Counts that are normally zero or one."""
    LINKS = enum.auto()
    """Distances back to a related row."""
    SWITCH = enum.auto()
    """Flags for the rows that are on the reverse strand."""
    TEMPLATE = enum.auto()
    """Links to the row before, where a set of the table's columns repeats."""


def counts_id(field: Field) -> int:
    return FIRST_FIELD_ID + _IDS_PER_FIELD * field.index


def items_id(field: Field) -> int:
    return counts_id(field) + 1


def template_id(field: Field) -> int:
    return counts_id(field) + 2
