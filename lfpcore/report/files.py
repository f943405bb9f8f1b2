"""File names that any id can have, and files that appear whole or not at all."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PAGE_NAME = re.compile(r"[a-z0-9-]+-[0-9a-f]{10}\.html")


def page_name(pack_id: str) -> str:
    """The id's plain letters for people, and a digest of all of it, which keeps `A`, `a` and `../a` apart."""
    plain = re.sub(r"[^a-z0-9]+", "-", pack_id.lower())[:40].strip("-") or "pack"
    return f"{plain}-{hashlib.sha256(pack_id.encode()).hexdigest()[:10]}.html"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` if no error occurs."""
    if path.is_char_device() or path.is_fifo():  # /dev/stdout and the like are written to, never replaced
        yield path
        return
    pending = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield pending
        pending.replace(path)
    except BaseException:
        pending.unlink(missing_ok=True)
        raise
