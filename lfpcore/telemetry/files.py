"""Find a source's files, on disk or behind a URL."""

import glob
import hashlib
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

from lfpcore.config.sources import Source, absolute, is_url
from lfpcore.errors import InputError
from lfpcore.tabular.formats import is_fault_of_the_machine, looks_like_table
from lfpcore.tabular.table import TableError
from lfpcore.telemetry.lakehouse import current_files

_DOWNLOAD_BLOCK_BYTES = 32 * 2**20


class NoFilesError(InputError):
    """A source matches nothing."""


@dataclass(frozen=True)
class InputFile:
    path: str  # absolute, or a URL
    size: int
    fingerprint: str  # changes with the file, and with the way it is read
    source: Source

    @property
    def key(self) -> str:
        """Unique in a listing, in which two sources may read one file in two ways."""
        return f"{self.path}#{self.way_of_reading}"

    @property
    def way_of_reading(self) -> str:
        """A digest of the source's settings."""
        return _way_of_reading(self.source)


def list_files(sources: Sequence[Source], exclude: Sequence[Path] = (), missing_ok: bool = False) -> list[InputFile]:
    """Folders are searched to any depth for what looks like a table. The folders and files in `exclude` are not.

    Of a Delta Lake table, only the files of its newest version are given.
    """
    files: dict[str, InputFile] = {}
    is_current = current_files(_local_names)
    for source in sources:
        path = absolute(source.path)
        if is_url(path):
            found = _remote_files(path, source)
        else:
            found = [file for file in _local_files(path, source, exclude) if is_current(file.path)]
        if not found and not missing_ok:
            what = "holds no parquet, Arrow, CSV, text or xlsx file" if Path(path).is_dir() else "matches no file"
            raise NoFilesError(
                f"{path} {what if is_url(path) or _is_glob(path) or Path(path).exists() else 'does not exist'}."
            )
        files.update((file.key, file) for file in found)
    return [files[key] for key in sorted(files)]


def find_file(path: str, source: Source) -> InputFile | None:
    """A file of an earlier listing as it is now, or None if it is gone."""
    if not is_url(path):
        return _local_file(path, source) if current_files(_local_names)(path) else None
    with _remote(path, InputError, f"{path} ") as (filesystem, inner):
        file = _remote_file(path, filesystem.info(inner), source) if filesystem.isfile(inner) else None
    return file if file and current_files(partial(_remote_names, filesystem))(path) else None


@contextmanager
def opened(file: InputFile) -> Iterator[IO[bytes]]:
    """Open a file for reading.

    A remote file is fetched whole: one pass over the network is quicker than a request for each column.
    """
    if not is_url(file.path):
        with Path(file.path).open("rb") as stream:
            yield stream
        return
    with tempfile.TemporaryFile() as copy:
        with (
            _remote(file.path, TableError, "") as (filesystem, inner),
            filesystem.open(inner, "rb", cache_type="none") as stream,
        ):
            shutil.copyfileobj(stream, copy, _DOWNLOAD_BLOCK_BYTES)
        yield copy


def _is_glob(path: str) -> bool:
    return any(character in path for character in "*?[")


def _local_files(path: str, source: Source, exclude: Sequence[Path]) -> Iterator[InputFile]:
    literal = Path(path).exists() or not _is_glob(path)
    excluded = {os.path.realpath(folder) for folder in exclude}
    visited = set(excluded)
    for match in [path] if literal else sorted(glob.glob(path, recursive=True)):  # noqa: PTH207
        real = Path(match).resolve()
        if not literal and excluded.intersection(map(str, (real, *real.parents))):
            continue
        if Path(match).is_dir():
            if literal or not Path(match).name.startswith("_"):
                visited.discard(os.path.realpath(match) if literal else "")
                yield from filter(None, (_local_file(name, source) for name in _walk(match, str(real), visited)))
        elif (literal or _glob_means(path, Path(match).name)) and (file := _local_file(match, source)):
            yield file


def _glob_means(pattern: str, name: str) -> bool:
    """`*.log` asks for those files; a bare `*` asks for whatever tables there are."""
    return not pattern.endswith("*") or looks_like_table(name)


