"""How a log is to be read."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path

from botorch_vabo.cli.arguments._options import add_noise, add_pairs


def add_import_options(load: ArgumentParser) -> None:
    load.add_argument("table", type=Path, help="the CSV, text or xlsx file")
    load.add_argument("--dry-run", action="store_true", help="show the rows and import nothing")
    add_noise(load)
    add_log_options(load)


def add_log_options(load: ArgumentParser) -> None:
    add_pairs(load, "--column", "the column that holds a name, in the study's unit", "NAME=HEADER")
    load.add_argument("--columns", metavar="NAME,...", help="the header of a table that has none")
    load.add_argument("--sheet", help="the workbook's sheet")
    load.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    load.add_argument("--encoding", help="the CSV file's encoding, such as cp1252")

    load.add_argument("--skip-bad", action="store_true", help="import all but the bad rows")
    add_pairs(load, "--trust", "a doubted row that is a sound measurement", "ROW")
    add_pairs(load, "--no-reading", "a number that the logger writes for no reading", "NUMBER")
    add_pairs(load, "--good", "a quality or status that means good", "VALUE")
    add_pairs(load, "--ignore", "a column that is no quality, status, alarm or unit", "HEADER")
    add_pairs(load, "--same-unit", "a name in the study's unit, whatever the file says", "NAME")

    load.add_argument(
        "--steady",
        action=BooleanOptionalAction,
        help="import each period of held settings and settled readings as one observation",
    )
    load.add_argument(
        "--window", type=float, metavar="SECONDS", help="the shortest settled time that counts (60)"
    )
    add_pairs(load, "--band", "how far a value may move and still be steady", "NAME=WIDTH")
    load.add_argument("--time", metavar="HEADER", help="the column of the time")
    load.add_argument(
        "--interval", type=float, metavar="SECONDS", help="the time between rows that give none"
    )


def given_log_options(args: Namespace) -> list[str]:
    add_log_options(blank := ArgumentParser())
    unset = vars(blank.parse_args([]))
    return [f"--{key.replace('_', '-')}" for key in unset if getattr(args, key) != unset[key]]
