"""Find the header among title rows, and compare column names regardless of case and spacing."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

MOST_TITLE_ROWS = 200

_WORD = re.compile(r"\s*(?![-+.,]?\d[\d\s.,:/+-]*(?:[TeE][\d\s.,:+-]+)?(?:Z|UTC|[AP]M)?\s*$).*[^\W\d_]")
_UNIT = re.compile(r"[\[(]?(m?[VAW]h?|m?s|sec|min|h|%|°?[CFK]|deg ?[CF]|m?Ohm|-|1)?[\])]?", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    first_data_row: int
    score: tuple[int, int, bool]  # to compare the readings of one file under several delimiters


def find_header(rows: Sequence[Sequence[str]]) -> Header | None:
    """The row that names most of the table's columns. A row of units below it joins the names."""
    filled = [number for number, row in enumerate(rows) if any(field.strip() for field in row)]
    if not filled:
        return None
    width = Counter(len(rows[number]) for number in reversed(filled[-20:])).most_common(1)[0][0]
    best, best_score = 0, (0, 0, False)
    for number in filled[:MOST_TITLE_ROWS]:
        row = rows[number]
        words, is_comment = len({field for field in row if _WORD.match(field)}), row[0].startswith("#")
        score = (min(width, words), -abs(len(row) - width), not is_comment)
        if score > best_score:
            best, best_score = number, score
        if best_score >= (width, 0, True):
            break
    if best_score[0] < 2:
        return None
    names = [field.strip().strip("\ufeff") for field in rows[best]]
    units = [field.strip() for field in rows[best + 1]] if best + 1 < len(rows) else []
    if _are_units(units):
        for column, unit in enumerate(units[: len(names)]):
            is_new = squashed(unit).removeprefix("deg") not in re.split(r"[^\w%]|_", names[column].casefold())
            if unit.strip("[]()-") and _UNIT.fullmatch(unit) and is_new:
                names[column] += f" [{unit.strip('[]()')}]"
        best += 1
    return Header(tuple(names), best + 1, best_score)


def _are_units(fields: Sequence[str]) -> bool:
    has_number = any(re.match(r"[-+]?\d.", field) for field in fields)
    stated = sum(bool(_WORD.match(field) and _UNIT.fullmatch(field)) for field in fields)
    return not has_number and (stated > 1 or (stated == 1 and all(map(_UNIT.fullmatch, fields))))


@lru_cache(maxsize=65_536)
def squashed(name: str) -> str:
    """A name without case, spacing or punctuation: `Current (A)` and `current_a` are both `currenta`."""
    plain = unicodedata.normalize("NFKC", name.replace("º", "")).casefold()
    return re.sub(r"[^\w%]|_", "", plain)
