from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class EntryChunk(_message.Message):
    __slots__ = ("records",)
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    records: _containers.RepeatedCompositeFieldContainer[Entry]
    def __init__(self, records: _Optional[_Iterable[_Union[Entry, _Mapping]]] = ...) -> None: ...

class Entry(_message.Message):
    __slots__ = ("query_index", "target_index", "position", "score", "query_position", "is_reverse", "multiplicity", "mismatch_count", "indel_count", "query_length", "query_span", "target_span", "differences", "mapping_quality", "flag", "mate", "fragment_index", "next_part", "splice_flags", "template_length", "sample_index", "previous_part", "query_occurrences", "read_group_index", "ambiguity", "left_clip", "right_clip", "left_clip_qualities", "right_clip_qualities", "unmapped_mate_bases", "unmapped_mate_qualities", "name", "tags", "qualities")
    QUERY_INDEX_FIELD_NUMBER: _ClassVar[int]
    TARGET_INDEX_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    SCORE_FIELD_NUMBER: _ClassVar[int]
    QUERY_POSITION_FIELD_NUMBER: _ClassVar[int]
    IS_REVERSE_FIELD_NUMBER: _ClassVar[int]
    MULTIPLICITY_FIELD_NUMBER: _ClassVar[int]
    MISMATCH_COUNT_FIELD_NUMBER: _ClassVar[int]
    INDEL_COUNT_FIELD_NUMBER: _ClassVar[int]
    QUERY_LENGTH_FIELD_NUMBER: _ClassVar[int]
    QUERY_SPAN_FIELD_NUMBER: _ClassVar[int]
    TARGET_SPAN_FIELD_NUMBER: _ClassVar[int]
    DIFFERENCES_FIELD_NUMBER: _ClassVar[int]
    MAPPING_QUALITY_FIELD_NUMBER: _ClassVar[int]
    FLAG_FIELD_NUMBER: _ClassVar[int]
    MATE_FIELD_NUMBER: _ClassVar[int]
    FRAGMENT_INDEX_FIELD_NUMBER: _ClassVar[int]
    NEXT_PART_FIELD_NUMBER: _ClassVar[int]
    SPLICE_FLAGS_FIELD_NUMBER: _ClassVar[int]
    TEMPLATE_LENGTH_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_INDEX_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_PART_FIELD_NUMBER: _ClassVar[int]
    QUERY_OCCURRENCES_FIELD_NUMBER: _ClassVar[int]
    READ_GROUP_INDEX_FIELD_NUMBER: _ClassVar[int]
    AMBIGUITY_FIELD_NUMBER: _ClassVar[int]
    LEFT_CLIP_FIELD_NUMBER: _ClassVar[int]
    RIGHT_CLIP_FIELD_NUMBER: _ClassVar[int]
    LEFT_CLIP_QUALITIES_FIELD_NUMBER: _ClassVar[int]
    RIGHT_CLIP_QUALITIES_FIELD_NUMBER: _ClassVar[int]
    UNMAPPED_MATE_BASES_FIELD_NUMBER: _ClassVar[int]
    UNMAPPED_MATE_QUALITIES_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    TAGS_FIELD_NUMBER: _ClassVar[int]
    QUALITIES_FIELD_NUMBER: _ClassVar[int]
    query_index: int
    target_index: int
    position: int
    score: float
    query_position: int
    is_reverse: bool
    multiplicity: int
    mismatch_count: int
    indel_count: int
    query_length: int
    query_span: int
    target_span: int
    differences: _containers.RepeatedCompositeFieldContainer[Difference]
    mapping_quality: int
    flag: int
    mate: Link
    fragment_index: int
    next_part: Link
    splice_flags: int
    template_length: int
    sample_index: int
    previous_part: Link
    query_occurrences: int
    read_group_index: int
    ambiguity: int
    left_clip: bytes
    right_clip: bytes
    left_clip_qualities: bytes
    right_clip_qualities: bytes
    unmapped_mate_bases: bytes
    unmapped_mate_qualities: bytes
    name: bytes
    tags: _containers.RepeatedScalarFieldContainer[bytes]
    qualities: bytes
    def __init__(self, query_index: _Optional[int] = ..., target_index: _Optional[int] = ..., position: _Optional[int] = ..., score: _Optional[float] = ..., query_position: _Optional[int] = ..., is_reverse: _Optional[bool] = ..., multiplicity: _Optional[int] = ..., mismatch_count: _Optional[int] = ..., indel_count: _Optional[int] = ..., query_length: _Optional[int] = ..., query_span: _Optional[int] = ..., target_span: _Optional[int] = ..., differences: _Optional[_Iterable[_Union[Difference, _Mapping]]] = ..., mapping_quality: _Optional[int] = ..., flag: _Optional[int] = ..., mate: _Optional[_Union[Link, _Mapping]] = ..., fragment_index: _Optional[int] = ..., next_part: _Optional[_Union[Link, _Mapping]] = ..., splice_flags: _Optional[int] = ..., template_length: _Optional[int] = ..., sample_index: _Optional[int] = ..., previous_part: _Optional[_Union[Link, _Mapping]] = ..., query_occurrences: _Optional[int] = ..., read_group_index: _Optional[int] = ..., ambiguity: _Optional[int] = ..., left_clip: _Optional[bytes] = ..., right_clip: _Optional[bytes] = ..., left_clip_qualities: _Optional[bytes] = ..., right_clip_qualities: _Optional[bytes] = ..., unmapped_mate_bases: _Optional[bytes] = ..., unmapped_mate_qualities: _Optional[bytes] = ..., name: _Optional[bytes] = ..., tags: _Optional[_Iterable[bytes]] = ..., qualities: _Optional[bytes] = ...) -> None: ...

