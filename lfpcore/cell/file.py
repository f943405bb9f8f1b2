"""The model file: JSON that mirrors CellModel, under a format number.

A release may add optional fields without raising FORMAT, since unknown fields are skipped. It raises FORMAT when
an older release would misread the file, and keeps reading every earlier one.
"""

import json
import re
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np

from lfpcore.cell.model import CellModel
from lfpcore.errors import InputError

FORMAT = 1
LARGEST_FILE_BYTES = 64 * 2**20  # the built-in model takes a thousandth of this

_KIND = "lfpcore cell model"
_DIGITS = 8  # a tenth of a microvolt
_ROW_OF_NUMBERS = re.compile(r"\[\n[-+\d.e,\s]*\]")


def write_model(model: CellModel, path: Path) -> None:
    """Write beside the target and rename, so that a run never reads half a model."""
    model.check()
    text = json.dumps({"kind": _KIND, "format": FORMAT, **_plain(model)}, indent=1, allow_nan=False)
    text = _ROW_OF_NUMBERS.sub(lambda row: "".join(row[0].split()), text)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    draft.write_text(text + "\n", encoding="utf-8")
    draft.replace(path)


def read_model(path: Path) -> CellModel:
    document = _document(path)
    version = document.get("format")
    if not isinstance(version, int | float) or not version >= 1:
        raise _damaged(path, "'format' must be a number from 1")
    if version > FORMAT:
        raise InputError(
            f"{path} is a cell model of format {version}, and this release reads up to format {FORMAT}; "
            "upgrade lfpcore, or calibrate again with this release."
        )
    try:
        model: CellModel = _typed(CellModel, document, "")
        model.check()
    except ValueError as error:
        raise _damaged(path, error) from error
    return model


def is_model_file(path: Path) -> bool:
    """Whether `lfpcore calibrate` wrote it, in any format."""
    try:
        return bool(_document(path))
    except InputError:
        return False


def _document(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"The cell model {path} is not a file; check the path, or write one with `lfpcore calibrate`.")
    try:
        content = path.read_bytes() if path.stat().st_size <= LARGEST_FILE_BYTES else b""
        # An editor's code page can only have spoilt a name, which decides nothing.
        document = json.loads(content.decode(json.detect_encoding(content), errors="replace"))
    except OSError as error:
        raise InputError(f"The cell model {path} cannot be read: {error.strerror}.") from error
    except json.JSONDecodeError as error:
        if _KIND in error.doc:
            raise _damaged(path, f"it stops being JSON at line {error.lineno}, column {error.colno}") from None
        document = None
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise InputError(
            f"{path} is not a cell model as `lfpcore calibrate` writes it; a table of voltages goes to --ocv."
        )
    return document


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"The cell model {path} is damaged: {cause}; correct it, or run `lfpcore calibrate` again.")


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        present = {field.name: getattr(value, field.name) for field in fields(value)}
        return {name: _plain(each) for name, each in present.items() if each is not None}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


def _typed(kind: Any, value: Any, where: str) -> Any:
    """JSON as the type that its field declares. `where` names the field in errors."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType or NoneType in arguments:
        return None if value is None else _typed(arguments[0], value, where)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(value, dict):
        return _record(kind, value, where)
    if origin is tuple and isinstance(value, list):
        kinds = arguments[:1] * len(value) if arguments[-1] is Ellipsis else arguments
        if len(kinds) == len(value):
            return tuple(_typed(each, item, where) for each, item in zip(kinds, value, strict=True))
    if kind is float and type(value) in (int, float):
        return float(_finite(value, where))
    if (origin is Literal and value in arguments) or (kind in (str, bool, int) and type(value) is kind):
        return value
    if np.ndarray in (origin, get_origin(getattr(origin, "__value__", None))) and isinstance(value, list):
        return _finite(value, where)
    if origin is Literal:
        raise ValueError(f"'{where}' must be one of {', '.join(arguments)}")
    raise ValueError(f"'{where}' holds the wrong kind of value")


def _record(kind: Any, values: dict[str, Any], where: str) -> Any:
    kinds, prefix = get_type_hints(kind), f"{where}." if where else ""
    for field in fields(kind):
        if field.name not in values and field.default is MISSING:
            raise ValueError(f"'{prefix}{field.name}' is missing")
    return kind(**{name: _typed(kinds[name], values[name], prefix + name) for name in kinds if name in values})


def _finite(value: Any, where: str) -> np.ndarray:
    try:
        numbers = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise ValueError(f"'{where}' must hold finite numbers, in rows of equal length")
    return numbers
