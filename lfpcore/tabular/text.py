"""Bytes to text, whatever saved them."""

import codecs
import re
from pathlib import Path

from lfpcore.errors import InputError

_LARGEST_TEXT_BYTES = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WESTERN = "cp1252"
_OTHER_CODE_PAGES = ["gb18030", "cp932", "cp949", "big5", "cp1251", "cp1253"]
_HAN = re.compile("[\u4e00-\u9fff]")
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{4}")  # accents and degree signs come in ones and twos


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


# For `errors=`: a file that begins in plain ASCII may show its code page only far down.
STRAY_BYTES_ARE_WESTERN = "lfpcore-western"
codecs.register_error(STRAY_BYTES_ARE_WESTERN, _as_western)


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that begins with these bytes. Any but a `utf-` one is a guess."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:200]
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    # One stray byte does not outweigh letters that are well formed.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    strays = text.count("\ufffd")
    letters = len(text) - len(text.encode("ascii", "ignore")) - strays
    return "utf-8" if 3 * strays <= letters else _code_page(head)


def _code_page(head: bytes) -> str:
    if not _NON_LATIN_WORD.search(head):
        return _WESTERN
    from charset_normalizer import from_bytes

    words = b" ".join(dict.fromkeys(re.findall(rb"(?:[\x80-\xff][\x40-\x7e]?)+", head)))
    best = from_bytes(words[:4000], cp_isolation=_OTHER_CODE_PAGES).best()
    # Chinese bytes also spell Korean, but with Chinese characters mixed in.
    if best and best.encoding == "cp949" and _HAN.search(str(best)):
        return "gb18030"
    return best.encoding if best else _WESTERN


def read_text(path: Path) -> str:
    """A small text file, with plain line endings."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if len(content) > _LARGEST_TEXT_BYTES:
        raise InputError(f"{path} is larger than the limit of {_LARGEST_TEXT_BYTES // 2**20} MB.")
    text = content.decode(detect_encoding(content), STRAY_BYTES_ARE_WESTERN)
    return re.sub(r"\r+\n?", "\n", text)
