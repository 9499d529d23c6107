"""A small plant, and logs of it."""

import openpyxl

STUDY = """
minimize = "power"
horizon = 10
[parameters]
valve = { low = 200, high = 300 }
fan = { low = 500, high = 800 }
[limits.temp]
upper = 58
budget = 10
[units]
temp = "°C"
"""
HEAD = "valve,fan,power,temp\n"
GOOD = "280,700,1510,53.1\n270,690,1490,54.0\n"
VALUES = [(280, 700, 1510, 53.1), (270, 690, 1490, 54)]


def values(reply):
    parts = ("parameters", "context", "outcomes")
    return [tuple(v for part in parts for v in trial[part].values()) for trial in reply["added"]]


def beside(title, *cells, rows=GOOD + "210,520,1300,45.5\n", first=False):
    """The log with more columns, at its end or at its beginning."""
    pairs = zip((HEAD + rows).split(), (title, *cells), strict=True)
    return "".join(f"{cell},{row}\n" if first else f"{row},{cell}\n" for row, cell in pairs)


def by_tag(more="", extra=""):
    rows = (
        f"2026-03-01 0{hour}:00,{tag},{value}{extra}\n"
        for hour, row in zip((8, 9), GOOD.split(), strict=True)
        for tag, value in zip(HEAD.strip().split(","), row.split(","), strict=True)
    )
    return f"Timestamp,TagName,Value{more}\n" + "".join(rows)


def workbook(rows=VALUES, **formats):
    book = openpyxl.Workbook()
    for row in [HEAD.strip().split(","), *rows]:
        book.active.append(row)
    for cell, style in formats.items():
        book.active[cell].number_format = style
    return book