class Link(_message.Message):
    __slots__ = ("target_index", "position", "fragment_index", "coded_distance")
    TARGET_INDEX_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    FRAGMENT_INDEX_FIELD_NUMBER: _ClassVar[int]
    CODED_DISTANCE_FIELD_NUMBER: _ClassVar[int]
    target_index: int
    position: int
    fragment_index: int
    coded_distance: int
    def __init__(self, target_index: _Optional[int] = ..., position: _Optional[int] = ..., fragment_index: _Optional[int] = ..., coded_distance: _Optional[int] = ...) -> None: ...

class Difference(_message.Message):
    __slots__ = ("read_bases", "target_bases", "position", "qualities", "cycle")
    READ_BASES_FIELD_NUMBER: _ClassVar[int]
    TARGET_BASES_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    QUALITIES_FIELD_NUMBER: _ClassVar[int]
    CYCLE_FIELD_NUMBER: _ClassVar[int]
    read_bases: bytes
    target_bases: bytes
    position: int
    qualities: bytes
    cycle: int
    def __init__(self, read_bases: _Optional[bytes] = ..., target_bases: _Optional[bytes] = ..., position: _Optional[int] = ..., qualities: _Optional[bytes] = ..., cycle: _Optional[int] = ...) -> None: ...

class EntriesHeader(_message.Message):
    __slots__ = ("query_names", "target_names", "query_lengths", "query_count", "target_count", "entry_count", "target_lengths", "smallest_query_index", "query_length", "largest_query_index", "is_sorted", "is_indexed", "entries_have_query_lengths", "aligner_name", "aligner_version", "goby_version", "is_permuted", "read_groups", "sample_names", "entries_have_occurrences", "entries_have_ambiguity", "entries_have_qualities")
    QUERY_NAMES_FIELD_NUMBER: _ClassVar[int]
    TARGET_NAMES_FIELD_NUMBER: _ClassVar[int]
    QUERY_LENGTHS_FIELD_NUMBER: _ClassVar[int]
    QUERY_COUNT_FIELD_NUMBER: _ClassVar[int]
    TARGET_COUNT_FIELD_NUMBER: _ClassVar[int]
    ENTRY_COUNT_FIELD_NUMBER: _ClassVar[int]
    TARGET_LENGTHS_FIELD_NUMBER: _ClassVar[int]
    SMALLEST_QUERY_INDEX_FIELD_NUMBER: _ClassVar[int]
    QUERY_LENGTH_FIELD_NUMBER: _ClassVar[int]
    LARGEST_QUERY_INDEX_FIELD_NUMBER: _ClassVar[int]
    IS_SORTED_FIELD_NUMBER: _ClassVar[int]
    IS_INDEXED_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_HAVE_QUERY_LENGTHS_FIELD_NUMBER: _ClassVar[int]
    ALIGNER_NAME_FIELD_NUMBER: _ClassVar[int]
    ALIGNER_VERSION_FIELD_NUMBER: _ClassVar[int]
    GOBY_VERSION_FIELD_NUMBER: _ClassVar[int]
    IS_PERMUTED_FIELD_NUMBER: _ClassVar[int]
    READ_GROUPS_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_NAMES_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_HAVE_OCCURRENCES_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_HAVE_AMBIGUITY_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_HAVE_QUALITIES_FIELD_NUMBER: _ClassVar[int]
    query_names: Names
    target_names: Names
    query_lengths: _containers.RepeatedScalarFieldContainer[int]
    query_count: int
    target_count: int
    entry_count: int
    target_lengths: _containers.RepeatedScalarFieldContainer[int]
    smallest_query_index: int
    query_length: int
    largest_query_index: int
    is_sorted: bool
    is_indexed: bool
    entries_have_query_lengths: bool
    aligner_name: bytes
    aligner_version: bytes
    goby_version: bytes
    is_permuted: bool
    read_groups: _containers.RepeatedCompositeFieldContainer[ReadGroup]
    sample_names: _containers.RepeatedScalarFieldContainer[bytes]
    entries_have_occurrences: bool
    entries_have_ambiguity: bool
    entries_have_qualities: bool
    def __init__(self, query_names: _Optional[_Union[Names, _Mapping]] = ..., target_names: _Optional[_Union[Names, _Mapping]] = ..., query_lengths: _Optional[_Iterable[int]] = ..., query_count: _Optional[int] = ..., target_count: _Optional[int] = ..., entry_count: _Optional[int] = ..., target_lengths: _Optional[_Iterable[int]] = ..., smallest_query_index: _Optional[int] = ..., query_length: _Optional[int] = ..., largest_query_index: _Optional[int] = ..., is_sorted: _Optional[bool] = ..., is_indexed: _Optional[bool] = ..., entries_have_query_lengths: _Optional[bool] = ..., aligner_name: _Optional[bytes] = ..., aligner_version: _Optional[bytes] = ..., goby_version: _Optional[bytes] = ..., is_permuted: _Optional[bool] = ..., read_groups: _Optional[_Iterable[_Union[ReadGroup, _Mapping]]] = ..., sample_names: _Optional[_Iterable[bytes]] = ..., entries_have_occurrences: _Optional[bool] = ..., entries_have_ambiguity: _Optional[bool] = ..., entries_have_qualities: _Optional[bool] = ...) -> None: ...

