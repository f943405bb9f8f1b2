"""Proposed settings, and how they are written as a fleet.toml."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from lfpcore.config.sources import Source


@dataclass
class Proposal:
    """Settings of one source by dotted key, each with its reason."""

    path: str
    settings: dict[str, Any] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    undecided: list[str] = field(default_factory=list)  # used for inspecting, but left for the user to confirm

    def set(self, key: str, value: object, reason: str = "") -> None:
        self.settings[key], self.reasons[key] = value, reason

    def source(self) -> Source:
        nested: dict[str, Any] = {"path": self.path, "columns": {}, "units": {}}
        for key, value in self.settings.items():
            section, _, name = key.rpartition(".")
            (nested[section] if section else nested)[name] = value
        return Source.model_validate(nested)


def as_toml(proposals: Sequence[Proposal], capacity_ah: float | None, capacity_reason: str) -> Iterator[str]:
    yield "[fleet]"
    yield _line("timezone", "UTC", "the zone in which days begin and end")
    yield "\n[cell_types.default]"
    yield _line("capacity_ah", capacity_ah or 0, capacity_reason, undecided=not capacity_ah)
    for proposal in proposals:
        yield "\n[[sources]]"
        yield _line("path", proposal.path)
        for section in ("", "columns", "units"):
            keys = [key for key in proposal.settings if key.rpartition(".")[0] == section]
            if keys and section:
                yield f"\n[sources.{section}]"
            for key in keys:
                name = key.rpartition(".")[2]
                yield _line(name, proposal.settings[key], proposal.reasons[key], key in proposal.undecided)


def comment(text: str) -> str:
    """Names come from the user's files, and must not be able to end a comment."""
    return "# " + "".join(character if character.isprintable() else " " for character in text)


def _line(key: str, value: object, reason: str = "", undecided: bool = False) -> str:
    is_pattern = isinstance(value, str) and "\\" in value and "'" not in value and value.isprintable()
    setting = f"{key} = '{value}'" if is_pattern else f"{key} = {json.dumps(value, ensure_ascii=False)}"
    return f"{'# ' if undecided else ''}{setting}{'  ' + comment(reason) if reason else ''}"
