"""A run's scratch copy of a file that cannot be read in parts, laid out by pack and day."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import lru_cache
from pathlib import Path

import numpy as np

from lfpcore.errors import LfpcoreError
from lfpcore.telemetry.files import InputFile
from lfpcore.telemetry.parsing.scan import Piece
from lfpcore.telemetry.rows import Labels, Readings, Rows, stored_as


def folder_of(file: InputFile, timezone: str, spool: Path) -> Path:
    return spool / _hashed(f"{file.key}\n{file.fingerprint}\n{timezone}")


@contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """A folder that appears whole or not at all. Workers that race write the same, and the first one wins."""
    with _disk_failure_reported(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=folder.parent))
        draft.chmod(folder.parent.stat().st_mode)
    try:
        yield draft
        with _disk_failure_reported(folder):
            _publish(draft, folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def append(folder: Path, piece: Piece) -> None:
    """One line of JSON, then the arrays' bytes."""
    rows = piece.rows
    heading = {
        "rows": len(rows),
        "signals": {signal: readings.labels for signal, readings in rows.signals.items()},
        "cells": rows.cell and rows.cell.names,
        "wall_clock": rows.wall_clock,
    }
    arrays = [rows.time_us, *(r.values for r in rows.signals.values()), *([rows.cell.codes] if rows.cell else [])]
    with _disk_failure_reported(folder), _path(folder, piece.pack_id, piece.day).open("ab") as file:
        file.write(f"{json.dumps(heading)}\n".encode())
        file.writelines(np.ascontiguousarray(array).data for array in arrays)


def load(folder: Path, pack_id: str, day: date, origin: str) -> Iterator[Rows]:
    with _path(folder, pack_id, day).open("rb") as file:

        def read(dtype: type, *shape: int) -> np.ndarray:
            array: np.ndarray = np.empty(shape, dtype)
            if file.readinto(array.data) != array.nbytes:
                raise EOFError(f"its copy in {folder} is cut short")
            return array

        while line := file.readline():
            heading = json.loads(line)
            count = heading["rows"]
            time_us = read(np.int64, count)
            signals = {
                signal: Readings(tuple(labels), read(stored_as(signal), count, len(labels)))
                for signal, labels in heading["signals"].items()
            }
            cell = Labels(read(np.int32, count), tuple(heading["cells"])) if heading["cells"] else None
            yield Rows(time_us, signals, cell, heading["wall_clock"], origin)


def _publish(draft: Path, folder: Path) -> None:
    try:
        draft.rename(folder)
    except OSError:
        if not folder.is_dir():
            raise


@contextmanager
def _disk_failure_reported(folder: Path) -> Iterator[None]:
    """A full disk fails the run; it must not pass for a fault of the file being read."""
    try:
        yield
    except OSError as error:
        raise LfpcoreError(f"cannot write scratch files in {folder.parent}: {error.strerror}.") from None


def _path(folder: Path, pack_id: str, day: date) -> Path:
    return folder / f"{_hashed(pack_id)}-{day}"


@lru_cache(maxsize=4096)
def _hashed(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:24]
