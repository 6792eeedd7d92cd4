from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Alignment(_message.Message):
    __slots__ = ("name", "flag", "reference_index", "position", "mapping_quality", "cigar", "mate", "template_length", "bases", "qualities", "tags", "variations", "bin", "base_padding", "query_index", "read")
    NAME_FIELD_NUMBER: _ClassVar[int]
    FLAG_FIELD_NUMBER: _ClassVar[int]
    REFERENCE_INDEX_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    MAPPING_QUALITY_FIELD_NUMBER: _ClassVar[int]
    CIGAR_FIELD_NUMBER: _ClassVar[int]
    MATE_FIELD_NUMBER: _ClassVar[int]
    TEMPLATE_LENGTH_FIELD_NUMBER: _ClassVar[int]
    BASES_FIELD_NUMBER: _ClassVar[int]
    QUALITIES_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    VARIATIONS_FIELD_NUMBER: _ClassVar[int]
    BIN_FIELD_NUMBER: _ClassVar[int]
    BASE_PADDING_FIELD_NUMBER: _ClassVar[int]
    QUERY_INDEX_FIELD_NUMBER: _ClassVar[int]
    READ_FIELD_NUMBER: _ClassVar[int]
    name: str
    flag: int
    reference_index: int
    position: int
    mapping_quality: int
    cigar: _containers.RepeatedCompositeFieldContainer[CigarOperation]
    mate: MateLink
    template_length: int
    bases: str
    qualities: bytes
    tags: _containers.RepeatedCompositeFieldContainer[Tag]
    variations: _containers.RepeatedCompositeFieldContainer[Variation]
    bin: int
    base_padding: int
    query_index: int
    read: ReadLink
    def __init__(self, name: _Optional[str] = ..., flag: _Optional[int] = ..., reference_index: _Optional[int] = ..., position: _Optional[int] = ..., mapping_quality: _Optional[int] = ..., cigar: _Optional[_Iterable[_Union[CigarOperation, _Mapping]]] = ..., mate: _Optional[_Union[MateLink, _Mapping]] = ..., template_length: _Optional[int] = ..., bases: _Optional[str] = ..., qualities: _Optional[bytes] = ..., tags: _Optional[_Iterable[_Union[Tag, _Mapping]]] = ..., variations: _Optional[_Iterable[_Union[Variation, _Mapping]]] = ..., bin: _Optional[int] = ..., base_padding: _Optional[int] = ..., query_index: _Optional[int] = ..., read: _Optional[_Union[ReadLink, _Mapping]] = ...) -> None: ...

class ReadLink(_message.Message):
    __slots__ = ("is_mate", "name", "bases", "qualities")
    IS_MATE_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    BASES_FIELD_NUMBER: _ClassVar[int]
    QUALITIES_FIELD_NUMBER: _ClassVar[int]
    is_mate: bool
    name: str
    bases: str
    qualities: bytes
    def __init__(self, is_mate: _Optional[bool] = ..., name: _Optional[str] = ..., bases: _Optional[str] = ..., qualities: _Optional[bytes] = ...) -> None: ...

class CigarOperation(_message.Message):
    __slots__ = ("kind", "length")
    class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        MATCH: _ClassVar[CigarOperation.Kind]
        INSERTION: _ClassVar[CigarOperation.Kind]
        DELETION: _ClassVar[CigarOperation.Kind]
        SKIP: _ClassVar[CigarOperation.Kind]
        SOFT_CLIP: _ClassVar[CigarOperation.Kind]
        HARD_CLIP: _ClassVar[CigarOperation.Kind]
        PADDING: _ClassVar[CigarOperation.Kind]
        EQUAL: _ClassVar[CigarOperation.Kind]
        DIFFERENT: _ClassVar[CigarOperation.Kind]
        BACK: _ClassVar[CigarOperation.Kind]
    MATCH: CigarOperation.Kind
    INSERTION: CigarOperation.Kind
    DELETION: CigarOperation.Kind
    SKIP: CigarOperation.Kind
    SOFT_CLIP: CigarOperation.Kind
    HARD_CLIP: CigarOperation.Kind
    PADDING: CigarOperation.Kind
    EQUAL: CigarOperation.Kind
    DIFFERENT: CigarOperation.Kind
    BACK: CigarOperation.Kind
    KIND_FIELD_NUMBER: _ClassVar[int]
    LENGTH_FIELD_NUMBER: _ClassVar[int]
    kind: CigarOperation.Kind
    length: int
    def __init__(self, kind: _Optional[_Union[CigarOperation.Kind, str]] = ..., length: _Optional[int] = ...) -> None: ...