def _walk(folder: str, real: str, visited: set[str]) -> Iterator[str]:
    """`real` is the folder's path without links. Resolving each afresh would cost more than listing it."""
    if real in visited:
        return
    visited.add(real)
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        raise InputError(f"cannot list {folder}: {error.strerror}.") from None
    for entry in entries:
        inner = os.path.join(real, entry.name)  # noqa: PTH118
        if not entry.is_dir():
            if looks_like_table(entry.name) and inner not in visited:
                yield entry.path
        elif not entry.name.startswith((".", "_")):
            yield from _walk(entry.path, os.path.realpath(inner) if entry.is_symlink() else inner, visited)


def _local_file(path: str, source: Source) -> InputFile | None:
    try:
        status = Path(path).stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    if not stat.S_ISREG(status.st_mode):
        return None
    return _input_file(path, status.st_size, status.st_mtime_ns, source)


def _local_names(folder: str) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208
    except OSError:
        return []


def _remote_files(url: str, source: Source) -> list[InputFile]:
    files: list[InputFile] = []
    searched: list[str] = []  # the folders whose every name is known, and need no further request
    names: dict[str, list[str]] = {}
    with _remote(url, InputError, f"{url} ") as (filesystem, inner):
        try:
            listing = filesystem.glob(inner, detail=True) if _is_glob(inner) else {inner: filesystem.info(inner)}
        except FileNotFoundError:
            return []
        for match, details in listing.items():
            if details["type"] == "directory":
                searched.append(filesystem.unstrip_protocol(match).rstrip("/") + "/")
                for name, found in filesystem.find(match, detail=True).items():
                    folder, _, own = (found_url := filesystem.unstrip_protocol(name)).rpartition("/")
                    names.setdefault(folder, []).append(own)
                    if looks_like_table(name.removeprefix(match)):
                        files.append(_remote_file(found_url, found, source))
            elif _glob_means(inner, match.rpartition("/")[2]):
                files.append(_remote_file(filesystem.unstrip_protocol(match), details, source))

    def names_in(folder: str) -> list[str]:
        return names.get(folder, []) if folder.startswith(tuple(searched)) else _remote_names(filesystem, folder)

    is_current = current_files(names_in)
    return [file for file in files if is_current(file.path)]


def _remote_names(filesystem: Any, folder: str) -> list[str]:
    """Credentials may be limited to the source's own prefix, so what lies above it may be closed."""
    try:
        return [name.rpartition("/")[2] for name in filesystem.ls(folder, detail=False)]
    except OSError:
        return []


def _remote_file(url: str, details: dict[str, Any], source: Source) -> InputFile:
    version = next((details[key] for key in ("ETag", "etag", "LastModified", "mtime") if details.get(key)), "")
    return _input_file(url, details.get("size") or 0, str(version).strip('"'), source)


@contextmanager
def _remote(url: str, error_type: type[InputError], subject: str) -> Iterator[tuple[Any, str]]:
    """A server's own words may quote keys and signed requests, so only the kind of failure is passed on."""
    from fsspec.core import url_to_fs

    try:
        yield url_to_fs(url, use_listings_cache=False)
    except Exception as error:  # each filesystem's client has exceptions of its own
        if is_fault_of_the_machine(error):
            raise
        causes = {
            "PermissionError": "access was denied; check the credentials",
            "NoCredentialsError": "no credentials were found; set AWS_PROFILE, or the AWS key variables",
            "FileNotFoundError": "it does not exist",
            "EndpointConnectionError": "the server cannot be reached",
            "ImportError": "the fsspec package for this kind of URL is not installed",
            "ValueError": "fsspec does not know this kind of URL",
        }
        name = type(error).__name__
        raise error_type(f"{subject}cannot be read: {causes.get(name, name)}.") from None


def _input_file(path: str, size: int, version: object, source: Source) -> InputFile:
    return InputFile(path, size, f"{size}:{version}:{_way_of_reading(source)}", source)


@lru_cache(maxsize=1024)
def _way_of_reading(source: Source) -> str:
    return hashlib.sha256(source.model_dump_json(exclude={"path"}, exclude_defaults=True).encode()).hexdigest()[:12]
