"""Columns that describe another: its quality or its unit."""

import re
from collections.abc import Callable, Iterator, Sequence

from botorch_vabo.logs._options import Options
from botorch_vabo.logs._text import fold, vocabulary, words_of
from botorch_vabo.logs.table._header import Table
from botorch_vabo.logs.table._units import name_and_unit

# By what a 1 in such a column means.
AFFIRMING = vocabulary("valid validity ok good gültig gültigkeit valide validité válido")
WARNING = vocabulary("flag flags questionable invalid bad error err fault fehler suspect")
GRADING = vocabulary(
    "quality qualities qual qc qf q opcquality qualität güte qualité calidad qualità qualidade "
    "kwaliteit kvalitet jakość kvalita качество 质量码 品質 품질"
)
STATE = vocabulary("status statuscode state sts stat zustand état statut estado stato статус 状态")
_QUALITY = AFFIRMING | WARNING | GRADING | STATE
_UNIT = vocabulary(
    "unit units uom eu engunits einheit unité unidad unidade unità eenheid единица 单位 単位"
)
_FILLERS = vocabulary("opc ua da data code is signal value tag row record eng engineering of")


def is_quality(title: str, options: Options) -> bool:
    return _says(words_of(title), _QUALITY) and fold(title) not in map(fold, options.ignore)


def is_unit(title: str) -> bool:
    return _says(words_of(title), _UNIT)


def companions(
    table: Table, options: Options, is_kind: Callable[[str], bool]
) -> Iterator[tuple[int, str, str]]:
    """Each such column, its kind in words, and the name that it describes; "" for all of them."""
    titles, ignored = table.titles, {fold(title) for title in options.ignore}
    name_in = {column: name for name, column in table.columns.items()}
    free = [p for p, title in enumerate(titles) if p not in name_in and fold(title) not in ignored]
    # pandas and Excel number the headers that come again.
    kinds = {place: re.sub(r"[\s._]*\d+$", "", titles[place]) for place in free}
    bare = [place for place in free if is_kind(kinds[place])]
    for place in free:
        if place not in bare:
            for column, name in name_in.items():
                if kind := _rest(titles[place], (titles[column], name), is_kind):
                    yield place, kind, name
            continue
        alike = [other for other in bare if fold(kinds[other]) == fold(kinds[place])]
        left = next((column for column in range(place, -1, -1) if column not in bare), -1)
        # Several of one title each follow their value, unless the first has none before it.
        if len(alike) == 1 or alike[0] < min(name_in, default=0) <= alike[0] + 1:
            yield place, kinds[place], ""
        elif left in name_in:
            yield place, kinds[place], name_in[left]


def _says(words: Sequence[str], known: frozenset[str]) -> bool:
    meant = set(words) - _FILLERS
    return bool(meant) and meant <= known


def _rest(title: str, subjects: Sequence[str], is_kind: Callable[[str], bool]) -> str:
    """What the title says besides one of the subjects, if that is of the kind."""
    words = words_of(title)
    stems = (re.sub(r"(?i)[._ ](value|pv|cv|avg)$", "", name_and_unit(s)[0]) for s in subjects)
    for subject in map(words_of, (*subjects, *stems)):
        size = len(subject)
        for part, rest in ((words[:size], words[size:]), (words[-size:], words[:-size])):
            if part == subject and is_kind(" ".join(rest)):
                return " ".join(rest)
    return ""
