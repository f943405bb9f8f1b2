"""Names of packs and cells: from a path where no column gives them, and in natural order."""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import unquote

from lfpcore.config.sources import Source
from lfpcore.tabular.header import squashed
from lfpcore.tabular.table import TableError

_SUFFIXES = re.compile(
    r"(\.(parquet|parq|pq|arrows?|feather|ipc|[ct]sv|tab|txt|dat|log|bdf|xls[xm]|zip|gz|snappy|zstd))+$", re.I
)
_DATE_AND_AFTER = re.compile(r"(?<!\d)20\d\d([-_.]?)(0[1-9]|1[0-2])\1(0[1-9]|[12]\d|3[01])(?!\d{1}\D)([T\W_]*\d+)*Z?")
_SAYS_NOTHING = re.compile(r"(part|data|raw_data|chunk|log|export|telemetry|day)([-_ .]?[\da-f-]*\d[\da-f-]*)*|", re.I)
_CALENDAR_FOLDER = re.compile(r"\w+=.*|20\d\d(-\d\d)?|[0-3]\d")


def partition_value(path: str, *keys: str) -> str | None:
    """From a hive folder such as `pack_id=A7`."""
    for folder in reversed(path.split("/")[:-1]):
        key, equals, value = folder.partition("=")
        if equals and squashed(key) in keys and value and value != "__HIVE_DEFAULT_PARTITION__":
            return unquote(value)
    return None


def pack_name(path: str, source: Source) -> str:
    """By default the file's name without its date; if that says nothing, the folder's."""
    if source.pack_id:
        return source.pack_id
    if source.pack_from_path:
        matches = list(re.finditer(source.pack_from_path, path))
        if not matches or not (name := "-".join(filter(None, matches[-1].groups())) or matches[-1][0]):
            raise TableError(f"has a path in which pack_from_path ('{source.pack_from_path}') finds no name.")
        return name
    if name := partition_value(path, "packid", "pack", *map(squashed, source.columns.pack_id)) or "":
        return name
    *folders, file = path.split("/")
    name = _undated(file)
    if not _SAYS_NOTHING.fullmatch(name):
        return name
    named = (_undated(folder) for folder in reversed(folders) if not _CALENDAR_FOLDER.fullmatch(folder))
    return next(filter(None, named), "pack")


def _undated(name: str) -> str:
    return _DATE_AND_AFTER.sub("", _SUFFIXES.sub("", name)).strip("-_ .")


def in_natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """Distinct, with `c2` before `c10`."""
    return tuple(sorted(set(names), key=_natural_key))


@lru_cache(maxsize=65_536)
def _natural_key(name: str) -> tuple[list[str | int], str]:
    return [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"(\d+)", name))], name
