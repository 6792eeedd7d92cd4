"""Ways to spoil bytes, streams, messages and archives, each led by a random generator."""

from contextlib import suppress

from goby_codecs.act.codec import ActCodec
from goby_codecs.entropy.recipe_io import Cursor, Sink
from goby_codecs.models.base import CONSTANT
from goby_py.container.framing import Kind
from support.archives import chunks_of, rebuilt

_EXTREMES = (
    b"\0",
    b"\x01",
    b"\x7f",
    b"\x80",
    b"\xff",
    b"\xff" * 4,
    b"\xff" * 9 + b"\x01",
    b"\xff\xff\xff\x7f",
    b"\n",
    b"9" * 20,
)
_CONSTANTS = (
    0,
    1,
    2,
    3,
    4,
    5,
    16,
    255,
    256,
    1000,
    -1,
    -2,
    -1000,
    2**31 - 1,
    2**32,
    -(2**31),
    2**62,
    2**63 - 1,
    -(2**63),
)


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        # The start of a payload says how the rest is to be read, so it gets more than its share.
        at = int(len(data) * rng.random() ** rng.choice([1, 1, 3]))
        way, size = rng.randrange(8), rng.choice([1, 1, 2, 8, 50])
        if way < 3 and data:
            data[at] = (data[at] ^ 1 << rng.randrange(8), rng.randrange(256), data[at] + rng.choice([1, 255]) & 255)[
                way
            ]
        elif way < 5:
            extreme = rng.choice(_EXTREMES)
            data[at : at + rng.choice([1, len(extreme)])] = extreme
        elif way == 5:
            del data[at : rng.choice([at + size, at + size, len(data)])]
        else:
            other = rng.randrange(len(data) + 1)
            data[at : at + size * (way - 6)] = data[other : other + size]
    return bytes(data)


def mutate_streams(payload, rng):
    """Drop some streams, or make them constant. Their recipes then parse, so the values reach the domain's code."""
    cursor, out, stream, written = Cursor(payload), Sink(), 0, 0
    out.number(cursor.number())
    recipes = {}
    while not cursor.at_end:
        stream += cursor.signed()
        recipes[stream] = cursor.blob()
    for _ in range(rng.choice([1, 1, 2, 3]) if recipes else 0):
        chosen, constant = rng.choice(list(recipes)), Sink()
        constant.number(CONSTANT)
        constant.signed(rng.choice(_CONSTANTS))
        if rng.random() < 0.25:
            recipes |= {other: None for other in recipes if chosen <= other < chosen + rng.choice([1, 1, 12])}
        else:
            recipes[chosen + rng.choice([0, 0, 0, 0, 1, 3, -1])] = constant.data
    for stream, recipe in recipes.items():
        if recipe is not None:
            out.signed(stream - written)
            out.blob(recipe)
            written = stream
    return bytes(out.data)


def mutate_archive(data, rng):
    """Change one chunk of records or of tables, and keep the framing, the needs and the index right."""
    chunks = chunks_of(data)
    places = [at for at, chunk in enumerate(chunks) if chunk.kind in (Kind.RECORDS, Kind.SHARED, Kind.BASE)]
    if not places or rng.random() < 0.03:
        return mutate(data, rng)
    old = chunks[at := rng.choice(places)]
    has_streams = old.kind != Kind.SHARED and old.codec >= ActCodec.id
    chunks[at] = old._replace(
        payload=(mutate_streams if has_streams and rng.random() < 0.5 else mutate)(old.payload, rng)
    )
    renamed = {old.id: chunks[at].id}
    return rebuilt(chunk._replace(needs=tuple(renamed.get(need, need) for need in chunk.needs)) for chunk in chunks)


def mutate_message(message, rng):
    """Change, drop or repeat a value of a field that is set, at any depth. The message then still parses."""
    if not (fields := message.ListFields()):
        return
    field, value = rng.choice(fields)
    if rng.random() < 0.1:
        message.ClearField(field.name)
    elif not hasattr(value, "append"):
        if field.message_type:
            mutate_message(value, rng)
        else:
            with suppress(ValueError):  # Out of the field's range.
                setattr(message, field.name, _other_value(value, rng))
    elif (way := rng.random()) < 0.1:
        del value[rng.randrange(len(value))]
    elif way < 0.2:
        value.append(rng.choice(value))
    elif field.message_type:
        mutate_message(rng.choice(value), rng)
    else:
        with suppress(ValueError):
            value[at] = _other_value(value[at := rng.randrange(len(value))], rng)


def _other_value(value, rng):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return rng.choice([value + 1, value - 1, value * 2, rng.choice(_CONSTANTS), 2**32 - 1, 2**64 - 1])
    return mutate(value, rng) if isinstance(value, bytes) else mutate(value.encode(), rng).decode(errors="replace")
