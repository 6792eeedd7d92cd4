"""Archives, and folders of them, as one tree of files that follows what happens to them."""

import os
import re
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

from goby_py import kinds
from goby_py.engine.decoding import BatchReader
from goby_py.errors import GobyError, UsageError
from goby_py.io.opening import open_storage
from goby_py.io.storage import is_url, shown_name
from goby_tools import flag_use
from goby_tools.files.decoded import DecodedChunks
from goby_tools.files.file import File, Folder, report
from goby_tools.files.names import free_name, mate_stems
from goby_tools.files.source import Source
from goby_tools.formats.input import PIPE, is_read_once
from goby_tools.run import Run

MOST_OPEN = 32
"""How many archives keep their index in memory while no program has a file of theirs open."""

_SUFFIXES = re.compile(r"(?<=.)((\.(bam|sam|cram|fastq|fq|fasta|fa|fna))?(\.(gz|bz2|xz|zst))?\.goby)\Z")
_SETTLED_NANOSECONDS = 2 * 10**9


class Tree:
    """Safe to use from several threads. An archive is opened when one of its files is first asked about."""

    def __init__(self, run: Run, paths: Sequence[str], processes: bool = False, hidden: str | None = None) -> None:
        """`hidden` is the real path of a folder that must never be looked into."""
        self.run, self.hidden = run, hidden
        self.decoded = run.enter_context(DecodedChunks(run.pipeline.threads, processes))
        self._open: OrderedDict[_Archive, None] = OrderedDict()
        self._lock = threading.Lock()
        folders = [os.path.realpath(path) for path in paths if not is_url(path) and os.path.isdir(path)]
        flag_use.use("--reference", "--reads", when=folders)
        self._named = [path for path in paths if is_url(path) or not os.path.isdir(path)]
        self.root = _Folder(self, self._named, folders)

    def check(self, path: str) -> None:
        """Raise unless a path that was given is a folder, or an archive that has files."""
        if path in self._named:
            if path == PIPE or (os.path.exists(path) and is_read_once(path)):
                raise UsageError(f"{path}: expected the file or URL of an archive, and not a pipe")
            self.root.archive(path).open()

    def warm(self) -> None:
        """Decode the ends of the first BAM that was named. Each program reads them, and they load the codec."""
        for path in self._named[:1]:
            for name, file in self.root.archive(path).files().items():
                if name.endswith(".bam") and isinstance(file, File) and file.source.is_measured:
                    try:
                        for piece in (1, len(file.layout().chunks)):
                            file.within(piece, 0, 0)
                    except (GobyError, OSError) as error:
                        report(error)
                    except RuntimeError:  # It was unmounted meanwhile, and the pools take no more jobs.
                        return

    def find(self, path: str) -> File | Folder | None:
        """Each part of the path is compared with the names that are shown, and never given to the system."""
        found: File | Folder | None = self.root
        for name in filter(None, path.split("/")):
            found = found.get(name) if isinstance(found, Mapping) else None
        return found

    def note_use(self, archive: "_Archive") -> None:
        with self._lock:
            self._open[archive] = None
            self._open.move_to_end(archive)
            for idle in [other for other in list(self._open)[:-MOST_OPEN] if not other.is_held]:
                del self._open[idle]
                idle.opened = None


