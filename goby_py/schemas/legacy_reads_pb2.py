# Written by proto/generate.py from proto/legacy/reads.proto. Do not edit.
from goby_py.schemas import load_messages

globals().update(load_messages(
    b'\n\x12legacy/reads.proto\x12\x0bgoby.legacy"=\n\tReadChunk\x120'
    b'\n\x07records\x18\x01 \x03(\x0b2\x16.goby.legacy.ReadEntryR\x07records'
    b'"\x8c\x03\n\tReadEntry\x12\x14\n\x05index\x18\x01 \x01(\rR\x05index\x12\x16\n\x06length\x18\x02'
    b' \x01(\rR\x06length\x12\x14\n\x05bases\x18\x03 \x01(\x0cR\x05bases\x12\x1c\n\tqualities\x18'
    b'\x04 \x01(\x0cR\tqualities\x12\x1d\n\nmate_bases\x18\x05 \x01(\x0cR\tmateBases\x12'
    b'\x1f\n\x0bmate_length\x18\x06 \x01(\rR\nmateLength\x12%\n\x0emate_qualiti'
    b'es\x18\x07 \x01(\x0cR\rmateQualities\x12\x1d\n\ncoded_read\x18\x08 \x01(\x0cR\tcod'
    b'edRead\x12#\n\rbarcode_index\x18\n \x01(\rR\x0cbarcodeIndex\x12 \n\x0bd'
    b'escription\x18\x16 \x01(\x0cR\x0bdescription\x12\x1e\n\nidentifier\x18\x17 \x01('
    b'\x0cR\nidentifier\x120\n\x08metadata\x18\x19 \x03(\x0b2\x14.goby.legacy.Ru'
    b'nFactR\x08metadata"1\n\x07RunFact\x12\x10\n\x03key\x18\x01 \x01(\x0cR\x03key\x12\x14\n\x05'
    b'value\x18\x02 \x01(\x0cR\x05value'
))
