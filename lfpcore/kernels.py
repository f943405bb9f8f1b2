"""How numerical code is compiled, and where the result is kept between runs."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

import numba
import numba.extending
import numpy as np

from lfpcore import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parent
_OWN_IMPORT = re.compile(r"^from lfpcore\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)

# Every fast-math flag except those that assume no NaN or infinity: NaN marks a missing sample.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function on first use, free of the GIL, and keep the machine code on disk."""
    return _compile(function, inline="never")


def step(function: Function) -> Function:
    """A short named piece of a kernel. It is inlined, so the loop around it still vectorizes."""
    return _compile(function, inline="always")


@numba.extending.register_jitable(inline="always")
def between(first: int, end: int) -> range:
    """Indices that are known not to be negative. Indexing with them needs no test, so their loop can vectorize."""
    return range(np.uint32(first), np.uint32(end))


@cache
def cache_root() -> Path:
    """The first writable place among NUMBA_CACHE_DIR, the user's cache folder and the temporary folder."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111  (never raises)
    for place in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), user_cache)):
        folder = Path(place) / "lfpcore"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return Path(tempfile.mkdtemp(prefix="lfpcore-kernels-"))


def _compile(function: Function, inline: Literal["always", "never"]) -> Function:
    # numba notices edits to a kernel's own file only, so each version of its imports gets a folder of its own.
    folder = cache_root() / _fingerprint(Path(function.__code__.co_filename))
    users_folder = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    try:
        compiled = numba.njit(**_OPTIONS, inline=inline)(function)
        compiled._cache = kernel_cache.CheckedCache(function, folder)
        return cast(Function, compiled)
    finally:
        numba.config.CACHE_DIR = users_folder  # type: ignore[attr-defined]


@cache
def _fingerprint(source: Path) -> str:
    """A hash of a module and of every lfpcore module that it imports, directly or not."""
    texts: dict[Path, str] = {}
    pending = [source]
    while pending:
        path = pending.pop()
        if path not in texts:
            texts[path], imported = _read(path)
            pending += imported
    return hashlib.sha256("".join(sorted(texts.values())).encode()).hexdigest()[:16]


@cache
def _read(path: Path) -> tuple[str, list[Path]]:
    """A module's text, and the files that its imports from lfpcore may mean."""
    text, imported = path.read_text(encoding="utf-8") if path.is_file() else "", []
    for module, names in _OWN_IMPORT.findall(text):
        place = _PACKAGE / module.replace(".", "/")
        inner = ["__init__", *re.findall(r"\w+", names)] if place.is_dir() else []
        imported += [place.with_suffix(".py"), *(place / f"{name}.py" for name in inner)]
    return text, imported