class _Archive:
    """It is opened again if it has changed, but not while a program has one of its files open."""

    def __init__(self, tree: Tree, path: str, stem: str) -> None:
        self._tree, self._path, self.stem = tree, path, stem
        self.opened: tuple[Source, Folder] | None = None
        self._state: tuple[int, ...] | None = None
        self._lock = threading.Lock()

    @property
    def is_held(self) -> bool:
        return (opened := self.opened) is not None and bool(opened[0].holders)

    def files(self) -> Folder:
        try:
            return self.open()
        except (GobyError, OSError) as error:
            report(error)
            return {}

    def open(self) -> Folder:
        with self._lock:
            if (opened := self.opened) is None or not opened[0].holders:
                status = None if is_url(self._path) else os.stat(self._path)
                state = status and (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
                if opened is None or state != self._state:
                    self.opened = None
                    opened = self._load(status and status.st_mtime_ns)
                    self.opened, self._state = opened, state
        self._tree.note_use(self)
        return opened[1]

    def _load(self, modified: int | None) -> tuple[Source, Folder]:
        from goby_tools.files.alignments import AlignmentSource
        from goby_tools.files.genomes import GenomeSource
        from goby_tools.files.reads import ReadSource

        run, decoded = self._tree.run, self._tree.decoded
        reader = BatchReader(open_storage(self._path), run.reference, run.pipeline)
        reader.checks_digests = True
        reader.work_within(run.resources.memory)
        header = reader.header.message
        has_variations = reader.kind.is_tier2(header) or header.source.format == "entries"
        flag_use.use("--reference", when=header.references or header.variation_references or has_variations)
        makers: dict[str, Callable[[], AlignmentSource | ReadSource | GenomeSource]] = {
            kinds.ALIGNMENTS.name: lambda: AlignmentSource(run, reader, decoded, modified),
            kinds.READS.name: lambda: ReadSource(reader, decoded, modified),
            kinds.GENOME.name: lambda: GenomeSource(reader, decoded, modified),
        }
        if reader.kind.name not in makers:
            reader.container.storage.close()
            raise UsageError(f"{reader.name}: it holds records, and only alignments, reads and genomes become files")
        source = makers[reader.kind.name]()
        return source, source.files(self.stem)


class _Folder(Mapping[str, File | Folder]):
    """The files of some archives, and of those in some folders."""

    def __init__(self, tree: Tree, named: Sequence[str], folders: Sequence[str]) -> None:
        self._tree, self._named, self._folders = tree, named, folders
        self._archives: dict[str, _Archive] = {}
        self._by_stem: dict[str, _Archive] = {}
        self._by_start: dict[str, list[_Archive]] = {}
        """The archives whose files may start with each stem."""
        self._inner: dict[str, _Folder] = {}
        self._listed_at: list[int] | None = None
        self._lock = threading.Lock()

    def archive(self, path: str) -> _Archive:
        self._refresh()
        return self._archives[path]

    def _refresh(self) -> None:
        with self._lock:
            times = [_modified(folder) for folder in self._folders]
            if times == self._listed_at:
                return
            # A file system's clock is coarse, so a folder that has just changed may change again unseen.
            self._listed_at = times if time.time_ns() - max(times, default=0) > _SETTLED_NANOSECONDS else None
            paths, inner = self._list()
            present = set(paths)
            archives = {path: old for path, old in self._archives.items() if path in present or old.is_held}
            by_stem = {archive.stem: archive for archive in archives.values()}
            for path in paths:
                if path not in archives:
                    stem = free_name(_SUFFIXES.sub("", os.path.basename(shown_name(path))), by_stem)
                    archives[path] = by_stem[stem] = _Archive(self._tree, path, stem)
            by_start = {stem: [archive] for stem, archive in by_stem.items()}
            for stem, archive in by_stem.items():
                for start in mate_stems(stem):
                    by_start.setdefault(start, []).append(archive)
            self._archives, self._by_stem, self._by_start = archives, by_stem, by_start
            kept = {name: old for name, old in self._inner.items() if old._folders == inner.get(name)}
            self._inner = {name: kept[name] if name in kept else _Folder(self._tree, (), inner[name]) for name in inner}

    def _list(self) -> tuple[list[str], dict[str, list[str]]]:
        paths, inner = list(self._named), dict[str, list[str]]()
        for folder in self._folders:
            with suppress(OSError), os.scandir(folder) as listing:
                for entry in sorted(listing, key=lambda entry: entry.name):
                    if entry.name.startswith(".") or entry.path == self._tree.hidden:
                        continue
                    if entry.is_dir(follow_symlinks=False):
                        inner.setdefault(entry.name, []).append(entry.path)
                    elif entry.name.endswith(".goby") and entry.is_file():
                        paths.append(entry.path)
        return paths, inner

    def __getitem__(self, name: str) -> File | Folder:
        self._refresh()
        if (inner := self._inner.get(name)) is not None:
            return inner
        # Of two archives that give one name, that with the longer stem has it.
        for end in range(len(name), 0, -1):
            for archive in self._by_start.get(name[:end], ()) if name[end : end + 1] in "._" else ():
                if name in (files := archive.files()):
                    return files[name]
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        self._refresh()
        names = dict.fromkeys(self._inner)
        for _, archive in sorted(self._by_stem.items(), reverse=True):
            for name in archive.files():
                if name in names:
                    report(UsageError(f"two files would be named {name}, and one is left out: rename an archive"))
                names[name] = None
        return iter(sorted(names))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _modified(folder: str) -> int:
    try:
        return os.stat(folder).st_mtime_ns
    except OSError:
        return 0