class Names(_message.Message):
    __slots__ = ("items",)
    ITEMS_FIELD_NUMBER: _ClassVar[int]
    items: _containers.RepeatedCompositeFieldContainer[Name]
    def __init__(self, items: _Optional[_Iterable[_Union[Name, _Mapping]]] = ...) -> None: ...

class Name(_message.Message):
    __slots__ = ("name", "index")
    NAME_FIELD_NUMBER: _ClassVar[int]
    INDEX_FIELD_NUMBER: _ClassVar[int]
    name: bytes
    index: int
    def __init__(self, name: _Optional[bytes] = ..., index: _Optional[int] = ...) -> None: ...

class ReadGroup(_message.Message):
    __slots__ = ("index", "id", "sample", "platform", "date", "library", "platform_unit")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_FIELD_NUMBER: _ClassVar[int]
    PLATFORM_FIELD_NUMBER: _ClassVar[int]
    DATE_FIELD_NUMBER: _ClassVar[int]
    LIBRARY_FIELD_NUMBER: _ClassVar[int]
    PLATFORM_UNIT_FIELD_NUMBER: _ClassVar[int]
    index: int
    id: bytes
    sample: bytes
    platform: bytes
    date: bytes
    library: bytes
    platform_unit: bytes
    def __init__(self, index: _Optional[int] = ..., id: _Optional[bytes] = ..., sample: _Optional[bytes] = ..., platform: _Optional[bytes] = ..., date: _Optional[bytes] = ..., library: _Optional[bytes] = ..., platform_unit: _Optional[bytes] = ...) -> None: ...

class AmbiguousReads(_message.Message):
    __slots__ = ("reads", "threshold")
    READS_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    reads: _containers.RepeatedCompositeFieldContainer[AmbiguousRead]
    threshold: int
    def __init__(self, reads: _Optional[_Iterable[_Union[AmbiguousRead, _Mapping]]] = ..., threshold: _Optional[int] = ...) -> None: ...

class AmbiguousRead(_message.Message):
    __slots__ = ("query_index", "hits", "matched_length")
    QUERY_INDEX_FIELD_NUMBER: _ClassVar[int]
    HITS_FIELD_NUMBER: _ClassVar[int]
    MATCHED_LENGTH_FIELD_NUMBER: _ClassVar[int]
    query_index: int
    hits: int
    matched_length: int
    def __init__(self, query_index: _Optional[int] = ..., hits: _Optional[int] = ..., matched_length: _Optional[int] = ...) -> None: ...

class EntriesIndex(_message.Message):
    __slots__ = ("offsets", "positions")
    OFFSETS_FIELD_NUMBER: _ClassVar[int]
    POSITIONS_FIELD_NUMBER: _ClassVar[int]
    offsets: _containers.RepeatedScalarFieldContainer[int]
    positions: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, offsets: _Optional[_Iterable[int]] = ..., positions: _Optional[_Iterable[int]] = ...) -> None: ...
