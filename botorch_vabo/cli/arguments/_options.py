"""Kinds of argument that several commands take."""

from argparse import ArgumentParser
from pathlib import Path

PAIR = "NAME=VALUE"


def add_values(parser: ArgumentParser, text: str) -> None:
    parser.add_argument("values", nargs="*", default=[], metavar=PAIR, help=text)


def add_pairs(parser: ArgumentParser, option: str, text: str, metavar: str = PAIR) -> None:
    parser.add_argument(
        option, action="append", default=[], metavar=metavar, help=f"{text}; repeatable"
    )


def add_noise(parser: ArgumentParser) -> None:
    add_pairs(parser, "--noise", "the standard deviation of a reading")


def add_trace(parser: ArgumentParser) -> None:
    text = "a log of this one experiment, whose readings are taken as traces"
    parser.add_argument("--trace", type=Path, metavar="FILE", help=text)


def add_current(parser: ArgumentParser) -> None:
    add_pairs(parser, "--current", "a setting as it is now applied, for max_move")
