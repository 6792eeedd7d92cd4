"""Picks the codec that suits a profile and the data."""

from goby_py.descriptors.schema import Schema
from goby_py.plugins.registry import registrations
from goby_tools.kinds import kind_of
from goby_tools.kinds.base import Preview
from goby_tools.settings import Coding


def default_codec(schema: Schema, coding: Coding, preview: Preview) -> str:
    kind = kind_of(schema)
    if not kind.has_columns_of(schema):
        return "act"
    if len(kind.codecs) == 1:
        return kind.codecs[0]
    # Only the codecs that have every --option given are candidates.
    codecs = {item.name: item.load() for item in registrations() if item.name in kind.codecs}
    able = [name for name, codec in codecs.items() if coding.settings.keys() <= codec.options.keys()]
    if len(able) == 1:
        return able[0]
    chosen = kind.best_codec(coding, preview)
    return chosen if chosen in able or not able else able[0]
