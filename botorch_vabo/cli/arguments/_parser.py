"""The commands and their arguments."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any, NoReturn

from botorch_vabo import _checks
from botorch_vabo._version import __version__
from botorch_vabo.cli.arguments._import_options import add_import_options, add_log_options
from botorch_vabo.cli.arguments._options import (
    add_current,
    add_noise,
    add_pairs,
    add_trace,
    add_values,
)

ON_PENDING = ("stop", "rerun", "fail", "keep")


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


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def parse(arguments: list[str]) -> Namespace:
    parser = _Parser(
        prog="vabo",
        description="Tune a simulator or a live plant within a violation budget.",
        epilog="Exit codes: 0 done, 1 failure, 2 bad input, 3 finished, 4 budget overrun, "
        "5 trials pending, 6 no safe point, 7 study file changed, 8 another run is driving, "
        "130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"vabo {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (_add_starting, _add_by_hand, _add_amending, _add_reading):
        add(commands)
    if not arguments or arguments[0].startswith("-"):
        return parser.parse_args(arguments or ["--help"])
    _checks.known_names("command", arguments[:1], commands.choices)
    # Only a parser without subcommands lets options stand between the values.
    return commands.choices[arguments[0]].parse_intermixed_args(arguments[1:])


def parse_import_options(table: Path, options: list[str]) -> Namespace:
    """Those of `vabo import` alone, for a log that came by another way."""
    parser = _Parser(prog="vabo import", add_help=False, allow_abbrev=False)
    add_import_options(parser)
    return parser.parse_args([str(table), *options])


def _command(
    commands: Any, name: str, text: str, study: str | None = "the study file, or a stored study"
) -> _Parser:
    """Add a command. `study` is the help of its first argument, or None if it takes no study."""
    parser = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
    parser.set_defaults(command=name.replace("-", "_"))
    if study:
        parser.add_argument("study", type=Path, help=study)
    parser.add_argument("--json", action="store_true", help="answer in JSON")
    return parser


def _add_starting(commands: Any) -> None:
    demo = _command(commands, "demo", "tune the example air conditioner", None)
    demo.add_argument("--live", action="store_true", help="drive it over OPC UA, in fast time")
    demo.add_argument("--budget", type=float, help="the violation budget (10; if live, 300 K·min)")
    demo.add_argument("--seed", type=int, default=0, help="the seed of the proposals (0)")
    demo.add_argument(
        "-o", "--output", type=Path, default=Path("vabo-demo.png"), help="the picture (%(default)s)"
    )

    init = _command(commands, "init", "write a commented study file", None)
    init.add_argument(
        "study", type=Path, nargs="?", default=Path("study.toml"), help="the file (%(default)s)"
    )
    init.add_argument("--fmu", type=Path, help="fill it in from this FMU's variables")

    add_rehearse_options(
        _command(commands, "rehearse", "compare budgets on the twin", "the study file, with [twin]")
    )

    _command(commands, "check", "check the file and its plant; moves nothing", "the study file")

    run = _command(commands, "run", "tune the plant that the file names; resumes", "the study file")
    add_values(run, "conditions that hold for the whole run, if the study has contexts")
    run.add_argument("--workers", type=int, metavar="N", help="how many trials to run at once")
    run.add_argument("--dask", metavar="ADDRESS", help="run the trials on this Dask scheduler")
    run.add_argument(
        "--pending", choices=ON_PENDING, help="what to do with trials that were left pending"
    )
    add_current(run)
    run.add_argument("--quiet", action="store_true", help="show no progress bar")


def _add_by_hand(commands: Any) -> None:
    _add_simulate(_command(commands, "simulate", "run the twin, or add a table as its data"))

    observe = _command(commands, "observe", "record the safe start, or other earlier data")
    add_values(observe, "the settings, conditions and readings")
    observe.add_argument("--failed", action="store_true", help="it failed; readings may be missing")
    add_noise(observe)
    add_trace(observe)

    add_import_options(_command(commands, "import", "read earlier data from a log"))

    ask = _command(commands, "ask", "get the next settings, with forecast and risk")
    add_values(ask, "the present conditions, if the study has contexts")
    ask.add_argument("-n", "--batch", type=int, default=1, metavar="N", help="how many trials (1)")
    ask.add_argument("--more", action="store_true", help="ask although trials are pending")
    add_pairs(ask, "--fixed", "a knob to hold at this setting, for these trials alone")
    add_current(ask)

    tell = _command(commands, "tell", "record a trial's result or its failure")
    tell.add_argument("trial", type=int, help="the trial's number")
    add_values(tell, "the readings, and any setting or condition that turned out otherwise")
    _add_result(tell)

    unplanned = _command(commands, "add-trial", "record and charge an unplanned experiment")
    add_values(unplanned, "the settings, conditions and readings")
    _add_result(unplanned)

    standing = _command(commands, "standing", "show where the plant stands, or say so")
    add_values(standing, "the settings as they are now applied")
    standing.add_argument("--unknown", action="store_true", help="it was moved, nobody knows where")

    serve = _command(commands, "serve", "open a page for the person at the machine")
    serve.add_argument("--host", default="127.0.0.1", help="the address to listen on (%(default)s)")
    serve.add_argument("--port", type=int, help="the port; 0 picks a free one (8750, if free)")
    serve.add_argument("--read-only", action="store_true", help="refuse every change")
    serve.add_argument("--drive", action="store_true", help="let the page move the [live] plant")
    serve.add_argument("--no-browser", action="store_true", help="only print the link")


def _add_simulate(parser: _Parser) -> None:
    add = parser.add_argument
    add("--runs", type=int, metavar="N", help="how many runs to have in all (`runs` of [twin])")
    add("--workers", type=int, metavar="N", help="how many to run at once")
    add("--dask", metavar="ADDRESS", help="run them on this Dask scheduler")
    add("--clear", action="store_true", help="first drop all simulated data")
    add("--keep", action="store_true", help="keep the stored runs although the twin has changed")
    add("--quiet", action="store_true", help="show no progress bar")
    add("--table", type=Path, metavar="FILE", help="add this table, read as the next options say")
    add_log_options(parser)


def _add_result(parser: _Parser) -> None:
    parser.add_argument(
        "--failed", action="store_true", help="the plant tripped, or the run broke off"
    )
    parser.add_argument("--reason", default="", help="why it failed")
    parser.add_argument("--partial", action="store_true", help="further readings will follow")
    _add_gaps(parser)
    add_noise(parser)
    add_trace(parser)


def _add_gaps(parser: _Parser) -> None:
    add_pairs(parser, "--lost", "an outcome whose true value nobody knows", "NAME")
    add_pairs(parser, "--held", "a limit that was not read, but was watched and held", "NAME")


def _add_experiment(parser: _Parser) -> None:
    parser.add_argument("trial", type=int, help="the trial's number")
    parser.add_argument("--observation", action="store_true", help="the number is of earlier data")
    parser.add_argument("--reason", default="", help="why, for the record")


def _add_amending(commands: Any) -> None:
    cancel = _command(commands, "cancel", "record that a trial never ran")
    cancel.add_argument("trial", type=int, help="the trial's number")
    cancel.add_argument(
        "--veto",
        action="store_true",
        help="refuse its settings from now on, and those next to them",
    )

    correct = _command(commands, "correct", "replace a wrong value, add one, or take one back")
    _add_experiment(correct)
    add_values(correct, "the right values")
    correct.add_argument(
        "--tripped", action=BooleanOptionalAction, help="whether the plant tripped"
    )
    correct.add_argument(
        "--veto", action=BooleanOptionalAction, help="set or lift the veto of a cancelled trial"
    )
    _add_gaps(correct)
    add_noise(correct)
    add_trace(correct)

    _add_experiment(_command(commands, "withdraw", "record that a result was never measured"))

    revise = _command(
        commands, "revise", "adopt changes in the study file, and keep the ledger", "the study file"
    )
    add_values(revise, "the value that each new knob or condition has had so far")
    revise.add_argument("--reason", default="", help="why, for the record")

    extend = _command(
        commands, "extend", "adopt a raised horizon, budget or delta, or a home, from the file"
    )
    extend.add_argument("--reason", default="", help="why, for the record")
    without = "for a stored study without a study file"
    extend.add_argument("--horizon", type=int, help=f"the new number of trials, {without}")
    extend.add_argument("--delta", type=float, help=f"the new accepted risk, {without}")
    add_pairs(extend, "--budget", f"a new total budget, {without}")
    add_pairs(extend, "--home", f"a setting of the new home, {without}")


def _add_reading(commands: Any) -> None:
    _command(commands, "status", "show the best point, budget and pending trials")

    recommend = _command(commands, "recommend", "show the settings that the model holds best")
    add_values(recommend, "the conditions, if the study has contexts")

    export = _command(commands, "export", "write every experiment as CSV or xlsx")
    export.add_argument("-o", "--output", type=Path, help="a .csv or .xlsx file (standard output)")
    export.add_argument(
        "--decimal",
        choices=("point", "comma"),
        default="point",
        help="the decimal mark; with a comma, semicolons part the columns",
    )

    report = _command(commands, "report", "write one self-contained HTML page")
    add_values(report, "the conditions to recommend for (those last given)")
    report.add_argument("-o", "--output", type=Path, help="the file (the study's name, as .html)")
