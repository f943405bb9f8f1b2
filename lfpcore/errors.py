"""The failures that a user is told about in one sentence, and the exit status of each outcome."""

from collections.abc import Iterable
from difflib import get_close_matches
from enum import IntEnum


class ExitStatus(IntEnum):
    DONE = 0
    FAILED = 1
    WRONG_INPUT = 2
    SOME_SET_ASIDE = 3


class LfpcoreError(Exception):
    """A failure with a known cause. Its message names the file, the cause and the fix."""

    status = ExitStatus.FAILED


class InputError(LfpcoreError):
    """The user's files, settings or command line are wrong."""

    status = ExitStatus.WRONG_INPUT


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a sentence about an unknown name: the nearest known one, or else all of them."""
    names = sorted(known)
    nearest = get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(names)}."
