"""The one place where a user's file becomes text."""

import codecs
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Set
from pathlib import Path

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1257, 850, 437, 852, 866)),
    *("mac_roman", "cp932", "gbk", "cp949", "cp950"),
    "utf-8",  # with a stray byte
]
_CHUNK = 2**20  # bytes at a time, so that a long log is never held as text as well
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
# Fixed-width fields are filled up so. After a digit, NULs may stand for what a power cut lost.
_PADDING = re.compile(r'(?<=[^\W\d])\0+(?=[",;\t|\r\n]|$)')


def read_bytes(path: Path, limit: int) -> bytes:
    if path.is_dir():
        raise ValueError(f"{path} is a folder, not a file.")
    data, size = io.BytesIO(), path.stat().st_size
    with path.open("rb") as file:  # a pipe has no size until it is read
        while max(size, data.tell()) <= limit and (chunk := file.read(_CHUNK)):
            data.write(chunk)
    if max(size, data.tell()) > limit:
        raise ValueError(f"{path} is too large: the limit is {limit / 2**20:,g} MiB.")
    return data.getvalue()


def unicode_encoding(path: Path, data: bytes, given: str | None = None) -> str | None:
    """The encoding, if it is given or is one of Unicode's; None for a legacy code page."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even, odd = (data[start:4000:2].count(0) for start in (0, 1))
    unmarked = None
    if 4 * max(even, odd) > min(len(data), 4000) and 4 * min(even, odd) < max(even, odd):
        unmarked = "utf-16-le" if odd > even else "utf-16-be"
    known = marked or given or unmarked
    try:
        stream = io.TextIOWrapper(io.BytesIO(data), known or "utf-8")
        while stream.read(_CHUNK):
            pass
    except LookupError:
        raise ValueError(f"Unknown encoding {given!r}. An example is cp1252.") from None
    except UnicodeError as error:
        if known:
            raise ValueError(f"{path} is not valid {known} text: {error}.") from None
        return None
    return known or "utf-8"


def code_page(data: bytes, expected: Collection[str] = ()) -> str:
    """The code page that shows most of the `expected` words; Western if none does."""
    words = [fold(word) for word in expected if not word.isascii()]

    def matches(name: str) -> int:
        text = fold(data[:_CHUNK].decode(name, errors="replace"))
        return sum(word in text for word in words)

    return max(_CODE_PAGES, key=matches) if words else _CODE_PAGES[0]


def lines_of(data: bytes, encoding: str) -> Iterator[str]:
    """The lines, tidied. Each ends in a line feed, unless the file's last has no end."""
    stream = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline="")
    count, text = 0, ""
    while True:
        more = stream.read(_CHUNK)
        text += more
        # A carriage return at the end may be half of a line end.
        end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1 if more else len(text)
        # DOS programs and data loggers end a file with these.
        whole, text = _tidied(text[:end].rstrip("\x1a\0")), text[end:]
        if "\0" in whole:
            line = count + whole.count("\n", 0, whole.index("\0")) + 1
            raise ValueError(f"It is not a text file, or is damaged: line {line} has a NUL byte.")
        count += whole.count("\n")
        yield from io.StringIO(whole)
        if not more:
            return


def fold(text: str) -> str:
    """What is left of a name without its letter case and the way in which its words are parted."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(text.replace("_", " ").replace("-", " ").split())


def words_of(text: str) -> list[str]:
    """The words and numbers in a text, without accents and letter case. TagName is two."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)).casefold()
    bare = "".join(c for c in text if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", bare))


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(words_of(text))


def says_only(text: str, known: Set[str], fillers: Set[str]) -> bool:
    """Whether it has words besides the `fillers`, and all of those are `known`."""
    words = set(words_of(text)) - fillers
    return bool(words) and words <= known


def _tidied(text: str) -> str:
    for invisible in _INVISIBLE:
        text = text.replace(invisible, "")
    if "\0" in text:
        text = _PADDING.sub("", text)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
