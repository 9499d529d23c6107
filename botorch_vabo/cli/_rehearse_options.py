"""The arguments of `vabo rehearse`."""

from argparse import ArgumentParser
from pathlib import Path

from botorch_vabo.cli._options import add_pairs, add_values


def add_rehearse_options(parser: ArgumentParser) -> None:
    add_values(parser, "the conditions to rehearse under, if the study has contexts")
    add_pairs(
        parser,
        "--budgets",
        "the budgets to compare (0, 1/4, 1 and 4 times the study's), for the limit NAME",
        "[NAME=]B,B,...",
    )
    parser.add_argument(
        "--horizons", metavar="T,T,...", help="the horizons to compare (the study's, and half)"
    )
    parser.add_argument(
        "--seeds", type=int, default=5, metavar="N", help="campaigns for each of them (5)"
    )
    add_pairs(parser, "--noise", "the standard deviation to add to a reading (as the study states)")
    parser.add_argument(
        "--with-simulations",
        action="store_true",
        help="give the campaigns the stored simulations; from the same twin, that flatters",
    )
    parser.add_argument("--workers", type=int, metavar="N", help="how many campaigns at once")
    parser.add_argument("--dask", metavar="ADDRESS", help="run them on this Dask scheduler")
    parser.add_argument(
        "-o", "--output", type=Path, help="the picture (the study's name, with -rehearsal.png)"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
