"""Read fleet.toml."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from lfpcore.config.fleet import Config
from lfpcore.config.sources import Source, absolute, known_zone
from lfpcore.errors import InputError, suggest
from lfpcore.tabular.text import read_text

_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|([A-Za-z_]\w*))")
_WORD_PROCESSOR = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\u00a0": " ", "−": "-"})


def load_config(path: Path) -> Config:
    """Paths in the result are absolute: relative ones start from the file's folder."""
    settings = _with_our_keys(_parse(path), Config, path)
    try:
        config = Config.model_validate(settings)
        zone = known_zone(config.fleet.timezone)
    except ValidationError as error:
        # A mistyped key also leaves the right one missing; it is the cause.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(first)}") from None
    except ValueError as error:
        raise InputError(f"{path}: fleet.timezone: {error}.") from None
    config = config.model_copy(update={"fleet": config.fleet.model_copy(update={"timezone": zone})})
    return _anchored(config, path)


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a fleet.toml.") from None
    except ValueError as error:
        complaint = str(error)
    try:
        return tomllib.loads(text.translate(_WORD_PROCESSOR))
    except (ValueError, RecursionError):
        number = re.search(r"line (\d+)", complaint)
        line = text.split("\n")[int(number[1]) - 1] if number else ""
        hint = ""
        if "\\" in line:
            hint = "; put text with backslashes in 'single quotes'"
        elif re.search(r"=\s*-?\d+,\d", line):
            hint = "; numbers take a decimal point"
        elif re.search(r"=\s*[^\W\d]", line):
            hint = '; put text in "quotes"'
        raise InputError(f"{path} is not valid TOML: {complaint}{hint}.") from None


def _with_our_keys(value: Any, kind: Any, path: Path) -> Any:
    """`Capacity-Ah` is `capacity_ah`, and `[sources]` is one `[[sources]]`. Names of packs and types stay as typed."""
    inner = _section_in(kind)
    if inner is None or not isinstance(value, dict | list):
        return value
    container = getattr(kind, "__origin__", None)
    if container is tuple:
        return [_with_our_keys(item, inner, path) for item in (value if isinstance(value, list) else [value])]
    if not isinstance(value, dict):
        return value
    if container is dict:
        return {name: _with_our_keys(item, inner, path) for name, item in value.items()}
    section = {}
    for typed, item in value.items():
        key = re.sub(r"[\s-]+", "_", typed.strip().lower())
        if key in section:
            raise InputError(f"{path}: '{key}' is given twice.")
        field = inner.model_fields.get(key)
        section[key] = _with_our_keys(item, field.annotation, path) if field else item
    return section


def _section_in(kind: Any) -> type[BaseModel] | None:
    for candidate in (kind, *get_args(kind)):
        if isinstance(candidate, type) and not get_args(candidate) and issubclass(candidate, BaseModel):
            return candidate
    return None


def _explain(error: ErrorDetails) -> str:
    *parents, key = error["loc"] or ("",)
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    if error["type"] == "extra_forbidden":
        known = _section_at(parents).model_fields
        if homes := _homes(str(key), Config, ""):
            return f"'{place}' is in the wrong section; it belongs under {' or '.join(homes)}."
        return f"unknown key '{place}'; {suggest(str(key), known)}"
    if error["type"] == "missing":
        return f"'{place}' is missing."
    if error["type"] == "value_error":
        return f"{place}: {error['msg'].removeprefix('Value error, ').rstrip('.')}."
    expected = error["msg"].replace("Input should", "should").replace("valid tuple", "list").partition(", unable")[0]
    expected = re.sub(r"valid dictionary.*", "section", expected)
    return f"{place} {expected}, not {str(error['input'])[:60]!r}."


def _section_at(location: list[int | str]) -> type[BaseModel]:
    section: type[BaseModel] = Config
    parts = iter(location)
    for part in parts:
        kind = section.model_fields[str(part)].annotation
        section = _section_in(kind) or section
        if getattr(kind, "__origin__", None) in (dict, tuple):
            next(parts, None)  # the entry's name or number
    return section


def _homes(key: str, section: type[BaseModel], prefix: str) -> list[str]:
    """The headings of the sections that have this key."""
    homes = []
    for name, field in section.model_fields.items():
        if inner := _section_in(field.annotation):
            container = getattr(field.annotation, "__origin__", None)
            heading = f"{prefix}{name}.NAME" if container is dict else f"{prefix}{name}"
            if key in inner.model_fields:
                homes.append(f"[[{heading}]]" if container is tuple else f"[{heading}]")
            homes += _homes(key, inner, f"{heading}.")
    return homes


def _anchored(value: Any, file: Path) -> Any:
    if isinstance(value, Source):
        return value.model_copy(update={"path": _located(value.path, file)})
    if isinstance(value, BaseModel):
        changed = {name: new for name, old in value if (new := _anchored(old, file)) != old}
        anchored = value.model_copy(update=changed)
        anchored.model_fields_set.intersection_update(value.model_fields_set)  # a default stays a default
        return anchored
    if isinstance(value, dict):
        return {name: _anchored(item, file) for name, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_anchored(item, file) for item in value)
    return Path(_located(str(value), file)) if isinstance(value, Path) else value


def _located(text: str, file: Path) -> str:
    def expand(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if not os.environ.get(name):
            raise InputError(f"{file} uses ${name}, but that environment variable is not set.")
        # A folder that the shell names relatively starts from the shell's folder.
        return absolute(os.environ[name]) if match.start() == 0 else os.environ[name]

    if "\0" in text:
        raise InputError(f"{file} has a path with a null character.")
    return absolute(_VARIABLE.sub(expand, text.strip()), str(file.parent))
