# Written by proto/generate.py from proto/permutation.proto. Do not edit.
from goby_py.schemas import load_messages

globals().update(load_messages(
    b'\n\x11permutation.proto\x12\x04goby"&\n\x05Query\x12\x1d\n\nread_index'
    b'\x18\x01 \x01(\x04R\treadIndex'
))
