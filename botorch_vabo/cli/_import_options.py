"""How a log is to be read."""

from argparse import ArgumentParser
from pathlib import Path

from botorch_vabo.cli._options import add_noise, add_pairs


def add_import_options(load: ArgumentParser) -> None:
    load.add_argument("table", type=Path, help="the CSV or xlsx file")
    add_pairs(load, "--column", "the column that holds a name, in the study's unit", "NAME=HEADER")
    load.add_argument("--sheet", help="the workbook's sheet")
    load.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    load.add_argument("--encoding", help="the CSV file's encoding, such as cp1252")
    load.add_argument("--dry-run", action="store_true", help="show the rows and import nothing")
    add_noise(load)
