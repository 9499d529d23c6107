"""The commands and their arguments."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any, NoReturn

from botorch_vabo import _checks
from botorch_vabo._version import __version__

ON_PENDING = ("stop", "rerun", "fail", "keep")


class _Parser(ArgumentParser):
    """Has a method for each kind of argument that several commands take."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def flag(self, option: str, text: str) -> None:
        self.add_argument(option, action="store_true", help=text)

    def yes_or_no(self, option: str, text: str) -> None:
        self.add_argument(option, action=BooleanOptionalAction, help=text)

    def values(self, text: str) -> None:
        self.add_argument("values", nargs="*", default=[], metavar="NAME=VALUE", help=text)

    def repeatable(self, option: str, text: str, metavar: str = "NAME=VALUE") -> None:
        text += "; repeatable"
        self.add_argument(option, action="append", default=[], metavar=metavar, help=text)

    def output(self, text: str, default: Path | None = None) -> None:
        self.add_argument("-o", "--output", type=Path, default=default, help=text)

    def reason(self, text: str = "why, for the record") -> None:
        self.add_argument("--reason", default="", help=text)

    def trial(self) -> None:
        self.add_argument("trial", type=int, help="the trial's number")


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
    for add in (_add_starting, _add_by_hand, _add_amending, _add_results):
        add(commands)
    if not arguments or arguments[0].startswith("-"):
        return parser.parse_args(arguments or ["--help"])
    _checks.known_names("command", arguments[:1], commands.choices)
    # Only a parser without subcommands lets options stand between the values.
    return commands.choices[arguments[0]].parse_intermixed_args(arguments[1:])


def parse_import_options(table: Path, options: list[str]) -> Namespace:
    """Those of `vabo import` alone, for a log that came by another way."""
    _add_import(parser := _Parser(prog="vabo import", add_help=False, allow_abbrev=False))
    return parser.parse_args([str(table), *options])


def given_log_options(args: Namespace) -> list[str]:
    _add_log_options(blank := _Parser())
    unset = vars(blank.parse_args([]))
    return [f"--{key.replace('_', '-')}" for key in unset if getattr(args, key) != unset[key]]


def _command(
    commands: Any, name: str, text: str, study: str | None = "the study file, or a stored study"
) -> _Parser:
    """Add a command. `study` is the help of its first argument, or None if it takes no study."""
    parser = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
    parser.set_defaults(command=name.replace("-", "_"))
    if study:
        parser.add_argument("study", type=Path, help=study)
    parser.flag("--json", "answer in JSON")
    return parser


def _add_starting(commands: Any) -> None:
    demo = _command(commands, "demo", "tune the example air conditioner", None)
    demo.flag("--live", "drive it over OPC UA, in fast time")
    demo.add_argument("--budget", type=float, help="the violation budget (10; if live, 300 K·min)")
    demo.add_argument("--seed", type=int, default=0, help="the seed of the proposals (0)")
    demo.output("the picture (%(default)s)", Path("vabo-demo.png"))

    init = _command(commands, "init", "write a commented study file", None)
    init.add_argument(
        "study", type=Path, nargs="?", default=Path("study.toml"), help="the file (study.toml)"
    )
    init.add_argument("--fmu", type=Path, help="fill it in from this FMU's variables")

    _add_rehearse(
        _command(commands, "rehearse", "compare budgets on the twin", "the study file, with [twin]")
    )

    _command(commands, "check", "check the file and its plant; moves nothing", "the study file")

    run = _command(commands, "run", "tune the plant that the file names; resumes", "the study file")
    run.values("conditions that hold for the whole run, if the study has contexts")
    run.add_argument("--workers", type=int, metavar="N", help="how many trials to run at once")
    run.add_argument("--dask", metavar="ADDRESS", help="run the trials on this Dask scheduler")
    run.add_argument(
        "--pending", choices=ON_PENDING, help="what to do with trials that were left pending"
    )
    run.repeatable("--current", "a setting as it is now applied, for max_move")
    run.flag("--quiet", "show no progress bar")

    _add_simulate(_command(commands, "simulate", "run the twin, or add a table as its data"))