class MateLink(_message.Message):
    __slots__ = ("reference_index", "position")
    REFERENCE_INDEX_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    reference_index: int
    position: int
    def __init__(self, reference_index: _Optional[int] = ..., position: _Optional[int] = ...) -> None: ...

class Variation(_message.Message):
    __slots__ = ("read_offset", "bases", "qualities")
    READ_OFFSET_FIELD_NUMBER: _ClassVar[int]
    BASES_FIELD_NUMBER: _ClassVar[int]
    QUALITIES_FIELD_NUMBER: _ClassVar[int]
    read_offset: int
    bases: str
    qualities: bytes
    def __init__(self, read_offset: _Optional[int] = ..., bases: _Optional[str] = ..., qualities: _Optional[bytes] = ...) -> None: ...

class Tag(_message.Message):
    __slots__ = ("name", "type", "integer", "text", "real", "wide_real", "integers", "reals")
    class Type(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        CHARACTER: _ClassVar[Tag.Type]
        UINT8: _ClassVar[Tag.Type]
        HEX: _ClassVar[Tag.Type]
        UINT32: _ClassVar[Tag.Type]
        UINT16: _ClassVar[Tag.Type]
        STRING: _ClassVar[Tag.Type]
        INT8: _ClassVar[Tag.Type]
        DOUBLE: _ClassVar[Tag.Type]
        FLOAT: _ClassVar[Tag.Type]
        INT32: _ClassVar[Tag.Type]
        INT16: _ClassVar[Tag.Type]
        UINT8_ARRAY: _ClassVar[Tag.Type]
        UINT32_ARRAY: _ClassVar[Tag.Type]
        UINT16_ARRAY: _ClassVar[Tag.Type]
        INT8_ARRAY: _ClassVar[Tag.Type]
        FLOAT_ARRAY: _ClassVar[Tag.Type]
        INT32_ARRAY: _ClassVar[Tag.Type]
        INT16_ARRAY: _ClassVar[Tag.Type]
    CHARACTER: Tag.Type
    UINT8: Tag.Type
    HEX: Tag.Type
    UINT32: Tag.Type
    UINT16: Tag.Type
    STRING: Tag.Type
    INT8: Tag.Type
    DOUBLE: Tag.Type
    FLOAT: Tag.Type
    INT32: Tag.Type
    INT16: Tag.Type
    UINT8_ARRAY: Tag.Type
    UINT32_ARRAY: Tag.Type
    UINT16_ARRAY: Tag.Type
    INT8_ARRAY: Tag.Type
    FLOAT_ARRAY: Tag.Type
    INT32_ARRAY: Tag.Type
    INT16_ARRAY: Tag.Type
    NAME_FIELD_NUMBER: _ClassVar[int]
    TYPE_FIELD_NUMBER: _ClassVar[int]
    INTEGER_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    REAL_FIELD_NUMBER: _ClassVar[int]
    WIDE_REAL_FIELD_NUMBER: _ClassVar[int]
    INTEGERS_FIELD_NUMBER: _ClassVar[int]
    REALS_FIELD_NUMBER: _ClassVar[int]
    name: str
    type: Tag.Type
    integer: int
    text: str
    real: float
    wide_real: float
    integers: _containers.RepeatedScalarFieldContainer[int]
    reals: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, name: _Optional[str] = ..., type: _Optional[_Union[Tag.Type, str]] = ..., integer: _Optional[int] = ..., text: _Optional[str] = ..., real: _Optional[float] = ..., wide_real: _Optional[float] = ..., integers: _Optional[_Iterable[int]] = ..., reals: _Optional[_Iterable[float]] = ...) -> None: ...
