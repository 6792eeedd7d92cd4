# Written by proto/generate.py from proto/genomes.proto. Do not edit.
from goby_py.schemas import load_messages

globals().update(load_messages(
    b'\n\rgenomes.proto\x12\x04goby"\x9b\x01\n\x07Segment\x12\x16\n\x06sample\x18\x01 \x01('
    b'\rR\x06sample\x12\x12\n\x04name\x18\x02 \x01(\tR\x04name\x12 \n\x0bdescription\x18\x03 \x01'
    b'(\tR\x0bdescription\x12\x14\n\x05start\x18\x04 \x01(\x04R\x05start\x12\x14\n\x05bases\x18\x05'
    b' \x01(\tR\x05bases\x12\x16\n\x06layout\x18\x06 \x01(\tR\x06layout'
))