def _add_by_hand(commands: Any) -> None:
    observe = _command(commands, "observe", "record the safe start, or other earlier data")
    observe.values("the settings, conditions and readings")
    observe.flag("--failed", "it failed; readings may be missing")
    _add_noise_and_trace(observe)

    _add_import(_command(commands, "import", "read earlier data from a log"))

    ask = _command(commands, "ask", "get the next settings, with forecast and risk")
    ask.values("the present conditions, if the study has contexts")
    ask.add_argument("-n", "--batch", type=int, default=1, metavar="N", help="how many trials (1)")
    ask.flag("--more", "ask although trials are pending")
    ask.repeatable("--fixed", "a knob to hold at this setting, for these trials alone")
    ask.repeatable("--current", "a setting as it is now applied, for max_move")

    tell = _command(commands, "tell", "record a trial's result or its failure")
    tell.trial()
    tell.values("the readings, and any setting or condition that turned out otherwise")
    _add_result(tell)

    unplanned = _command(commands, "add-trial", "record and charge an unplanned experiment")
    unplanned.values("the settings, conditions and readings")
    _add_result(unplanned)

    standing = _command(commands, "standing", "show where the plant stands, or say so")
    standing.values("the settings as they are now applied")
    standing.flag("--unknown", "it was moved, nobody knows where")

    serve = _command(commands, "serve", "open a page for the person at the machine")
    serve.add_argument("--host", default="127.0.0.1", help="the address to listen on (%(default)s)")
    serve.add_argument("--port", type=int, help="the port; 0 picks a free one (8750, if free)")
    serve.flag("--read-only", "refuse every change")
    serve.flag("--drive", "let the page move the [live] plant")
    serve.flag("--no-browser", "only print the link")


def _add_amending(commands: Any) -> None:
    cancel = _command(commands, "cancel", "record that a trial never ran")
    cancel.trial()
    cancel.flag("--veto", "refuse its settings from now on, and those next to them")

    correct = _command(commands, "correct", "replace a wrong value, add one, or take one back")
    _add_experiment(correct)
    correct.values("the right values")
    correct.yes_or_no("--tripped", "whether the plant tripped")
    correct.yes_or_no("--veto", "set or lift the veto of a cancelled trial")
    _add_reading_options(correct)

    _add_experiment(_command(commands, "withdraw", "record that a result was never measured"))

    revise = _command(
        commands, "revise", "adopt changes in the study file, and keep the ledger", "the study file"
    )
    revise.values("the value that each new knob or condition has had so far")
    revise.reason()

    extend = _command(
        commands, "extend", "adopt a raised horizon, budget or delta, or a home, from the file"
    )
    extend.reason()
    without = "for a stored study without a study file"
    extend.add_argument("--horizon", type=int, help=f"the new number of trials, {without}")
    extend.add_argument("--delta", type=float, help=f"the new accepted risk, {without}")
    extend.repeatable("--budget", f"a new total budget, {without}")
    extend.repeatable("--home", f"a setting of the new home, {without}")


def _add_results(commands: Any) -> None:
    _command(commands, "status", "show the best point, budget and pending trials")

    recommend = _command(commands, "recommend", "show the settings that the model holds best")
    recommend.values("the conditions, if the study has contexts")

    export = _command(commands, "export", "write every experiment as CSV or xlsx")
    export.output("a .csv or .xlsx file (standard output)")
    export.add_argument(
        "--decimal",
        choices=("point", "comma"),
        default="point",
        help="the decimal mark; with a comma, semicolons part the columns",
    )

    report = _command(commands, "report", "write one self-contained HTML page")
    report.values("the conditions to recommend for (those last given)")
    report.output("the file (the study's name, as .html)")


