"""A run of bases as bytes: packed, or modelled with or without a reference."""

from collections.abc import Callable
from dataclasses import replace

from goby_codecs.dna.codes import join, pack, unpack
from goby_codecs.dna.mixing import engine
from goby_codecs.dna.mixing.settings import REFERENCE, Settings
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_py.errors import DamagedArchiveError, UsageError
from goby_py.kernels.arrays import Buffer, Bytes

_PACKED = 0
_ALONE = 1
_WITH_REFERENCE = 2
_FEWEST_MODELLED = 400


def encode_block(codes: Bytes, settings: Settings | None, memory: int, reference: Bytes | None = None) -> bytes:
    """With no settings, or where modelling gains nothing, the bases are packed."""
    packed_size = 1 + (len(codes) + 3) // 4
    if settings is not None and (len(codes) >= _FEWEST_MODELLED or reference is not None):
        text = join([]) if reference is None else reference
        if len(text) + len(codes) >= engine.MOST_TEXT:
            raise UsageError("geco takes a reference of up to 2 billion bases: use --codec hirgc")
        if reference is None:
            settings = replace(
                settings,
                models=tuple(model for model in settings.models if model.learns != REFERENCE) or settings.models,
            )
        settings, sink = settings.sized(len(text) + len(codes), memory), Sink()
        sink.number(_ALONE if reference is None else _WITH_REFERENCE)
        settings.write(sink)
        sink.blob(engine.encode(text, codes, settings))
        if len(sink.data) < packed_size:
            return bytes(sink.data)
    return bytes([_PACKED]) + pack(codes)


def decode_block(block: Buffer, count: int, reference: Callable[[], Bytes] = lambda: join([])) -> Bytes:
    cursor = Cursor(block)
    method = cursor.number(_WITH_REFERENCE, "a way of coding bases")
    if method == _PACKED:
        return unpack(memoryview(block)[1:], count)
    settings, data = Settings.read(cursor), cursor.blob()
    cursor.finish()
    text = reference() if method == _WITH_REFERENCE else join([])
    if len(text) + count >= engine.MOST_TEXT:
        raise DamagedArchiveError("the reference is too large for the base models", "range")
    return engine.decode(text, data, count, settings)
