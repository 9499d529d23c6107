"""The one place where a user's file becomes text."""

import codecs
import unicodedata
from collections.abc import Collection
from pathlib import Path

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1257, 850, 437, 852, 866)),
    *("mac_roman", "cp932", "gbk", "cp949", "cp950"),
    "utf-8",  # with a stray byte
]


def read_bytes(path: Path, limit: int) -> bytes:
    if path.is_dir():
        raise ValueError(f"{path} is a folder, not a file.")
    with path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"{path} is too large: the limit is {limit / 2**20:g} MiB.")
    return data


def as_unicode(path: Path, data: bytes, encoding: str | None = None) -> str | None:
    """The text, if its encoding is given or is one of Unicode's; None for a legacy code page."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        marked = "utf-8"
    even, odd = (data[start:4000:2].count(0) for start in (0, 1))
    unmarked = None
    if 4 * max(even, odd) > min(len(data), 4000):
        unmarked = "utf-16-le" if odd > even else "utf-16-be"
    known = marked or encoding or unmarked
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. An example is cp1252.") from None
    except UnicodeError as error:
        if known:
            raise ValueError(f"{path} is not valid {known} text: {error}.") from None
        return None
    return _tidied(path, text)


def as_legacy(path: Path, data: bytes, expected: Collection[str] = ()) -> str:
    """The text in the code page that shows most of the `expected` words; Western if none does."""
    words = [fold(word) for word in expected if not word.isascii()]

    def matches(code_page: str) -> int:
        text = fold(data.decode(code_page, errors="replace"))
        return sum(word in text for word in words)

    best = max(_CODE_PAGES, key=matches) if words else _CODE_PAGES[0]
    return _tidied(path, data.decode(best, errors="replace"))


def fold(text: str) -> str:
    """What is left of a name without its letter case and the way in which its words are parted."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(text.replace("_", " ").replace("-", " ").split())


def _tidied(path: Path, text: str) -> str:
    text = text.rstrip("\x1a\0")  # how DOS programs and data loggers end a file
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{path} is not a text file, or is damaged: line {line} has a NUL byte.")
    for invisible in "\ufeff\u200b\u200e\u200f":
        text = text.replace(invisible, "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