def _add_rehearse(parser: _Parser) -> None:
    add = parser.add_argument
    parser.values("the conditions to rehearse under, if the study has contexts")
    parser.repeatable(
        "--budgets",
        "the budgets to compare (0, 1/4, 1 and 4 times the study's), for the limit NAME",
        "[NAME=]B,B,...",
    )
    add("--horizons", metavar="T,T,...", help="the horizons to compare (the study's, and half)")
    add("--seeds", type=int, default=5, metavar="N", help="campaigns for each of them (5)")
    parser.repeatable("--noise", "the standard deviation to add to a reading (as the study states)")
    parser.flag(
        "--with-simulations",
        "give the campaigns the stored simulations; from the same twin, that flatters",
    )
    add("--workers", type=int, metavar="N", help="how many campaigns at once")
    add("--dask", metavar="ADDRESS", help="run them on this Dask scheduler")
    parser.output("the picture (the study's name, with -rehearsal.png)")
    parser.flag("--quiet", "show no progress bar")


def _add_simulate(parser: _Parser) -> None:
    add = parser.add_argument
    add("--runs", type=int, metavar="N", help="how many runs to have in all (`runs` of [twin])")
    add("--workers", type=int, metavar="N", help="how many to run at once")
    add("--dask", metavar="ADDRESS", help="run them on this Dask scheduler")
    parser.flag("--clear", "first drop all simulated data")
    parser.flag("--keep", "keep the stored runs although the twin has changed")
    parser.flag("--quiet", "show no progress bar")
    add("--table", type=Path, metavar="FILE", help="add this table, read as the next options say")
    _add_log_options(parser)


def _add_import(parser: _Parser) -> None:
    parser.add_argument("table", type=Path, help="the CSV, text or xlsx file")
    parser.flag("--dry-run", "show the rows and import nothing")
    parser.repeatable("--noise", "the standard deviation of a reading")
    _add_log_options(parser)


def _add_log_options(parser: _Parser) -> None:
    add, repeatable = parser.add_argument, parser.repeatable
    repeatable("--column", "the column that holds a name, in the study's unit", "NAME=HEADER")
    add("--columns", metavar="NAME,...", help="the header of a table that has none")
    add("--sheet", help="the workbook's sheet")
    add("--decimal", choices=("point", "comma"), help="the decimal mark")
    add("--encoding", help="the CSV file's encoding, such as cp1252")

    parser.flag("--skip-bad", "import all but the bad rows")
    repeatable("--trust", "a doubted row that is a sound measurement", "ROW")
    repeatable("--no-reading", "a number that the logger writes for no reading", "NUMBER")
    repeatable("--good", "a quality or status that means good", "VALUE")
    repeatable("--ignore", "a column that is no quality, status, alarm or unit", "HEADER")
    repeatable("--same-unit", "a name in the study's unit, whatever the file says", "NAME")

    parser.yes_or_no(
        "--steady", "import each period of held settings and settled readings as one observation"
    )
    add(
        "--window", type=float, metavar="SECONDS", help="the shortest settled time that counts (60)"
    )
    repeatable("--band", "how far a value may move and still be steady", "NAME=WIDTH")
    add("--time", metavar="HEADER", help="the column of the time")
    add("--interval", type=float, metavar="SECONDS", help="the time between rows that give none")


def _add_experiment(parser: _Parser) -> None:
    parser.trial()
    parser.flag("--observation", "the number is of earlier data")
    parser.reason()


def _add_result(parser: _Parser) -> None:
    parser.flag("--failed", "the plant tripped, or the run broke off")
    parser.reason("why it failed")
    parser.flag("--partial", "further readings will follow")
    _add_reading_options(parser)


def _add_reading_options(parser: _Parser) -> None:
    parser.repeatable("--lost", "an outcome whose true value nobody knows", "NAME")
    parser.repeatable("--held", "a limit that was not read, but was watched and held", "NAME")
    _add_noise_and_trace(parser)


def _add_noise_and_trace(parser: _Parser) -> None:
    parser.repeatable("--noise", "the standard deviation of a reading")
    text = "a log of this one experiment, whose readings are taken as traces"
    parser.add_argument("--trace", type=Path, metavar="FILE", help=text)
